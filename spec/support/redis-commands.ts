// Generates random Redis commands, valid and invalid, over a few keys. None depends on the time at which it runs.
import fc from 'fast-check';

const of = (...values) => fc.constantFrom(...values);
const mostly = (usual, rare, weight = 9) =>
  fc.oneof({ arbitrary: usual, weight }, { arbitrary: rare, weight: 1 });
const some = (part, maxLength = 3, minLength = 0) => fc.array(part, { minLength, maxLength });
const maybe = (...parts) => some(fc.tuple(...parts.map(asArbitrary)), 1);
const asArbitrary = (part) => (typeof part === 'string' ? fc.constant(part) : part);
const argsOf = (...parts) => fc.tuple(...parts.map(asArbitrary)).map((args) => args.flat(5).map(String));

const ODD_NUMBERS = [
  '',
  'x',
  '01',
  '+1',
  '-0',
  ' 1',
  '1.5',
  '9223372036854775807',
  '-9223372036854775808',
  '9223372036854775808',
  '9007199254740993',
];
const integer = mostly(fc.integer({ min: -4, max: 6 }), of(...ODD_NUMBERS));
const float = mostly(
  of('0.1', '0.2', '-1.5', '3', '1e3', '.5', '5.', '1e-20', '123456789.123456789', '1e30'),
  of('inf', '-inf', 'nan', '', 'x', '1 ', '1e99999', '.'),
  4,
);
const value = mostly(
  of('a', 'b', '7', '-3'),
  of('', '\x00\xff\r\n', '1.25', 'long'.repeat(12), ...ODD_NUMBERS),
  2,
);
const ALL_KEYS = ['s', 't', 'l', 'm', 'h', 'x', 'y', '', '\xfe*'];
const any = of(...ALL_KEYS);
const [text, list, hash, stream] = [['s', 't'], ['l', 'm'], ['h'], ['x', 'y']].map((keys) =>
  mostly(of(...keys), any),
);
const field = of('f', 'g', 'h', '', '\xff');
const side = mostly(of('LEFT', 'right'), of('up'));
const ttl = mostly(
  of('100000000', '200000000'),
  of('0', '-1', 'x', '9223372036854775807', '-9223372036854775808'),
  3,
);
const deadline = mostly(of('4000000000000', '5000000000000'), of('1', '0', '-5', 'x'), 3);
const expiry = fc.oneof(fc.tuple(of('EX', 'px'), ttl), fc.tuple(of('EXAT', 'pxat'), deadline));
const glob = some(of('*', '?', 's', 'l', '[', ']', '^', '-', 'a', 'm', '\\'), 5).map((chars) =>
  chars.join(''),
);
const id = mostly(
  of('1', '1-1', '2-0', '2-5', '3', '0', '7-7'),
  of('0-0', '-', '+', '(', '(1', '(2-5', '(-', '1-', 'x', '1-*', '$', '>', '(0-0', '18446744073709551616'),
  2,
);
const trim = fc.tuple(
  fc.oneof(fc.tuple(of('MAXLEN'), maybe('='), integer), fc.tuple(of('minid'), maybe('='), id)),
  mostly(fc.constant([]), fc.tuple(of('LIMIT', 'maxlen'), integer)),
);

const ONE_KEY = [
  argsOf('SET', text, value),
  argsOf('set', text, value, some(fc.oneof(of('NX', 'xx', 'GET', 'KEEPTTL', 'persist'), expiry))),
  argsOf(of('setnx', 'getset', 'append'), text, value),
  argsOf(of('setex', 'psetex'), text, ttl, value),
  argsOf(of('get', 'getdel', 'strlen', 'incr', 'decr'), text),
  argsOf('getex', text, some(fc.oneof(of('PERSIST', 'nx'), expiry), 2)),
  argsOf(of('incrby', 'decrby'), text, integer),
  argsOf('incrbyfloat', text, float),
  argsOf('getrange', text, integer, integer),
  argsOf('setrange', text, of('0', '3', '70', '-1', 'x', '600000000'), value),
  argsOf(of('del', 'unlink', 'exists', 'type', 'persist'), any),
  argsOf(of('expire', 'pexpire'), any, ttl, some(of('NX', 'xx', 'no'), 2)),
  argsOf('pexpireat', any, deadline, some(of('NX', 'xx', 'GT', 'lt'), 2)),
  argsOf('expireat', any, deadline),
  argsOf(of('lpush', 'rpush'), list, some(value, 5, 1)),
  argsOf(of('lpush', 'rpush', 'lpushx', 'rpushx'), list, some(value)),
  argsOf(of('lpop', 'rpop'), list, some(integer, 2)),
  argsOf('llen', list),
  argsOf(of('lrange', 'ltrim'), list, integer, integer),
  argsOf('lindex', list, integer),
  argsOf(of('lset', 'lrem'), list, integer, value),
  argsOf('linsert', list, of('BEFORE', 'after', 'at'), value, value),
  argsOf('lpos', list, value, some(fc.tuple(of('RANK', 'count', 'MAXLEN', 'no'), integer))),
  argsOf(of('hset', 'hmset'), hash, some(fc.tuple(field, value), 3, 1)),
  argsOf(of('hset', 'hsetnx'), hash, field, some(value, 2)),
  argsOf(of('hget', 'hexists', 'hstrlen'), hash, field),
  argsOf(of('hmget', 'hdel'), hash, some(field)),
  argsOf(of('hlen', 'hkeys', 'hvals', 'hgetall'), hash),
  argsOf('hincrby', hash, field, integer),
  argsOf('hincrbyfloat', hash, field, float),
  argsOf(
    'hscan',
    hash,
    of('0', 'x'),
    some(fc.oneof(fc.tuple(of('MATCH'), of('f', '*', '[f-g]')), fc.tuple(of('count', 'type'), integer)), 2),
  ),
  argsOf('xadd', stream, of('1-*', '2-*', '3-*', '0-*'), field, value),
  argsOf('xadd', stream, maybe('NOMKSTREAM'), maybe(trim), id, some(field, 4, 1)),
  argsOf('xlen', stream),
  argsOf(of('xrange', 'xrevrange'), stream, id, id, maybe('COUNT', integer)),
  argsOf('xrange', stream, '-', '+'),
  argsOf('xtrim', stream, maybe(trim)),
  argsOf('xdel', stream, some(id)),
  argsOf('xread', maybe('COUNT', integer), 'STREAMS', stream, some(id, 2, 1)),
];

