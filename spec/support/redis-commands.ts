// Generates random Redis commands, valid and invalid, over a few keys. None depends on the time at which it runs.
import fc from 'fast-check';

const of = (...values) => fc.constantFrom(...values);
const mostly = (usual, rare, weight = 9) =>
  fc.oneof({ arbitrary: usual, weight }, { arbitrary: rare, weight: 1 });
const some = (part, maxLength = 3, minLength = 0) => fc.array(part, { minLength, maxLength });
const maybe = (...parts) => some(fc.tuple(...parts.map(asArbitrary)), 1);
const asArbitrary = (part) => (typeof part === 'string' ? fc.constant(part) : part);
const line = (...parts) => fc.tuple(...parts.map(asArbitrary)).map((words) => words.flat(5).map(String));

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
const span = mostly(
  of('100000000', '200000000'),
  of('0', '-1', 'x', '9223372036854775807', '-9223372036854775808'),
  3,
);
const moment = mostly(of('4000000000000', '5000000000000'), of('1', '0', '-5', 'x'), 3);
const time = fc.oneof(fc.tuple(of('EX', 'px'), span), fc.tuple(of('EXAT', 'pxat'), moment));
const glob = some(of('*', '?', 's', 'l', '[', ']', '^', '-', 'a', 'm', '\\'), 5).map((marks) =>
  marks.join(''),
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
  line('SET', text, value),
  line('set', text, value, some(fc.oneof(of('NX', 'xx', 'GET', 'KEEPTTL', 'persist'), time))),
  line(of('setnx', 'getset', 'append'), text, value),
  line(of('setex', 'psetex'), text, span, value),
  line(of('get', 'getdel', 'strlen', 'incr', 'decr'), text),
  line('getex', text, some(fc.oneof(of('PERSIST', 'nx'), time), 2)),
  line(of('incrby', 'decrby'), text, integer),
  line('incrbyfloat', text, float),
  line('getrange', text, integer, integer),
  line('setrange', text, of('0', '3', '70', '-1', 'x', '600000000'), value),
  line(of('del', 'unlink', 'exists', 'type', 'persist'), any),
  line(of('expire', 'pexpire'), any, span, some(of('NX', 'xx', 'no'), 2)),
  line('pexpireat', any, moment, some(of('NX', 'xx', 'GT', 'lt'), 2)),
  line('expireat', any, moment),
  line(of('lpush', 'rpush'), list, some(value, 5, 1)),
  line(of('lpush', 'rpush', 'lpushx', 'rpushx'), list, some(value)),
  line(of('lpop', 'rpop'), list, some(integer, 2)),
  line('llen', list),
  line(of('lrange', 'ltrim'), list, integer, integer),
  line('lindex', list, integer),
  line(of('lset', 'lrem'), list, integer, value),
  line('linsert', list, of('BEFORE', 'after', 'at'), value, value),
  line('lpos', list, value, some(fc.tuple(of('RANK', 'count', 'MAXLEN', 'no'), integer))),
  line(of('hset', 'hmset'), hash, some(fc.tuple(field, value), 3, 1)),
  line(of('hset', 'hsetnx'), hash, field, some(value, 2)),
  line(of('hget', 'hexists', 'hstrlen'), hash, field),
  line(of('hmget', 'hdel'), hash, some(field)),
  line(of('hlen', 'hkeys', 'hvals', 'hgetall'), hash),
  line('hincrby', hash, field, integer),
  line('hincrbyfloat', hash, field, float),
  line(
    'hscan',
    hash,
    of('0', 'x'),
    some(fc.oneof(fc.tuple(of('MATCH'), of('f', '*', '[f-g]')), fc.tuple(of('count', 'type'), integer)), 2),
  ),
  line('xadd', stream, of('1-*', '2-*', '3-*', '0-*'), field, value),
  line('xadd', stream, maybe('NOMKSTREAM'), maybe(trim), id, some(field, 4, 1)),
  line('xlen', stream),
  line(of('xrange', 'xrevrange'), stream, id, id, maybe('COUNT', integer)),
  line('xrange', stream, '-', '+'),
  line('xtrim', stream, maybe(trim)),
  line('xdel', stream, some(id)),
  line('xread', maybe('COUNT', integer), 'STREAMS', stream, some(id, 2, 1)),
];

const MANY_KEYS = [
  line(of('del', 'exists', 'mget'), some(any)),
  line(of('mset', 'msetnx'), some(fc.tuple(text, value)), mostly(fc.constant([]), text)),
  line(of('rename', 'renamenx'), any, any),
  line('keys', glob),
  line('lmove', list, list, side, side),
  line('rpoplpush', list, list),
  line('xread', maybe(of('count', 'noack', 'group'), integer), 'streams', stream, stream, id, id),
  line(of('ping', 'echo'), some(value, 2)),
  mostly(line('dbsize'), line('flushdb', maybe(of('ASYNC', 'now')))),
];

const timeout = mostly(of('0', '1.5'), of('-1', 'x', ''), 4);
/** These are generated only inside a transaction, where they do not block. */
const BLOCKING = [
  line(of('blpop', 'brpop'), some(list, 3, 1), timeout),
  line('blmove', list, list, side, side, timeout),
  line('brpoplpush', list, list, timeout),
  line('xread', 'BLOCK', of('0', '-1', 'x'), 'STREAMS', stream, id),
];

const command = fc.oneof(...ONE_KEY, ...MANY_KEYS);
const transaction = fc
  .tuple(
    some(line('watch', any), 1),
    some(command, 1),
    some(fc.oneof(command, ...BLOCKING, of(['multi'], ['watch', 's'], ['unwatch'])), 4),
    mostly(of('exec'), of('discard')),
  )
  .map(([watches, between, queued, end]) => [...watches, ...between, ['multi'], ...queued, [end]]);

/** Every sequence ends with these commands, which read back the contents of all the keys. */
const READINGS = ALL_KEYS.flatMap((key) => [
  ['get', key],
  ['lrange', key, 0, -1],
  ['hgetall', key],
  ['xrange', key, '-', '+'],
  ['pttl', key],
]);

const sequenceOf = (step) =>
  fc.array(step, { maxLength: 60, size: 'max' }).map((steps) => [...steps.flat(), ...READINGS]);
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
    const words = commands[at];
    if (reply === '+QUEUED') queued.push(words);
    const shown =
      words[0] === 'exec' && Array.isArray(reply)
        ? reply.map((each, index) => plain(queued[index], each))
        : plain(words, reply);
    if (words[0] === 'exec' || words[0] === 'discard') queued = [];
    return `${JSON.stringify(words.join(' '))} -> ${JSON.stringify(shown, (_, item) => (typeof item === 'bigint' ? `${item}n` : item))}`;
  });
}
