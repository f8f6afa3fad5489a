import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { chunked, chunkSizes } from './support/chunks.js';
import { sandbox, turn } from './support/sandbox.js';
import { frame, i64, long, short, TYPE, u16, u32, u8, v1, v2 } from './support/wire.js';

const keep1 = v1(TYPE.KEEP, 'shop', 'k', u32(0), short('new'));
const keep2 = v2(TYPE.KEEP, 5, 'shop', 'k', long('new'));
const ping = frame(2, TYPE.PING, u32(9));
const damaged = (bytes) => Buffer.concat([bytes.subarray(0, -1), Buffer.from('!')]);
const header = (version, length) => Buffer.concat([u32(0), u16(version), u16(TYPE.KEEP), u32(length)]);

test('frames mean the same however they are split or joined', async () => {
  const connection = await (await sandbox()).wire();
  const values = fc.array(fc.string({ maxLength: 300, size: 'max' }), { minLength: 1, maxLength: 5 });
  const property = fc.asyncProperty(values, chunkSizes, async (texts, sizes) => {
    const frames = texts.flatMap((text) => [
      v2(TYPE.KEEP, 1, 's', 'k', long(text)),
      v2(TYPE.GET, 2, 's', 'k'),
    ]);
    for (const chunk of chunked(Buffer.concat(frames), sizes)) {
      connection.send(chunk);
      await turn();
    }
    for (const text of texts) {
      expect([await connection.reply(), await connection.reply()]).toEqual([
        [1, 'ok'],
        [2, { bytes: text }],
      ]);
    }
  });
  await fc.assert(property);
});

describe('a frame that is whole but wrong gets an error, and the connection lives', () => {
  test.for([
    ['an unknown type', frame(2, 999, u32(5)), 5, 'UNKNOWN_COMMAND', 'unknown content type 999'],
    ['no id', frame(2, TYPE.PING, u8(5)), 0, 'BAD_ARGUMENT', 'too short for the request id'],
    ['id 0', v2(TYPE.CLEAR, 0, 'shop', 'k'), 0, 'BAD_ARGUMENT', 'id 0 is reserved'],
    ['no key', frame(2, TYPE.CLEAR, u32(5), short('shop')), 5, 'BAD_ARGUMENT', 'too short for the key'],
    [
      'a cut value',
      v2(TYPE.KEEP, 5, 'shop', 'k', u32(9), 'new'),
      5,
      'BAD_ARGUMENT',
      'too short for the value',
    ],
    [
      'half a ttl',
      v2(TYPE.KEEP, 5, 'shop', 'k', long('new'), u32(1)),
      5,
      'BAD_ARGUMENT',
      'too short for the ttl',
    ],
    ['a negative ttl', v2(TYPE.KEEP, 5, 'shop', 'k', long('new'), i64(-1)), 5, 'BAD_ARGUMENT', 'ttl must be'],
    ['an unsafe step', v2(TYPE.COUNT, 5, 'shop', 'n', i64(2n ** 53n)), 5, 'BAD_ARGUMENT', 'step must be'],
    [
      'an empty partition',
      v2(TYPE.RATE, 5, 'shop', 'r', i64(1), short('')),
      5,
      'BAD_ARGUMENT',
      'partition must',
    ],
    [
      'an unknown field',
      v2(TYPE.CLEAR, 5, 'shop', 'k', short('why'), u16(1)),
      5,
      'BAD_ARGUMENT',
      '2 bytes after the last field',
    ],
  ])('version 2: %s', async ([, request, id, code, text]) => {
    const { shop, wire } = await sandbox();
    await shop.keep('k', 'old');
    const connection = (await wire()).send(request, ping);
    expect(await connection.reply()).toEqual([id, { code, message: expect.stringContaining(text) }]);
    expect(await connection.reply()).toEqual([9, 'ok']);
    expect(await shop.get('k')).toBe('old');
  });

  test.for([
    ['an unknown type', v1(99, 'shop', 'k'), 'unknown content type 99'],
    ['a type of version 2', v1(TYPE.CLEAR_SCOPE, 'shop', ''), 'unknown content type 25'],
    ['no content', frame(1, TYPE.CLEAR), 'too short for the scope length'],
    ['a cut key', frame(1, TYPE.CLEAR, u16(4), u16(2), 'shopk'), 'too short for the key'],
    ['a cut value', v1(TYPE.KEEP, 'shop', 'k', u32(0), u16(9), 'new'), 'too short for the value'],
    ['bytes left over', v1(TYPE.CLEAR, 'shop', '', 'k'), '1 bytes after the last field'],
  ])('version 1: %s', async ([, request, text]) => {
    const { shop, wire } = await sandbox();
    await shop.keep('k', 'old');
    const connection = await wire();
    expect(await connection.ask1(request)).toMatch(new RegExp(`^error: .*${text}`));
    expect(await connection.ask1(v1(TYPE.GET, 'shop', 'k'))).toBe('old');
  });
});

