// The Redis commands. They have arguments instead of declared fields: slot 0 of a request is the scope, and the
// other slots are the arguments.
import { type Command, declareCommand } from '../commands/declaration.js';
import type { Route } from '../commands/route.js';

type Flag = 'write' | 'free' | 'block' | 'connection' | 'linear';

/**
 * The arity, flags and key positions are those that Redis's COMMAND reports.
 * - `arity` counts the name too. A negative arity is a minimum.
 * - `keys` are the first key, the last key and the step. A negative last key counts from the end.
 * - The flag `free` marks a write that needs no memory, and `connection` a command about the RESP connection itself.
 *   `linear` is Sider's own flag, for a command whose time grows with the stored data.
 */
type Row = readonly [
  name: string,
  arity: number,
  route: Route,
  flags?: readonly Flag[],
  keys?: readonly [number, number, number],
];

/** The Redis version that Sider reports. Clients read it to learn which commands they may send. */
export const REDIS_VERSION = '7.0.0';

const [READ, WRITE, FREE, CONNECTION] = [[], ['write'], ['write', 'free'], ['connection']] as const;
const LINEAR = ['linear'] as const;
const [ONE, TWO, ALL] = [
  [1, 1, 1],
  [1, 2, 1],
  [1, -1, 1],
] as const;

const ROWS = [
  ['ping', -1, 'stateless'],
  ['echo', 2, 'stateless'],
  ['time', 1, 'local'],
  ['info', -1, 'local'],
  ['config', -2, 'local'],
  ['command', -1, 'local'],
  ['save', 1, 'embedded-only', ['block']],
  ['bgsave', -1, 'embedded-only'],
  ['hello', -1, 'door', CONNECTION],
  ['auth', -2, 'door', CONNECTION],
  ['select', 2, 'stateless', CONNECTION],
  ['quit', -1, 'door', CONNECTION],
  ['reset', 1, 'unsubscribe', CONNECTION],
  ['client', -2, 'door', CONNECTION],
  ['multi', 1, 'door', CONNECTION],
  ['exec', 1, 'door', CONNECTION],
  ['discard', 1, 'door', CONNECTION],
  ['watch', -2, 'embedded-only', CONNECTION, ALL],
  ['unwatch', 1, 'stateless', CONNECTION],
  ['publish', 3, 'publish'],
  ['pubsub', -2, 'local', LINEAR],
  ['subscribe', -2, 'subscribe', CONNECTION],
  ['unsubscribe', -1, 'unsubscribe', CONNECTION],
  ['psubscribe', -2, 'subscribe', CONNECTION],
  ['punsubscribe', -1, 'unsubscribe', CONNECTION],

  ['dbsize', 1, 'scan'],
  ['keys', 2, 'scan', LINEAR],
  ['scan', -2, 'scan'],
  ['scopes', -2, 'scan'],
  ['flushdb', -1, 'scan', [...FREE, 'linear']],
  ['flushall', -1, 'scan', [...FREE, 'linear']],
  ['del', -2, 'delete', FREE, ALL],
  ['unlink', -2, 'delete', FREE, ALL],
  ['exists', -2, 'forward', READ, ALL],
  ['type', 2, 'guarded-forward', READ, ONE],
  ['rename', 3, 'guarded-forward', FREE, TWO],
  ['renamenx', 3, 'guarded-forward', FREE, TWO],
  ['expire', -3, 'guarded-forward', FREE, ONE],
  ['pexpire', -3, 'guarded-forward', FREE, ONE],
  ['expireat', -3, 'guarded-forward', FREE, ONE],
  ['pexpireat', -3, 'guarded-forward', FREE, ONE],
  ['ttl', 2, 'forward', READ, ONE],
  ['pttl', 2, 'forward', READ, ONE],
  ['persist', 2, 'guarded-forward', FREE, ONE],

  ['get', 2, 'forward', READ, ONE],
  ['mget', -2, 'forward', READ, ALL],
  ['strlen', 2, 'forward', READ, ONE],
  ['getrange', 4, 'forward', READ, ONE],
  ['set', -3, 'guarded-forward', WRITE, ONE],
  ['setnx', 3, 'forward', WRITE, ONE],
  ['setex', 4, 'guarded-forward', WRITE, ONE],
  ['psetex', 4, 'guarded-forward', WRITE, ONE],
  ['getset', 3, 'forward', WRITE, ONE],
  ['getdel', 2, 'forward', FREE, ONE],
  ['getex', -2, 'forward', FREE, ONE],
  ['mset', -3, 'guarded-forward', WRITE, [1, -1, 2]],
  ['msetnx', -3, 'forward', WRITE, [1, -1, 2]],
  ['append', 3, 'forward', WRITE, ONE],
  ['setrange', 4, 'forward', WRITE, ONE],
  ['incr', 2, 'forward', WRITE, ONE],
  ['decr', 2, 'forward', WRITE, ONE],
  ['incrby', 3, 'forward', WRITE, ONE],
  ['decrby', 3, 'forward', WRITE, ONE],
  ['incrbyfloat', 3, 'forward', WRITE, ONE],

  ['llen', 2, 'forward', READ, ONE],
  ['lrange', 4, 'forward', LINEAR, ONE],
  ['lget', 2, 'forward', LINEAR, ONE],
  ['lindex', 3, 'forward', READ, ONE],
  ['lpos', -3, 'forward', LINEAR, ONE],
  ['lpush', -3, 'forward', WRITE, ONE],
  ['rpush', -3, 'forward', WRITE, ONE],
  ['lpushx', -3, 'forward', WRITE, ONE],
  ['rpushx', -3, 'forward', WRITE, ONE],
  ['lset', 4, 'forward', WRITE, ONE],
  ['linsert', 5, 'forward', [...WRITE, 'linear'], ONE],
  ['lrem', 4, 'forward', [...FREE, 'linear'], ONE],
  ['ltrim', 4, 'forward', FREE, ONE],
  ['lpop', -2, 'forward', FREE, ONE],
  ['rpop', -2, 'forward', FREE, ONE],
  ['lmove', 5, 'forward', WRITE, TWO],
  ['rpoplpush', 3, 'forward', WRITE, TWO],
  ['blpop', -3, 'forward', [...FREE, 'block'], [1, -2, 1]],
  ['brpop', -3, 'forward', [...FREE, 'block'], [1, -2, 1]],
  ['blmove', 6, 'forward', [...WRITE, 'block'], TWO],
  ['brpoplpush', 4, 'forward', [...WRITE, 'block'], TWO],

  ['hget', 3, 'forward', READ, ONE],
  ['hmget', -3, 'forward', READ, ONE],
  ['hexists', 3, 'forward', READ, ONE],
  ['hlen', 2, 'forward', READ, ONE],
  ['hstrlen', 3, 'forward', READ, ONE],
  ['hkeys', 2, 'forward', LINEAR, ONE],
  ['hvals', 2, 'forward', LINEAR, ONE],
  ['hgetall', 2, 'forward', LINEAR, ONE],
  ['hscan', -3, 'forward', READ, ONE],
  ['hset', -4, 'forward', WRITE, ONE],
  ['hmset', -4, 'forward', WRITE, ONE],
  ['hsetnx', 4, 'forward', WRITE, ONE],
  ['hdel', -3, 'forward', FREE, ONE],
  ['hincrby', 4, 'forward', WRITE, ONE],
  ['hincrbyfloat', 4, 'forward', WRITE, ONE],

  ['xlen', 2, 'forward', READ, ONE],
  ['xrange', -4, 'forward', LINEAR, ONE],
  ['xrevrange', -4, 'forward', LINEAR, ONE],
  ['xread', -4, 'forward', ['block', 'linear']],
  ['xadd', -5, 'forward', WRITE, ONE],
  ['xtrim', -4, 'forward', FREE, ONE],
  ['xdel', -3, 'forward', FREE, ONE],

  ['cl.throttle', -5, 'state', WRITE, ONE],
] as const satisfies readonly Row[];

