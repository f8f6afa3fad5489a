// What leased takes cost a node and its Redis Cluster. The cost follows the number of busy keys, so the load is paced.
import { setTimeout as sleep } from 'node:timers/promises';
import { createClient } from 'sider-client';
import { figure, PATIENCE, printTable, SCALE } from '../report.js';
import { Server } from '../servers.js';
import { redisCallsOf } from './nodes.js';
import { startRedisCluster } from './redis-cluster.js';

const KEYS = Array.from({ length: Math.ceil(1000 * SCALE) }, (_, at) => `key:${at}`);
const [WARM_UP_MS, SPAN_MS] = [5000 * SCALE, 15_000 * SCALE];
/** For each key. */
const TAKES_A_SECOND = 100;

export async function nodeLeases(): Promise<void> {
  const redises = await startRedisCluster(15_000);
  const node = await Server.start('sider', undefined, ['--engine', `redis://127.0.0.1:${redises[0]!.port}`]);
  const client = createClient(`127.0.0.1:${node.port}`, { patience: PATIENCE });
  const limiter = client.scope('bench').limiter('api', { limit: 1_000_000, per: '1m' }, { lease: true });
  const take = async (key: string): Promise<void> => {
    const { allowed, degraded } = await limiter.take(key);
    if (degraded || !allowed) throw new Error('a take was refused, or not shared');
  };
  /** Returns the number of takes. */
  const load = async (spanMs: number): Promise<number> => {
    const startMs = performance.now();
    let rounds = 0;
    while (performance.now() - startMs < spanMs) {
      await Promise.all(KEYS.map(take));
      await sleep(Math.max(startMs + (++rounds * 1000) / TAKES_A_SECOND - performance.now(), 0));
    }
    return rounds * KEYS.length;
  };
  const read = async (): Promise<number[]> => [
    await redisCallsOf([node]),
    node.cpuUs(),
    redises.reduce((sum, redis) => sum + redis.cpuUs(), 0),
  ];
  await load(WARM_UP_MS);
  const before = await read();
  const takes = await load(SPAN_MS);
  const costs = (await read()).map((total, at) => figure((total - before[at]!) / takes, at === 0 ? 3 : 2));
  await client.close();
  for (const server of [node, ...redises]) await server.stop();
  printTable(
    `Leased takes of ${KEYS.length} keys, through a node on a Redis Cluster`,
    ['takes/s', 'Redis calls/take', 'node CPU µs/take', 'Redis CPU µs/take'],
    [[figure((1000 * takes) / SPAN_MS), ...costs]],
  );
}
