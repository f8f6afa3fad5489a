import fc from 'fast-check';
import { expect, test } from 'vitest';
import { MAX_INT64 } from '../../protocol/redis/args.js';
import { writeBulkNumber, writeResp } from '../../protocol/redis/resp/encode.js';
import { ReplyParser } from '../../protocol/redis/resp/reply-parser.js';
import { FrameWriter } from '../../protocol/wire/frame-writer.js';
import { NULL_ARRAY, SimpleString } from '../../protocol/wire/items.js';
import { addressFrom, scopeAndKeyOf } from '../../protocol/wire/request.js';
import { chunked, chunkSizes } from '../../spec/support/chunks.js';
import { breakerType } from '../commands/breaker.js';
import { counterType } from '../commands/counter.js';
import { lockType } from '../commands/lock.js';
import { ClockOffset } from './redis/clock-offset.js';
import { KeyNames } from './redis/key-names.js';
import { readSlotMap } from './redis/slot-map.js';
import { hashSlotOf } from './redis/slots.js';
import { parseRedisUrl } from './redis/url.js';
import { packState, unpackState } from './state/stored-state.js';

const bytes = fc.uint8Array({ maxLength: 40 }).map((array) => Buffer.from(array));
const name = fc
  .string({ unit: fc.constantFrom(...'a/%{}#*\xff2f'), maxLength: 6 })
  .map((text) => Buffer.from(text, 'latin1'));

test('replies are parsed back unchanged, however the stream is split into chunks', () => {
  const { item } = fc.letrec((tie) => ({
    item: fc.oneof(
      { maxDepth: 4 },
      fc.constantFrom(true, null, NULL_ARRAY, new SimpleString('PONG'), MAX_INT64),
      fc.integer(),
      bytes,
      fc.array(tie('item'), { maxLength: 4 }),
    ),
  }));
  fc.assert(
    fc.property(fc.array(item), chunkSizes, (items, sizes) => {
      const [writer, read] = [new FrameWriter(), []];
      for (const each of items) writeResp(writer, each, 2);
      const parser = new ReplyParser((reply) => read.push(reply));
      for (const chunk of chunked(writer.take(), sizes)) parser.push(chunk);
      expect(read).toEqual(items);
    }),
  );
});

test('a Redis key converts back to its scope and key, and a scope never acts as a hash tag', () => {
  const names = new KeyNames('p');
  fc.assert(
    fc.property(name, name, (scope, key) => {
      const address = addressFrom(scope, key);
      expect([scopeAndKeyOf(names.addressOf(names.keyOf(address))), names.scopePrefix(address)]).toEqual([
        [scope, key],
        expect.stringMatching(/^p\/[\w%]*\/$/),
      ]);
    }),
  );
});

test('hash slots match those of CLUSTER KEYSLOT', () => {
  expect(['123456789', 'foo', 'a{foo}b{c}', '{}foo', ''].map(hashSlotOf)).toEqual([
    12_739, 12_182, 12_182, 9500, 0,
  ]);
});

test('a packed state unpacks unchanged, and format 1 stays readable', () => {
  const time = fc.integer({ min: 1, max: 2 ** 45 });
  const state = fc.record({
    format: fc.constantFrom(1, 2, 4),
    type: fc.constant(lockType),
    nowMs: time,
    deadlineMs: fc.oneof(time, fc.constant(Infinity)),
    tickets: fc.array(fc.record({ holder: fc.nat(), untilMs: time, sinceMs: time, name: fc.string() })),
    value: bytes,
    lastToken: fc.maxSafeNat(),
  });
  fc.assert(
    fc.property(state, (each) => {
      const tickets = each.tickets.map((ticket) =>
        each.format < 4 ? { ...ticket, sinceMs: 0, name: '' } : ticket,
      );
      expect(unpackState(packState(each))).toEqual({ ...each, tickets });
    }),
  );
  expect(unpackState(Buffer.from('0102' + '0500' + '00' + '02000000' + '0700', 'hex'))).toEqual({
    format: 1,
    type: counterType,
    nowMs: 5,
    deadlineMs: Infinity,
    tickets: [],
    value: Buffer.of(7, 0),
    lastToken: 0,
  });
});

test('a breaker that may be restored keeps that mark', () => {
  fc.assert(
    fc.property(bytes, fc.option(fc.maxSafeNat(), { nil: undefined }), (value, restoredMs) => {
      const state = {
        format: 4,
        type: breakerType,
        nowMs: 5,
        deadlineMs: 9,
        tickets: [],
        value,
        lastToken: 0,
        restoredMs,
      };
      expect(unpackState(packState(state))).toEqual(state);
    }),
  );
});

