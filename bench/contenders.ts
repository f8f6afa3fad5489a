import { Redis } from 'ioredis';
import { createClient as createRedisClient } from 'redis';
import { createClient } from 'sider-client';
import { DECAY_SCRIPT } from './decay-script.js';
import type { ServerKind } from './servers.js';

/** The same work through each client. Every write carries the ttl that the store was opened with. */
export interface Store {
  count(key: string): Promise<unknown>;
  rate(key: string, partition: string): Promise<unknown>;
  keep(key: string, value: string): Promise<unknown>;
  get(key: string): Promise<unknown>;
  /** A counter's total, or a rater's. */
  total(key: string, partitions?: readonly string[]): Promise<number>;
  clear(): Promise<unknown>;
  close(): Promise<unknown>;
}

export interface Contender {
  readonly server: ServerKind;
  open(port: number, ttlMs: number): Promise<Store>;
}

/** Where the script keeps a counter. */
const COUNTER_PARTITION = 'n';

const sum = (numbers: unknown[]): number => numbers.reduce<number>((total, each) => total + Number(each), 0);

async function openSider(port: number, ttl: number): Promise<Store> {
  const client = createClient(`sider://127.0.0.1:${port}`);
  const scope = client.scope('bench');
  await client.ping();
  return {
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

/** Raw commands, with no timer for each, are node-redis at its fastest. It pipelines by itself. */
async function openNodeRedis(port: number, ttlMs: number): Promise<Store> {
  const socket = { host: '127.0.0.1', port };
  const client = await createRedisClient({ socket, commandOptions: { timeout: undefined } }).connect();
  const sha = await client.scriptLoad(DECAY_SCRIPT);
  const ttl = String(ttlMs);
  return {
    count: (key) => client.sendCommand(['EVALSHA', sha, '1', key, COUNTER_PARTITION, '1', ttl]),
    rate: (key, partition) => client.sendCommand(['EVALSHA', sha, '1', key, partition, '1', ttl]),
    keep: (key, value) => client.sendCommand(['SET', key, value, 'PX', ttl]),
    get: (key) => client.sendCommand(['GET', key]),
    total: async (key, partitions = [COUNTER_PARTITION]) => sum(await client.hmGet(key, [...partitions])),
    clear: () => client.flushAll(),
    close: () => client.close(),
  };
}

async function openIoredis(port: number, ttlMs: number, enableAutoPipelining: boolean): Promise<Store> {
  const client = new Redis({ host: '127.0.0.1', port, enableAutoPipelining });
  const sha = String(await client.script('LOAD', DECAY_SCRIPT));
  const ttl = String(ttlMs);
  return {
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
} as const satisfies Record<string, Contender>;

export type ContenderName = keyof typeof CONTENDERS;
