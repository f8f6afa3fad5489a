// A sample of every command that touches stored data and is not marked as linear. Each aims at the largest entry of its
// type, and at the place in it that is hardest to reach.
import type { Command } from '../../protocol/commands/declaration.js';
import { NAMED_COMMANDS } from '../../protocol/commands/lookup.js';
import { REDIS_COMMANDS } from '../../protocol/redis/table.js';
import { keyAt } from './pipeline.js';

const KEY = keyAt(0);

function repeat(count: number, wordsAt: (index: number) => string): string {
  return Array.from({ length: count }, (_, index) => wordsAt(index)).join(' ');
}

/** `items` is the length of the list and of the stream, whose ids are 1-1, 2-1 and so on. */
export function redisSamples(items: number): string[] {
  const middle = items >> 1;
  const step = Math.max(Math.floor(items / 4000), 1);
  return [
    ...[
      'info',
      'dbsize',
      'scan 0 count 1000',
      'scan 0 match nothing count 1000',
      `exists ${KEY}`,
      'type hash',
    ],
    ...['rename hash moved', 'renamenx moved hash', 'expire hash 9999', 'pexpire hash 9999999', 'ttl hash'],
    ...['expireat hash 9999999999', 'pexpireat hash 9999999999999', 'pttl hash', 'persist hash'],
    ...[
      `get ${KEY}`,
      `mget ${repeat(1000, keyAt)}`,
      `strlen ${KEY}`,
      `getrange ${KEY} 1 5`,
      `append ${KEY} x`,
    ],
    ...[
      `setrange ${KEY} 3 x`,
      'set n 1',
      'setnx n 1',
      'setex n 99 1',
      'psetex n 99999 1',
      'getset n 1',
      'getex n',
    ],
    ...[
      `mset ${repeat(1000, (index) => `${keyAt(index)} x`)}`,
      'msetnx n 1',
      'incr n',
      'decr n',
      'incrby n 2',
    ],
    ...['decrby n 2', 'incrbyfloat n 0.5', 'getdel n'],
    ...['llen list', `lindex list ${middle}`, `lset list ${middle} x`, 'lpush list x', 'rpush list x'],
    ...['lpushx list x', 'rpushx list x', 'lpop list 100', 'rpop list 100', 'lmove list list left right'],
    ...['rpoplpush list list', 'blpop list 1', 'brpop list 1', 'blmove list list left right 1'],
    ...['brpoplpush list list 1', `ltrim list ${middle} -1`],
    ...[`hget hash ${KEY}`, `hmget hash ${repeat(1000, keyAt)}`, `hexists hash ${KEY}`, 'hlen hash'],
    ...[
      `hstrlen hash ${KEY}`,
      'hscan hash 0 count 1000',
      `hset hash ${repeat(1000, (index) => `${index} x`)}`,
    ],
    ...['hmset hash n 1', 'hsetnx hash n 1', 'hincrby hash n 1', 'hincrbyfloat hash n 0.5'],
    ...[`hdel hash ${repeat(1000, String)}`, 'xlen stream', 'xadd stream * f v'],
    ...[
      `xdel stream ${repeat(1000, (index) => `${middle + index * step}-1`)}`,
      `xtrim stream minid ${middle}`,
    ],
    ...['del list', 'unlink stream'],
  ];
}

export const SIDER_SAMPLES = [
  ...['scopes 0 count 1000', 'cl.throttle throttled 5 5 60', 'keep big k v', 'get big k', 'clear big k'],
  ...[`count big ${KEY} 1 1h`, `total big ${KEY}`, 'rate big r 1 ok 1h', 'rates big r', 'queue big q v'],
  ...['dequeue big q', 'limit.take big l 5/1h', 'limit.peek big l 5/1h', 'limit.refund big l 5/1h'],
  ...[
    'limit.block big l 1h',
    'limit.reset big l',
    'lock.acquire locks new 1 1h',
    'lock.extend locks new 1 1h',
  ],
  ...['limit.shadow big l 5/1h', 'limit.override big l:* 9/1h', 'limit.show big l', 'limit.overrides'],
  ...['limit.lift big l:*', 'lock.show locks new', 'events 0 0 1000'],
  ...['lock.release locks new 1', 'breaker.open breakers new', 'breaker.close breakers new'],
  ...['breaker.release breakers new', 'breaker.show breakers new', 'breaker.state breakers new'],
  ...['jobs.add big mail 1', 'jobs.counts big mail', 'jobs.dead big mail 1000', 'jobs.retry big mail'],
  ...[
    'jobs.remove big mail none',
    'jobs.purge big mail',
    'jobs.take big mail 1000',
    'jobs.fail big mail 1 oops',
  ],
  ...['extend', 'finish', 'release'].map(
    (verb) =>
      `jobs.${verb} big mail ${repeat(1000, String).replaceAll(' ', ',')}${verb === 'extend' ? ' 30s' : ''}`,
  ),
];

/** Throws if a command has been added without a sample. Snapshots are measured by themselves. */
export function checkSamples(): void {
  const sampled = new Set([...redisSamples(1), ...SIDER_SAMPLES].map((sample) => sample.split(' ')[0]));
  const touchesData = ({ route, redis }: Command): boolean =>
    !['stateless', 'local', 'publish', 'embedded-only'].includes(route) && !redis?.isConnectionCommand;
  const missing = [...NAMED_COMMANDS, ...REDIS_COMMANDS].filter(
    (command) => touchesData(command) && !command.isLinear && !sampled.has(command.name.replace(' ', '.')),
  );
  if (missing.length > 0) throw new Error(`add a sample of ${missing.map(({ name }) => name).join(', ')}`);
}