test('a slot map gives each server a host, however it is announced', () => {
  const endpoint = fc.constantFrom(['db', 'db'], [null, 'asked'], ['', 'asked'], ['?', '10.0.0.1']);
  fc.assert(
    fc.property(fc.uniqueArray(fc.nat(16_383)), fc.array(endpoint, { minLength: 1 }), (slots, endpoints) => {
      const metadata = ['ip', '10.0.0.1', 'hostname', 'name'].map((text) => Buffer.from(text));
      const items = endpoints.map(([given], port) => [
        given === null ? null : Buffer.from(given),
        port,
        Buffer.from('id'),
        metadata,
      ]);
      const servers = endpoints.map(([, host], port) => ({ host, port, hostname: 'name' }));
      expect(
        readSlotMap(
          slots.map((slot) => [slot, slot, ...items]),
          'asked',
        ),
      ).toEqual(slots.toSorted((a, b) => a - b).map((slot) => ({ first: slot, last: slot, servers })));
    }),
  );
});

test("the estimate of Redis's clock follows any step at the next reading, to within that reading's round trip", () => {
  const reading = fc.record({
    stepMs: fc.oneof(fc.constant(0), fc.integer({ min: -100_000, max: 100_000 })),
    thereMs: fc.nat(50),
    backMs: fc.nat(50),
  });
  fc.assert(
    fc.property(fc.array(reading, { minLength: 1 }), (readings) => {
      const offset = new ClockOffset();
      let [localMs, trueMs, hasSteppedBack] = [0, 1e12, false];
      for (const { stepMs, thereMs, backMs } of readings) {
        trueMs += stepMs;
        hasSteppedBack ||= stepMs < 0;
        offset.add(localMs + thereMs + trueMs, localMs, localMs + thereMs + backMs);
        expect(offset.ms).toBeGreaterThanOrEqual(trueMs - backMs);
        expect(offset.ms).toBeLessThanOrEqual(trueMs + (hasSteppedBack ? thereMs + 2 : 0));
        localMs += 250;
      }
    }),
  );
});

test("a sentinels' URL is parsed into their addresses, the master's name and a database", () => {
  const text = fc.string({ minLength: 1, unit: 'grapheme' });
  fc.assert(
    fc.property(text, text, fc.boolean(), fc.option(fc.nat(99)), (password, masterName, isTls, database) => {
      const [secret, name] = [password, masterName].map(encodeURIComponent);
      const url = `redis${isTls ? 's' : ''}+sentinel://:${secret}@a,b:1/${name}${database === null ? '' : `/${database}`}`;
      const seeds = [
        { host: 'a', port: 26_379 },
        { host: 'b', port: 1 },
      ];
      expect(parseRedisUrl('url', url)).toEqual({
        seeds,
        masterName,
        isTls,
        user: 'default',
        password,
        database: database ?? 0,
      });
    }),
  );
  for (const wrong of [
    'redis+sentinel://:secret@a',
    'redis+sentinel://:secret@a/',
    'sentinel://:secret@a/main',
  ])
    expect(() => parseRedisUrl('url', wrong)).toThrow(/^url (?!.*secret).*redis\+sentinel:/);
});

test('a number is written as a bulk string of its digits', () => {
  for (const value of [Infinity, NaN, 2 ** 70, 2 ** 40 + 0.5]) {
    const writer = new FrameWriter();
    writer.decimal(value);
    expect(`${writer.take()}`).toBe(`${value}`);
  }
  fc.assert(
    fc.property(
      fc.oneof(fc.maxSafeInteger(), fc.nat(), fc.constantFrom(1e9, 1e10, 1e15, 2 ** 31, 0.5)),
      (value) => {
        const writer = new FrameWriter();
        writeBulkNumber(writer, value);
        expect(`${writer.take()}`).toBe(`$${`${value}`.length}\r\n${value}\r\n`);
      },
    ),
  );
});

test('a URL is parsed into servers and credentials, and errors never show its password', () => {
  fc.assert(
    fc.property(
      fc.string({ minLength: 1, unit: 'grapheme' }),
      fc.integer({ min: 1, max: 65_535 }),
      (password, port) => {
        const target = parseRedisUrl('url', `rediss://me:${encodeURIComponent(password)}@[::1]:${port},db/2`);
        expect(target).toEqual({
          seeds: [
            { host: '::1', port },
            { host: 'db', port: 6379 },
          ],
          isTls: true,
          user: 'me',
          password,
          database: 2,
        });
      },
    ),
  );
  for (const wrong of [
    'db:6379',
    'redis://:secret@',
    'redis://:secret%@db',
    'redis://:secret@db:0',
    'redis://db/x',
    5,
  ]) {
    expect(() => parseRedisUrl('url', wrong)).toThrow(/^url (?!.*secret)/);
  }
});
