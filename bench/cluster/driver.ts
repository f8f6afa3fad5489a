// The process that makes the calls. Its name is either a list of Sider nodes' ports, among which the client routes, or the
// name of a Redis client, which runs Lua scripts directly on Redis.
import { once } from 'node:events';
import { Cluster, Redis } from 'ioredis';
import { createClient as createRedisClient, createCluster } from 'redis';
import { createClient, type Limiter } from 'sider-client';
import { serveParent } from '../child.js';
import { DECAY_SCRIPT } from '../decay-script.js';
import { GCRA_SCRIPT } from '../gcra-script.js';
import { drive } from '../load.js';

export interface ClusterRequest {
  readonly work: 'take' | 'RATE';
  readonly keys: number;
  readonly durationMs: number;
}

type Calls = Record<ClusterRequest['work'], (key: string) => Promise<unknown>>;

/**
 * With one hot key, the limit is so high that every call is admitted. With many keys it is low, so that a key's
 * state does not expire between two calls.
 */
const LIMITS = { hot: 100_000_000, spread: 1000 };
const [PER_MS, TTL_MS] = [30 * 86_400_000, 60_000];
const HOT_KEY = 'hot';
const limitOf = (key: string): keyof typeof LIMITS => (key === HOT_KEY ? 'hot' : 'spread');
const TAKE_ARGS = {
  hot: [`${LIMITS.hot}`, `${PER_MS}`, '1'],
  spread: [`${LIMITS.spread}`, `${PER_MS}`, '1'],
};
const RATE_ARGS = ['ok', '1', `${TTL_MS}`];
const argsOf = (work: keyof Calls, key: string): string[] =>
  work === 'take' ? TAKE_ARGS[limitOf(key)] : RATE_ARGS;
const SOURCES = { take: GCRA_SCRIPT, RATE: DECAY_SCRIPT };

async function throughNodes(ports: string[]): Promise<Calls> {
  // Four nodes that start cold on two cores can take longer than the default patience. The peers have no time limit either.
  const client = createClient(
    ports.map((port) => `127.0.0.1:${port}`),
    { patience: '5s' },
  );
  await client.ping();
  const scope = client.scope(`bench${ports.length}`);
  const limiterOf = (limit: number): Limiter => scope.limiter('take', { limit, per: PER_MS });
  const limiters = { hot: limiterOf(LIMITS.hot), spread: limiterOf(LIMITS.spread) };
  return {
    take: (key) =>
      limiters[limitOf(key)]
        .take(key)
        .then(({ degraded }) => degraded && Promise.reject(new Error('a take was not shared'))),
    RATE: (key) => scope.rate(key, 'ok', { ttl: TTL_MS }),
  };
}

async function direct(name: string, port: number): Promise<Calls> {
  const [url, pipelining] = [`redis://127.0.0.1:${port}`, { enableAutoPipelining: true }];
  const single = new Redis(url, pipelining);
  const isCluster = (await single.info('cluster')).includes('cluster_enabled:1');
  const ioredis = isCluster ? new Cluster([{ host: '127.0.0.1', port }], pipelining) : single;
  if (isCluster) await once(ioredis, 'ready');
  const commandOptions = { timeout: undefined };
  const cluster = isCluster
    ? await createCluster({ rootNodes: [{ url }], commandOptions }).connect()
    : undefined;
  const nodeRedis = await createRedisClient({ url, commandOptions }).connect();
  const prepare = async (work: keyof Calls): Promise<Calls['take']> => {
    const masters = ioredis instanceof Cluster ? ioredis.nodes('master') : [single];
    const [sha] = (await Promise.all(masters.map((master) => master.script('LOAD', SOURCES[work])))) as [
      string,
    ];
    if (name === 'ioredis') return (key) => ioredis.evalsha(sha, 1, work + key, ...argsOf(work, key));
    const command = (key: string): string[] => ['EVALSHA', sha, '1', work + key, ...argsOf(work, key)];
    return cluster === undefined
      ? (key) => nodeRedis.sendCommand(command(key))
      : (key) => cluster.sendCommand(work + key, false, command(key));
  };
  return { take: await prepare('take'), RATE: await prepare('RATE') };
}

const [name, port] = process.argv.slice(2) as [string, string];
const caller = await (/^\d/.test(name) ? throughNodes(name.split(',')) : direct(name, Number(port)));

serveParent(({ work, keys, durationMs }: ClusterRequest) =>
  drive((index) => caller[work](keys === 1 ? HOT_KEY : `key:${(index * 7919) % keys}`), 256, durationMs),
);
