// The arguments of the Redis commands, for help and for errors.
import { takesScope } from '../../clients/typescript/src/transport/prepare-call.js';
import type { Command } from '../../protocol/commands/declaration.js';
import type { RedisName } from '../../protocol/redis/table.js';

const ARGUMENTS: Readonly<Record<string, readonly RedisName[]>> = {
  '': ['time', 'save', 'bgsave', 'dbsize', 'flushdb', 'flushall'],
  '<message>': ['echo'],
  '<cursor> [options]': ['scan'],
  '<key>': ['pttl', 'strlen', 'getdel', 'incr', 'decr', 'lget', 'hlen', 'hkeys', 'hvals', 'xlen'],
  '<key>...': ['del', 'unlink', 'exists', 'mget'],
  '<key>... <seconds>': ['blpop', 'brpop'],
  '<key> [options]': ['getex'],
  '<key> [count]': ['lpop', 'rpop'],
  '<key> <new-key>': ['rename', 'renamenx'],
  '<key> <milliseconds>': ['pexpire'],
  '<key> <time>': ['expireat', 'pexpireat'],
  '<key> <value>': ['getset', 'append'],
  '<key> <value>...': ['lpush', 'rpush', 'lpushx', 'rpushx'],
  '<key> <value> [options]': ['set', 'lpos'],
  '<key> <value> [key value]...': ['mset', 'msetnx'],
  '<key> <seconds> <value>': ['setex'],
  '<key> <milliseconds> <value>': ['psetex'],
  '<key> <step>': ['incrby', 'decrby', 'incrbyfloat'],
  '<key> <start> <end>': ['getrange', 'lrange', 'ltrim'],
  '<key> <index>': ['lindex'],
  '<key> <index> <value>': ['lset', 'setrange'],
  '<key> <count> <value>': ['lrem'],
  '<key> <field>': ['hget', 'hexists', 'hstrlen'],
  '<key> <field>...': ['hmget', 'hdel'],
  '<key> <field> <value>': ['hsetnx'],
  '<key> <field> <step>': ['hincrby', 'hincrbyfloat'],
  '<key> <cursor> [options]': ['hscan'],
  '<key> <start> <end> [COUNT count]': ['xrange'],
  '<key> <end> <start> [COUNT count]': ['xrevrange'],
  '<key> [options] <id> <field> <value>...': ['xadd'],
  '<key> <id>...': ['xdel'],
};

export function redisUsageOf(command: Command): string {
  const known = Object.entries(ARGUMENTS).find(([, names]) => names.includes(command.name as RedisName));
  const rest = known?.[0] ?? (command.redis!.firstKey === 1 ? '<key> ...' : '...');
  return [command.name, takesScope(command) && '<scope>', rest].filter(Boolean).join(' ');
}