const MANY_KEYS = [
  argsOf(of('del', 'exists', 'mget'), some(any)),
  argsOf(of('mset', 'msetnx'), some(fc.tuple(text, value)), mostly(fc.constant([]), text)),
  argsOf(of('rename', 'renamenx'), any, any),
  argsOf('keys', glob),
  argsOf('lmove', list, list, side, side),
  argsOf('rpoplpush', list, list),
  argsOf('xread', maybe(of('count', 'noack', 'group'), integer), 'streams', stream, stream, id, id),
  argsOf(of('ping', 'echo'), some(value, 2)),
  mostly(argsOf('dbsize'), argsOf('flushdb', maybe(of('ASYNC', 'now')))),
];

const timeout = mostly(of('0', '1.5'), of('-1', 'x', ''), 4);
/** These are generated only inside a transaction, where they do not block. */
const BLOCKING = [
  argsOf(of('blpop', 'brpop'), some(list, 3, 1), timeout),
  argsOf('blmove', list, list, side, side, timeout),
  argsOf('brpoplpush', list, list, timeout),
  argsOf('xread', 'BLOCK', of('0', '-1', 'x'), 'STREAMS', stream, id),
];

const command = fc.oneof(...ONE_KEY, ...MANY_KEYS);
const transaction = fc
  .tuple(
    some(argsOf('watch', any), 1),
    some(command, 1),
    some(fc.oneof(command, ...BLOCKING, of(['multi'], ['watch', 's'], ['unwatch'])), 4),
    mostly(of('exec'), of('discard')),
  )
  .map(([watches, between, queued, end]) => [...watches, ...between, ['multi'], ...queued, [end]]);

/** Every sequence ends with these commands, which read back the contents of all the keys. */
const READ_BACK = ALL_KEYS.flatMap((key) => [
  ['get', key],
  ['lrange', key, 0, -1],
  ['hgetall', key],
  ['xrange', key, '-', '+'],
  ['pttl', key],
]);

const sequenceOf = (step) =>
  fc.array(step, { maxLength: 60, size: 'max' }).map((steps) => [...steps.flat(), ...READ_BACK]);
export const commandSequence = sequenceOf(
  mostly(
    command.map((one) => [one]),
    transaction,
  ),
);
export const oneKeySequence = sequenceOf(fc.oneof(...ONE_KEY).map((one) => [one]));

/**
 * Formats each command with its reply, and hides the differences that are allowed between two servers: it sorts
 * the reply to KEYS, and rounds a ttl, which the servers read at different instants.
 */
export function comparable(commands, replies) {
  let queued = [];
  const plain = ([name], reply) => {
    if (name === 'keys' && Array.isArray(reply)) return reply.toSorted();
    return name === 'pttl' && reply > 0 ? Math.round(Math.log10(Number(reply)) * 10) : reply;
  };
  return replies.map((reply, at) => {
    const args = commands[at];
    if (reply === '+QUEUED') queued.push(args);
    const shown =
      args[0] === 'exec' && Array.isArray(reply)
        ? reply.map((each, index) => plain(queued[index], each))
        : plain(args, reply);
    if (args[0] === 'exec' || args[0] === 'discard') queued = [];
    return `${JSON.stringify(args.join(' '))} -> ${JSON.stringify(shown, (_, item) => (typeof item === 'bigint' ? `${item}n` : item))}`;
  });
}
