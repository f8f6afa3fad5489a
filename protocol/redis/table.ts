// The Redis commands. They have arguments instead of declared fields: slot 0 of a request is the scope, and the
// other slots are the arguments.
import { type Command, declareCommand } from '../commands/declaration.js';
import type { Right } from '../commands/right.js';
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
  right: Right,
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
  ['ping', -1, 'none', 'stateless'],
  ['echo', 2, 'none', 'stateless'],
  ['time', 1, 'none', 'local'],
  ['info', -1, 'none', 'local'],
  ['config', -2, 'none', 'local'],
  ['command', -1, 'none', 'local'],
  ['save', 1, 'server', 'embedded-only', ['block']],
  ['bgsave', -1, 'server', 'embedded-only'],
  ['hello', -1, 'none', 'door', CONNECTION],
  ['auth', -2, 'none', 'door', CONNECTION],
  ['select', 2, 'none', 'stateless', CONNECTION],
  ['quit', -1, 'none', 'door', CONNECTION],
  ['reset', 1, 'none', 'unsubscribe', CONNECTION],
  ['client', -2, 'none', 'door', CONNECTION],
  ['acl', -2, 'none', 'door', CONNECTION],
  ['multi', 1, 'none', 'door', CONNECTION],
  ['exec', 1, 'none', 'door', CONNECTION],
  ['discard', 1, 'none', 'door', CONNECTION],
  ['watch', -2, 'read', 'embedded-only', CONNECTION, ALL],
  ['unwatch', 1, 'none', 'stateless', CONNECTION],
  ['publish', 3, 'write', 'publish'],
  ['pubsub', -2, 'read', 'local', LINEAR],
  ['subscribe', -2, 'read', 'subscribe', CONNECTION],
  ['unsubscribe', -1, 'none', 'unsubscribe', CONNECTION],
  ['psubscribe', -2, 'read', 'subscribe', CONNECTION],
  ['punsubscribe', -1, 'none', 'unsubscribe', CONNECTION],

  ['dbsize', 1, 'read', 'scan'],
  ['keys', 2, 'read', 'scan', LINEAR],
  ['scan', -2, 'read', 'scan'],
  ['scopes', -2, 'listing', 'scan'],
  ['flushdb', -1, 'admin', 'scan', [...FREE, 'linear']],
  ['flushall', -1, 'server', 'scan', [...FREE, 'linear']],
  ['del', -2, 'write', 'delete', FREE, ALL],
  ['unlink', -2, 'write', 'delete', FREE, ALL],
  ['exists', -2, 'read', 'guarded-forward', READ, ALL],
  ['type', 2, 'read', 'guarded-forward', READ, ONE],
  ['rename', 3, 'write', 'guarded-forward', FREE, TWO],
  ['renamenx', 3, 'write', 'guarded-forward', FREE, TWO],
  ['expire', -3, 'write', 'guarded-forward', FREE, ONE],
  ['pexpire', -3, 'write', 'guarded-forward', FREE, ONE],
  ['expireat', -3, 'write', 'guarded-forward', FREE, ONE],
  ['pexpireat', -3, 'write', 'guarded-forward', FREE, ONE],
  ['ttl', 2, 'read', 'guarded-forward', READ, ONE],
  ['pttl', 2, 'read', 'guarded-forward', READ, ONE],
  ['persist', 2, 'write', 'guarded-forward', FREE, ONE],

  ['get', 2, 'read', 'forward', READ, ONE],
  ['mget', -2, 'read', 'forward', READ, ALL],
  ['strlen', 2, 'read', 'forward', READ, ONE],
  ['getrange', 4, 'read', 'forward', READ, ONE],
  ['set', -3, 'write', 'guarded-forward', WRITE, ONE],
  ['setnx', 3, 'write', 'forward', WRITE, ONE],
  ['setex', 4, 'write', 'guarded-forward', WRITE, ONE],
  ['psetex', 4, 'write', 'guarded-forward', WRITE, ONE],
  ['getset', 3, 'write', 'forward', WRITE, ONE],
  ['getdel', 2, 'write', 'forward', FREE, ONE],
  ['getex', -2, 'write', 'forward', FREE, ONE],
  ['mset', -3, 'write', 'guarded-forward', WRITE, [1, -1, 2]],
  ['msetnx', -3, 'write', 'forward', WRITE, [1, -1, 2]],
  ['append', 3, 'write', 'forward', WRITE, ONE],
  ['setrange', 4, 'write', 'forward', WRITE, ONE],
  ['incr', 2, 'write', 'forward', WRITE, ONE],
  ['decr', 2, 'write', 'forward', WRITE, ONE],
  ['incrby', 3, 'write', 'forward', WRITE, ONE],
  ['decrby', 3, 'write', 'forward', WRITE, ONE],
  ['incrbyfloat', 3, 'write', 'forward', WRITE, ONE],

  ['llen', 2, 'read', 'forward', READ, ONE],
  ['lrange', 4, 'read', 'forward', LINEAR, ONE],
  ['lget', 2, 'read', 'forward', LINEAR, ONE],
  ['lindex', 3, 'read', 'forward', READ, ONE],
  ['lpos', -3, 'read', 'forward', LINEAR, ONE],
  ['lpush', -3, 'write', 'forward', WRITE, ONE],
  ['rpush', -3, 'write', 'forward', WRITE, ONE],
  ['lpushx', -3, 'write', 'forward', WRITE, ONE],
  ['rpushx', -3, 'write', 'forward', WRITE, ONE],
  ['lset', 4, 'write', 'forward', WRITE, ONE],
  ['linsert', 5, 'write', 'forward', [...WRITE, 'linear'], ONE],
  ['lrem', 4, 'write', 'forward', [...FREE, 'linear'], ONE],
  ['ltrim', 4, 'write', 'forward', FREE, ONE],
  ['lpop', -2, 'write', 'forward', FREE, ONE],
  ['rpop', -2, 'write', 'forward', FREE, ONE],
  ['lmove', 5, 'write', 'forward', WRITE, TWO],
  ['rpoplpush', 3, 'write', 'forward', WRITE, TWO],
  ['blpop', -3, 'write', 'forward', [...FREE, 'block'], [1, -2, 1]],
  ['brpop', -3, 'write', 'forward', [...FREE, 'block'], [1, -2, 1]],
  ['blmove', 6, 'write', 'forward', [...WRITE, 'block'], TWO],
  ['brpoplpush', 4, 'write', 'forward', [...WRITE, 'block'], TWO],

  ['hget', 3, 'read', 'forward', READ, ONE],
  ['hmget', -3, 'read', 'forward', READ, ONE],
  ['hexists', 3, 'read', 'forward', READ, ONE],
  ['hlen', 2, 'read', 'forward', READ, ONE],
  ['hstrlen', 3, 'read', 'forward', READ, ONE],
  ['hkeys', 2, 'read', 'forward', LINEAR, ONE],
  ['hvals', 2, 'read', 'forward', LINEAR, ONE],
  ['hgetall', 2, 'read', 'forward', LINEAR, ONE],
  ['hscan', -3, 'read', 'forward', READ, ONE],
  ['hset', -4, 'write', 'forward', WRITE, ONE],
  ['hmset', -4, 'write', 'forward', WRITE, ONE],
  ['hsetnx', 4, 'write', 'forward', WRITE, ONE],
  ['hdel', -3, 'write', 'forward', FREE, ONE],
  ['hincrby', 4, 'write', 'forward', WRITE, ONE],
  ['hincrbyfloat', 4, 'write', 'forward', WRITE, ONE],

  ['xlen', 2, 'read', 'forward', READ, ONE],
  ['xrange', -4, 'read', 'forward', LINEAR, ONE],
  ['xrevrange', -4, 'read', 'forward', LINEAR, ONE],
  ['xread', -4, 'read', 'forward', ['block', 'linear']],
  ['xadd', -5, 'write', 'forward', WRITE, ONE],
  ['xtrim', -4, 'write', 'forward', FREE, ONE],
  ['xdel', -3, 'write', 'forward', FREE, ONE],

  ['cl.throttle', -5, 'write', 'state', WRITE, ONE],
] as const satisfies readonly Row[];

const SUBCOMMAND_RIGHTS: Record<string, Record<string, Right>> = {
  client: { list: 'server' },
  acl: { users: 'server', getuser: 'server' },
};

export type RedisName = (typeof ROWS)[number][0];

/** Redis commands are numbered from here, above Sider's own content types. The numbers are never sent or stored. */
const FIRST_TYPE = 256;

function declare([name, arity, right, route, flags = [], keys = [0, 0, 1]]: Row, index: number): Command {
  const [firstKey, lastKey, keyStep] = keys;
  return declareCommand({
    name,
    type: FIRST_TYPE + index,
    right,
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
      subcommandRights:
        name in SUBCOMMAND_RIGHTS ? new Map(Object.entries(SUBCOMMAND_RIGHTS[name]!)) : undefined,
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