describe('a frame that cannot be trusted gets an error, and the connection closes', () => {
  test.for([
    ['a bad checksum', damaged(keep2), 'BAD_CHECKSUM', 'bad checksum'],
    ['a header that claims 4 GiB', header(2, 0xffff_ffff), 'BAD_LENGTH', 'content length 4294967295 is over'],
    ['another version', keep1, 'BAD_VERSION', 'version 1 on a version 2 connection'],
  ])('version 2: %s', async ([, request, code, text]) => {
    const { shop, wire } = await sandbox();
    const connection = (await wire()).send(ping, request, keep2);
    expect(await connection.reply()).toEqual([9, 'ok']);
    expect(await connection.reply()).toEqual([0, { code, message: expect.stringContaining(text) }]);
    expect(await connection.rest()).toBe('');
    expect(await shop.get('k')).toBeNull();
  });

  test.for([
    ['a bad checksum', damaged(keep1), /^error: bad checksum/],
    ['only a header that claims 4 GiB', header(1, 0xffff_ffff), /^error: content length 4294967295 is over/],
    ['version 0', frame(0, TYPE.GET), /^error: unknown protocol version 0/],
    [
      'the first six bytes of version 3',
      frame(3, TYPE.GET).subarray(0, 6),
      /^error: unknown protocol version 3/,
    ],
    ['big-endian', Buffer.from('1234567800010015000000040000', 'hex'), /^error: .*big-endian.*little-endian/],
    ['HTTP', 'GET / HTTP/1.1\r\nHost: x\r\n\r\n', /^HTTP\/1.1 400 .*\r\n\r\nerror: this looks like HTTP/s],
    ['a large POST', `POST / HTTP/1.1\r\n\r\n${'x'.repeat(3e6)}`, /this looks like HTTP/],
    ['RESP', '*1\r\n$4\r\nPING\r\n', /^-ERR this looks like RESP.*\r\n$/],
    ['inline RESP', 'GET key\r\n', /^-ERR this looks like RESP/],
    ['a ping typed into nc', 'ping\n', /^-ERR this looks like RESP/],
    ['TLS', Buffer.from('16030102000100', 'hex'), /^error: this looks like TLS/],
  ])('in plain text: %s', async ([, request, pattern]) => {
    const { shop, wire } = await sandbox();
    expect(await (await wire()).send(request).rest()).toMatch(pattern);
    expect(await shop.get('k')).toBeNull();
  });

  test('a stream that ends inside a frame', async () => {
    const connection = await (await sandbox()).wire();
    connection.socket.end(keep1.subarray(0, 15));
    expect(await connection.rest()).toBe('error: the stream ended 15 bytes into a frame');
  });
});

describe('arbitrary bytes', () => {
  test('as a stream, they get an error and leave other clients alone', async () => {
    const { shop, wire } = await sandbox();
    await shop.keep('k', 'old');
    const flipped = fc
      .tuple(fc.constantFrom(keep1, keep2), fc.nat(), fc.integer({ min: 1, max: 255 }))
      .map(([bytes, at, mask]) =>
        bytes.map((byte, index) => (index === at % bytes.length ? byte ^ mask : byte)),
      );
    const property = fc.asyncProperty(fc.oneof(fc.uint8Array({ minLength: 1 }), flipped), async (bytes) => {
      const connection = await wire();
      connection.socket.end(bytes);
      expect(await connection.rest()).toMatch(/error: |-ERR |BAD_/);
      expect(await shop.get('k')).toBe('old');
    });
    await fc.assert(property);
  });

  test('as the content of a sound frame, they get one reply, and never an internal error', async () => {
    const connection = await (await sandbox()).wire();
    const part = fc.oneof(
      fc.uint8Array(),
      fc.string().map(short),
      fc.string().map(long),
      fc.bigInt().map(i64),
    );
    const property = fc.asyncProperty(
      fc.integer({ min: 19, max: 45 }),
      fc.array(part, { maxLength: 5 }),
      async (type, parts) => {
        connection.send(frame(2, type, u32(7), ...parts), frame(2, TYPE.CANCEL, u32(8), i64(7)));
        const replies = [await connection.reply(), await connection.reply()];
        expect(replies.map(([id]) => id)).toEqual([7, 8]);
        expect(replies[0][1].code).not.toBe('INTERNAL');
      },
    );
    await fc.assert(property, { numRuns: 1000 });
  });
});

test('a client that does not read stops being read, and gets every reply once it does', async () => {
  const { shop, wire } = await sandbox();
  const rounds = 400;
  await shop.keep('big', Buffer.alloc(256 * 1024));
  const connection = await wire();
  connection.socket.pause();
  const round = Buffer.concat([v2(TYPE.GET, 1, 'shop', 'big'), v2(TYPE.COUNT, 2, 'shop', 'served', i64(1))]);
  connection.send(...Array(rounds).fill(round));
  await expect.poll(() => shop.total('served')).toBeGreaterThan(0);
  for (let trips = 0; trips < 50; trips++) await shop.total('served');
  // The kernel's buffers hold some, but nothing like all 100 MiB.
  expect(await shop.total('served')).toBeLessThan(rounds / 2);
  connection.socket.resume();
  for (let served = 1; served <= rounds; served++) {
    expect((await connection.reply())[1].bytes.length).toBe(256 * 1024);
    expect(await connection.reply()).toEqual([2, served]);
  }
});

test('hello gives the version and the limits', async () => {
  const connection = await (await sandbox({ maxValueSize: '1KiB' })).wire();
  const items = (await connection.ask2(frame(2, TYPE.HELLO, u32(1)))).map((item) => item.bytes ?? item);
  expect(items.slice(0, 2)).toEqual(['version', expect.stringMatching(/^\d+\.\d+\.\d+$/)]);
  expect(items.slice(2, 8)).toEqual(['maxScopeSize', 65_535, 'maxKeySize', 65_535, 'maxValueSize', 1024]);
});
