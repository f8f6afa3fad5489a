// The process that makes the calls. Its name is either a list of Sider nodes' ports, in which case each call goes
// to a random node, or the name of a Redis client, which runs Lua scripts directly on the Redis Cluster.
import { once } from 'node:events';
import { Cluster } from 'ioredis';
import { createCluster } from 'redis';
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
  const clients = ports.map((port) => createClient(`127.0.0.1:${port}`));
  await Promise.all(clients.map((client) => client.ping()));
  const scopes = clients.map((client) => client.scope(`bench${ports.length}`));
  const limitersOf = (limit: number): Limiter[] =>
    scopes.map((scope) => scope.limiter('take', { limit, per: PER_MS }));
  const limiters = { hot: limitersOf(LIMITS.hot), spread: limitersOf(LIMITS.spread) };
  const randomNode = (): number => Math.floor(Math.random() * ports.length);
  const limiterFor = (key: string): Limiter => limiters[limitOf(key)][randomNode()]!;
  return {
    take: (key) =>
      limiterFor(key)
        .take(key)
        .then(({ degraded }) => degraded && Promise.reject(new Error('a take was not shared'))),
    RATE: (key) => scopes[randomNode()]!.rate(key, 'ok', { ttl: TTL_MS }),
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
    if (name === 'ioredis') return (key) => ioredis.evalsha(sha, 1, work + key, ...argsOf(work, key));
    return (key) =>
      nodeRedis.sendCommand(work + key, false, ['EVALSHA', sha, '1', work + key, ...argsOf(work, key)]);
  };
  return { take: await prepare('take'), RATE: await prepare('RATE') };
}

const [name, port] = process.argv.slice(2) as [string, string];
const caller = await (/^\d/.test(name) ? throughNodes(name.split(',')) : direct(name, Number(port)));

serveParent(({ work, keys, durationMs }: ClusterRequest) =>
  drive((index) => caller[work](keys === 1 ? HOT_KEY : `key:${(index * 7919) % keys}`), 256, durationMs),
);