export type RedisName = (typeof ROWS)[number][0];

/** Redis commands are numbered from here, above Sider's own content types. The numbers are never sent or stored. */
const FIRST_TYPE = 256;

function declare([name, arity, route, flags = [], keys = [0, 0, 1]]: Row, index: number): Command {
  const [firstKey, lastKey, keyStep] = keys;
  return declareCommand({
    name,
    type: FIRST_TYPE + index,
    route,
    writes: flags.includes('write'),
    frees: flags.includes('free'),
    isLinear: flags.includes('linear'),
    replays: true,
    pairs: name === 'hgetall',
    summary: '',
    fields: {},
    redis: {
      arity,
      firstKey,
      lastKey,
      keyStep,
      blocks: flags.includes('block'),
      isConnectionCommand: flags.includes('connection'),
    },
  });
}

export const REDIS_COMMANDS: readonly Command[] = ROWS.map(declare);

/** The Redis commands by lower-case name. */
export const REDIS = Object.fromEntries(REDIS_COMMANDS.map((command) => [command.name, command])) as Record<
  RedisName,
  Command
>;

export function redisCommandNamed(name: string): Command | undefined {
  const lowerCase = name.toLowerCase();
  return Object.hasOwn(REDIS, lowerCase) ? REDIS[lowerCase as RedisName] : undefined;
}
