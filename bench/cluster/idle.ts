// What a node costs while its client has many things open, and uses none of them.
import { setTimeout as sleep } from 'node:timers/promises';
import { createClient, type Scope } from 'sider-client';
import { percent, printTable, SCALE, verdict } from '../report.js';
import { Server } from '../servers.js';

const COUNT = Math.ceil(5000 * SCALE);
/** A client reports to each of its breakers once a minute, so a shorter span could miss that. */
const SPAN_MS = 65_000 * SCALE ** 1.5;

const KINDS: Record<string, (scope: Scope, name: string) => unknown> = {
  nothing: () => undefined,
  breakers: (scope, name) => scope.breaker(name).ready(),
  'locks, with a lease of 10 s': (scope, name) => scope.acquire(name),
  'locks, with a lease of 1 min': (scope, name) => scope.acquire(name, { lease: '1m' }),
  'limits that were leased': async (scope, name) => {
    const limiter = scope.limiter('api', { limit: 1_000_000, per: '1h' }, { lease: true, patience: '10s' });
    for (let takes = 0; takes < 30; takes++) await limiter.take(name);
  },
};

export async function idleNode(): Promise<void> {
  const rows: string[][] = [];
  for (const [kind, open] of Object.entries(KINDS)) {
    const redis = await Server.start('redis');
    const node = await Server.start('sider', undefined, ['--engine', `redis://127.0.0.1:${redis.port}`]);
    const client = createClient(`127.0.0.1:${node.port}`, { timeout: '1m', patience: '1m' });
    for (let at = 0; at < COUNT; at += 50)
      await Promise.all(Array.from({ length: 50 }, (_, more) => open(client.scope('idle'), `${at + more}`)));
    const before = [node.cpuUs(), redis.cpuUs()];
    await sleep(SPAN_MS);
    const [nodeShare, redisShare] = [node, redis].map(
      (server, at) => (server.cpuUs() - before[at]!) / 1000 / SPAN_MS,
    ) as [number, number];
    const target = kind === 'breakers' ? verdict(100 * nodeShare, 'at most', 4) : '';
    rows.push([kind, percent(nodeShare), percent(redisShare), target]);
    await client.close();
    for (const server of [node, redis]) await server.stop();
  }
  printTable(
    `An idle node, with ${COUNT} of each`,
    ['open', "node's share of a core", "Redis's", 'target'],
    rows,
  );
}
