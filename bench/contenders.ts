// Each peer's library is loaded when its store is opened, since together they take half a second to load.
import { createClient } from 'sider-client';
import { DECAY_SCRIPT } from './decay-script.js';
import { GCRA_SCRIPT } from './gcra-script.js';
import { PATIENCE } from './report.js';
import type { ServerKind } from './servers.js';

/**
 * The operations that the benchmark runs, with the same interface for every client. `count`, `rate` and `keep`
 * use the ttl that the store was opened with.
 */
export interface Store {
  count(key: string): Promise<unknown>;
  rate(key: string, partition: string): Promise<unknown>;
  /** Takes 1 from a quota of `LIMIT` a month. `remainingIn` reads the reply. */
  take(key: string): Promise<unknown>;
  keep(key: string, value: string): Promise<unknown>;
  get(key: string): Promise<unknown>;
  /** Returns a counter's total, or a rater's if `partitions` is given. */
  total(key: string, partitions?: readonly string[]): Promise<number>;
  clear(): Promise<unknown>;
  close(): Promise<unknown>;
}

export interface Contender {
  readonly server: ServerKind;
  open(port: number, ttlMs: number): Promise<Store>;
}

/** No contender takes this much from one key in a round, so each call is admitted and has to be stored. */
export const LIMIT = 1000;
/** The period is so long that no token is refilled, and no key expires, during a measurement. */
const PER_MS = 30 * 86_400_000;
const GCRA_ARGS = [`${LIMIT}`, `${PER_MS}`, '1'] as const;

/** Reads the remaining allowance from any contender's reply to `take`. */
export function remainingIn(reply: unknown): number {
  if (Array.isArray(reply)) return Number(reply[1]);
  const { remaining, remainingPoints } = reply as { remaining?: number; remainingPoints?: number };
  return remaining ?? remainingPoints!;
}

/** The Lua script stores a counter as a rater with this one partition. */
const COUNTER_PARTITION = 'n';

const sum = (numbers: unknown[]): number => numbers.reduce<number>((total, each) => total + Number(each), 0);

async function openSider(port: number, ttl: number): Promise<Store> {
  const client = createClient(`sider://127.0.0.1:${port}`, { patience: PATIENCE });
  const scope = client.scope('bench');
  const limiter = scope.limiter('take', { limit: LIMIT, per: PER_MS }, { onUnavailable: 'deny' });
  await client.ping();
  return {
    take: (key) => limiter.take(key),
    count: (key) => scope.count(key, { step: 1, ttl }),
    rate: (key, partition) => scope.rate(key, partition, { step: 1, ttl }),
    keep: (key, value) => scope.keep(key, value, { ttl }),
    get: (key) => scope.get(key),
    total: async (key, partitions) =>
      partitions ? sum(Object.values(await scope.rates(key))) : scope.total(key),
    clear: () => scope.clearAll(),
    close: () => client.close(),
  };
}

/** node-redis is fastest with raw commands and no timeout per command. It pipelines automatically. */
async function openNodeRedis(port: number, ttlMs: number): Promise<Store> {
  const { createClient: createRedisClient } = await import('redis');
  const socket = { host: '127.0.0.1', port };
  const client = await createRedisClient({ socket, commandOptions: { timeout: undefined } }).connect();
  const sha = await client.scriptLoad(DECAY_SCRIPT);
  const gcra = await client.scriptLoad(GCRA_SCRIPT);
  const ttl = String(ttlMs);
  return {
    take: (key) => client.sendCommand(['EVALSHA', gcra, '1', `take:${key}`, ...GCRA_ARGS]),
    count: (key) => client.sendCommand(['EVALSHA', sha, '1', key, COUNTER_PARTITION, '1', ttl]),
    rate: (key, partition) => client.sendCommand(['EVALSHA', sha, '1', key, partition, '1', ttl]),
    keep: (key, value) => client.sendCommand(['SET', key, value, 'PX', ttl]),
    get: (key) => client.sendCommand(['GET', key]),
    total: async (key, partitions = [COUNTER_PARTITION]) => sum(await client.hmGet(key, [...partitions])),
    clear: () => client.flushAll(),
    close: () => client.close(),
  };
}

async function openIoredis(
  port: number,
  ttlMs: number,
  enableAutoPipelining: boolean,
  takesBy: 'script' | 'library' = 'script',
): Promise<Store> {
  const [{ Redis }, { RateLimiterRedis }] = await Promise.all([
    import('ioredis'),
    import('rate-limiter-flexible'),
  ]);
  const client = new Redis({ host: '127.0.0.1', port, enableAutoPipelining });
  const sha = String(await client.script('LOAD', DECAY_SCRIPT));
  const gcra = String(await client.script('LOAD', GCRA_SCRIPT));
  const ttl = String(ttlMs);
  const flexible = new RateLimiterRedis({
    storeClient: client,
    keyPrefix: 'take',
    points: LIMIT,
    duration: PER_MS / 1000,
  });
  return {
    take:
      takesBy === 'script'
        ? (key) => client.evalsha(gcra, '1', `take:${key}`, ...GCRA_ARGS)
        : (key) => flexible.consume(key),
    count: (key) => client.evalsha(sha, '1', key, COUNTER_PARTITION, '1', ttl),
    rate: (key, partition) => client.evalsha(sha, '1', key, partition, '1', ttl),
    keep: (key, value) => client.set(key, value, 'PX', ttl),
    get: (key) => client.get(key),
    total: async (key, partitions = [COUNTER_PARTITION]) => sum(await client.hmget(key, ...partitions)),
    clear: () => client.flushall(),
    close: () => client.quit(),
  };
}

export const CONTENDERS = {
  sider: { server: 'sider', open: openSider },
  'node-redis': { server: 'redis', open: openNodeRedis },
  ioredis: { server: 'redis', open: (port, ttlMs) => openIoredis(port, ttlMs, true) },
  'ioredis, unpipelined': { server: 'redis', open: (port, ttlMs) => openIoredis(port, ttlMs, false) },
  'rate-limiter-flexible': {
    server: 'redis',
    open: (port, ttlMs) => openIoredis(port, ttlMs, true, 'library'),
  },
  'rate-limiter-flexible, unpipelined': {
    server: 'redis',
    open: (port, ttlMs) => openIoredis(port, ttlMs, false, 'library'),
  },
} as const satisfies Record<string, Contender>;

export type ContenderName = keyof typeof CONTENDERS;
