// One process's calls: to Sider nodes, each to any of them, or straight to the Redis Cluster with Lua.
import { once } from 'node:events';
import { Cluster } from 'ioredis';
import { createCluster } from 'redis';
import { createClient } from 'sider-client';
import { serveParent } from '../child.js';
import { DECAY_SCRIPT } from '../decay-script.js';
import { GCRA_SCRIPT } from '../gcra-script.js';
import { drive } from '../load.js';

export interface ClusterOrder {
  readonly work: 'take' | 'RATE';
  readonly keys: number;
  readonly durationMs: number;
}

type Calls = Record<ClusterOrder['work'], (key: string) => Promise<unknown>>;

/** So high that every call is admitted, even on one key, and has to be stored. */
const [LIMIT, PER_MS, TTL_MS] = [100_000_000, 30 * 86_400_000, 60_000];
const ARGS = { take: [`${LIMIT}`, `${PER_MS}`, '1'], RATE: ['ok', '1', `${TTL_MS}`] };
const SOURCES = { take: GCRA_SCRIPT, RATE: DECAY_SCRIPT };

async function throughNodes(ports: string[]): Promise<Calls> {
  const clients = ports.map((port) => createClient(`127.0.0.1:${port}`));
  await Promise.all(clients.map((client) => client.ping()));
  const scopes = clients.map((client) => client.scope(`bench${ports.length}`));
  const limiters = scopes.map((scope) => scope.limiter('take', { limit: LIMIT, per: PER_MS }));
  const any = (): number => Math.floor(Math.random() * ports.length);
  return {
    take: (key) =>
      limiters[any()]!.take(key).then(
        ({ degraded }) => degraded && Promise.reject(new Error('a take was not shared')),
      ),
    RATE: (key) => scopes[any()]!.rate(key, 'ok', { ttl: TTL_MS }),
  };
}

async function direct(name: string, port: number): Promise<Calls> {
  const ioredis = new Cluster([{ host: '127.0.0.1', port }], { enableAutoPipelining: true });
  await once(ioredis, 'ready');
  const nodeRedis = await createCluster({
    rootNodes: [{ url: `redis://127.0.0.1:${port}` }],
    commandOptions: { timeout: undefined },
  }).connect();
  const prepare = async (work: keyof Calls): Promise<Calls['take']> => {
    const [sha] = (await Promise.all(
      ioredis.nodes('master').map((master) => master.script('LOAD', SOURCES[work])),
    )) as [string];
    if (name === 'ioredis') return (key) => ioredis.evalsha(sha, 1, work + key, ...ARGS[work]);
    return (key) =>
      nodeRedis.sendCommand(work + key, false, ['EVALSHA', sha, '1', work + key, ...ARGS[work]]);
  };
  return { take: await prepare('take'), RATE: await prepare('RATE') };
}

const [name, port] = process.argv.slice(2) as [string, string];
const caller = await (/^\d/.test(name) ? throughNodes(name.split(',')) : direct(name, Number(port)));

serveParent(({ work, keys, durationMs }: ClusterOrder) =>
  drive((index) => caller[work](`key:${(index * 7919) % keys}`), 256, durationMs),
);
