// The Redis commands. Each takes words in place of fields: a request's slot 0 is the scope, and the rest are its words.
import { type Command, declareCommand } from '../commands/declaration.js';

type Flag = 'write' | 'free' | 'wait' | 'session';

/**
 * Name, arity, flags, and the first key, last key and step, all as Redis's COMMAND gives them. The arity counts the
 * name, and is a least if negative. A negative last key counts from the end. `free` is a write that needs no room, and
 * `session` a command about the RESP connection itself.
 */
type Row = readonly [
  name: string,
  arity: number,
  flags?: readonly Flag[],
  keys?: readonly [number, number, number],
];

/** The version whose commands these are. Clients read it to learn what they may send. */
export const REDIS_VERSION = '7.0.0';

const [READ, WRITE, FREE, SESSION] = [[], ['write'], ['write', 'free'], ['session']] as const;
const [ONE, TWO, ALL] = [
  [1, 1, 1],
  [1, 2, 1],
  [1, -1, 1],
] as const;

const ROWS = [
  ['ping', -1],
  ['echo', 2],
  ['time', 1],
  ['info', -1],
  ['config', -2],
  ['command', -1],
  ['save', 1, ['wait']],
  ['bgsave', -1],
  ['hello', -1, SESSION],
  ['auth', -2, SESSION],
  ['select', 2, SESSION],
  ['quit', -1, SESSION],
  ['reset', 1, SESSION],
  ['client', -2, SESSION],
  ['multi', 1, SESSION],
  ['exec', 1, SESSION],
  ['discard', 1, SESSION],
  ['watch', -2, SESSION, ALL],
  ['unwatch', 1, SESSION],
  ['publish', 3],
  ['pubsub', -2],
  ['subscribe', -2, SESSION],
  ['unsubscribe', -1, SESSION],
  ['psubscribe', -2, SESSION],
  ['punsubscribe', -1, SESSION],

  ['dbsize', 1],
  ['keys', 2],
  ['scan', -2],
  ['scopes', -2],
  ['flushdb', -1, FREE],
  ['flushall', -1, FREE],
  ['del', -2, FREE, ALL],
  ['unlink', -2, FREE, ALL],
  ['exists', -2, READ, ALL],
  ['type', 2, READ, ONE],
  ['rename', 3, FREE, TWO],
  ['renamenx', 3, FREE, TWO],
  ['expire', -3, FREE, ONE],
  ['pexpire', -3, FREE, ONE],
  ['expireat', -3, FREE, ONE],
  ['pexpireat', -3, FREE, ONE],
  ['ttl', 2, READ, ONE],
  ['pttl', 2, READ, ONE],
  ['persist', 2, FREE, ONE],

  ['get', 2, READ, ONE],
  ['mget', -2, READ, ALL],
  ['strlen', 2, READ, ONE],
  ['getrange', 4, READ, ONE],
  ['set', -3, WRITE, ONE],
  ['setnx', 3, WRITE, ONE],
  ['setex', 4, WRITE, ONE],
  ['psetex', 4, WRITE, ONE],
  ['getset', 3, WRITE, ONE],
  ['getdel', 2, FREE, ONE],
  ['getex', -2, FREE, ONE],
  ['mset', -3, WRITE, [1, -1, 2]],
  ['msetnx', -3, WRITE, [1, -1, 2]],
  ['append', 3, WRITE, ONE],
  ['setrange', 4, WRITE, ONE],
  ['incr', 2, WRITE, ONE],
  ['decr', 2, WRITE, ONE],
  ['incrby', 3, WRITE, ONE],
  ['decrby', 3, WRITE, ONE],
  ['incrbyfloat', 3, WRITE, ONE],

  ['llen', 2, READ, ONE],
  ['lrange', 4, READ, ONE],
  ['lget', 2, READ, ONE],
  ['lindex', 3, READ, ONE],
  ['lpos', -3, READ, ONE],
  ['lpush', -3, WRITE, ONE],
  ['rpush', -3, WRITE, ONE],
  ['lpushx', -3, WRITE, ONE],
  ['rpushx', -3, WRITE, ONE],
  ['lset', 4, WRITE, ONE],
  ['linsert', 5, WRITE, ONE],
  ['lrem', 4, FREE, ONE],
  ['ltrim', 4, FREE, ONE],
  ['lpop', -2, FREE, ONE],
  ['rpop', -2, FREE, ONE],
  ['lmove', 5, WRITE, TWO],
  ['rpoplpush', 3, WRITE, TWO],
  ['blpop', -3, [...FREE, 'wait'], [1, -2, 1]],
  ['brpop', -3, [...FREE, 'wait'], [1, -2, 1]],
  ['blmove', 6, [...WRITE, 'wait'], TWO],
  ['brpoplpush', 4, [...WRITE, 'wait'], TWO],

  ['hget', 3, READ, ONE],
  ['hmget', -3, READ, ONE],
  ['hexists', 3, READ, ONE],
  ['hlen', 2, READ, ONE],
  ['hstrlen', 3, READ, ONE],
  ['hkeys', 2, READ, ONE],
  ['hvals', 2, READ, ONE],
  ['hgetall', 2, READ, ONE],
  ['hscan', -3, READ, ONE],
  ['hset', -4, WRITE, ONE],
  ['hmset', -4, WRITE, ONE],
  ['hsetnx', 4, WRITE, ONE],
  ['hdel', -3, FREE, ONE],
  ['hincrby', 4, WRITE, ONE],
  ['hincrbyfloat', 4, WRITE, ONE],

  ['xlen', 2, READ, ONE],
  ['xrange', -4, READ, ONE],
  ['xrevrange', -4, READ, ONE],
  ['xread', -4, ['wait']],
  ['xadd', -5, WRITE, ONE],
  ['xtrim', -4, FREE, ONE],
  ['xdel', -3, FREE, ONE],

  ['cl.throttle', -5, WRITE, ONE],
] as const satisfies readonly Row[];

export type RedisName = (typeof ROWS)[number][0];

/** Above every content type. These numbers are never sent or stored. */
const FIRST_TYPE = 256;

function declare([name, arity, flags = [], keys = [0, 0, 1]]: Row, index: number): Command {
  const [firstKey, lastKey, keyStep] = keys;
  return declareCommand({
    name,
    type: FIRST_TYPE + index,
    writes: flags.includes('write'),
    frees: flags.includes('free'),
    replays: true,
    pairs: name === 'hgetall',
    summary: '',
    fields: {},
    redis: {
      arity,
      firstKey,
      lastKey,
      keyStep,
      blocks: flags.includes('wait'),
      isConnectionCommand: flags.includes('session'),
    },
  });
}

export const REDIS_COMMANDS: readonly Command[] = ROWS.map(declare);

/** By name, in lower case. */
export const REDIS = Object.fromEntries(REDIS_COMMANDS.map((command) => [command.name, command])) as Record<
  RedisName,
  Command
>;

export function redisCommandNamed(name: string): Command | undefined {
  const lowerCase = name.toLowerCase();
  return Object.hasOwn(REDIS, lowerCase) ? REDIS[lowerCase as RedisName] : undefined;
}
