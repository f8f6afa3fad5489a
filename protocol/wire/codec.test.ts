import fc from 'fast-check';
import { expect, test } from 'vitest';
import { chunked, chunkSizes } from '../../spec/support/chunks.js';
import { frame, v1 } from '../../spec/support/wire.js';
import { KEEP, PING } from '../commands/index.js';
import { ALL_COMMANDS } from '../commands/lookup.js';
import { MAX_DURATION_MS } from '../duration.js';
import { SiderError } from '../errors.js';
import { FieldReader } from './field-reader.js';
import { FrameSplitter } from './frame-splitter.js';
import { FrameWriter } from './frame-writer.js';
import { writeItem } from './items.js';
import { readRequest } from './read-request.js';
import { readV1Request } from './read-v1-request.js';
import { readItems, readReply } from './replies.js';
import { Request } from './request.js';
import { writeRequest } from './write-request.js';

const buffer = (constraints) => fc.uint8Array(constraints).map((bytes) => Buffer.from(bytes));
const data = fc.oneof(
  buffer({ maxLength: 400, size: 'max' }),
  fc.string({ unit: 'binary', maxLength: 70, size: 'max' }),
  fc.string(),
);
const duration = fc.bigInt(0n, BigInt(MAX_DURATION_MS)).map(Number);
const ARGUMENTS = {
  scope: data,
  key: data,
  value: data,
  label: buffer({ minLength: 1, maxLength: 255 }),
  integer: fc.maxSafeNat(),
  duration,
  wait: duration,
};

function readerOf(bytes) {
  const reader = new FieldReader();
  reader.reset(bytes, 0, bytes.length);
  return reader;
}

/**
 * Returns every frame as `[type, hex]`, and then the code of any error that stopped the stream. Each chunk is
 * overwritten once the splitter is done with it, to catch a later read.
 */
function split(chunks) {
  const splitter = new FrameSplitter(1000);
  const found = [];
  try {
    for (const chunk of chunks.map((bytes) => Buffer.from(bytes))) {
      splitter.push(chunk);
      while (splitter.next()) {
        const { bytes, at, end } = splitter.content;
        found.push([splitter.type, bytes.toString('hex', at, end)]);
      }
      chunk.fill(0xaa);
    }
  } catch (error) {
    expect(error).toBeInstanceOf(SiderError);
    found.push(error.code);
  }
  return found;
}

test.for(ALL_COMMANDS)('a $name request is read back as it was written, and so is its copy', (command) => {
  const required = command.fields.filter(({ optional }) => !optional).length;
  const allArgs = fc.tuple(...command.fields.map(({ kind }) => ARGUMENTS[kind]));
  const count = fc.integer({ min: required, max: command.fields.length });
  const property = fc.property(allArgs, count, fc.integer({ min: 1, max: 2 ** 32 - 1 }), (all, given, id) => {
    const args = all.slice(0, given);
    const writer = new FrameWriter();
    writeRequest(writer, command, id, args);
    const splitter = new FrameSplitter(10_000);
    splitter.push(writer.take());
    expect(splitter.next()).toBe(true);
    const request = new Request();
    readRequest(splitter.type, splitter.content, request);
    for (const each of [request, request.copy()]) {
      const read = args.map((arg, slot) => {
        if (typeof arg === 'number') return each.number(slot);
        return command.fields[slot].kind === 'label'
          ? Buffer.from(each.label(slot), 'latin1')
          : each.range(slot);
      });
      expect([each.command, each.id, each.fieldCount]).toEqual([command, id, given]);
      expect(read).toEqual(args.map((arg) => (typeof arg === 'number' ? arg : Buffer.from(arg))));
    }
  });
  fc.assert(property);
});

test('a request that is refused leaves the frames before it whole', () => {
  const writer = new FrameWriter();
  writeRequest(writer, PING, 1, []);
  expect(() => writeRequest(writer, KEEP, 2, ['s', 'k', 'x'.repeat(5000), 'soon'])).toThrow(/ttl/);
  expect(split([writer.take()])).toEqual([[32, '01000000']]);
});

test('a list is read back as it was written', () => {
  const leaf = fc.oneof(fc.constantFrom(true, null), fc.maxSafeInteger(), buffer());
  const property = fc.property(
    fc.array(fc.oneof(leaf, fc.array(fc.oneof(leaf, fc.array(leaf))))),
    (items) => {
      const writer = new FrameWriter();
      writeItem(writer, items);
      expect(readItems(readerOf(writer.take()))).toEqual(items);
    },
  );
  fc.assert(property);
});

test('endlessly nested lists are refused', () => {
  expect(() => readItems(readerOf(Buffer.from('0100000005'.repeat(50_000), 'hex')))).toThrow(/nested/);
});

test('every way to cut a short stream in three gives the same frames', () => {
  const stream = Buffer.concat([v1(21, 'a', 'b'), frame(1, 7), v1(20, '', '')]);
  const expected = [
    [21, '010001006162'],
    [7, ''],
    [20, '00000000'],
  ];
  for (let first = 0; first <= stream.length; first++) {
    for (let second = first; second <= stream.length; second++) {
      expect(
        split([stream.subarray(0, first), stream.subarray(first, second), stream.subarray(second)]),
      ).toEqual(expected);
    }
  }
});

test('any chunking of a stream, valid or not, gives the same frames and the same error', () => {
  const frames = fc.array(fc.tuple(fc.nat(0xffff), buffer({ maxLength: 1000, size: 'max' })));
  const property = fc.property(
    frames,
    buffer({ maxLength: 30, size: 'max' }),
    chunkSizes,
    (sound, junk, sizes) => {
      const stream = Buffer.concat([...sound.map(([type, content]) => frame(2, type, content)), junk]);
      const whole = split([stream]);
      expect(whole.slice(0, sound.length)).toEqual(
        sound.map(([type, content]) => [type, content.toString('hex')]),
      );
      expect(split(chunked(stream, sizes))).toEqual(whole);
    },
  );
  fc.assert(property);
});

test.for([
  ['version 1 requests', (type, content) => readV1Request(type + 19, content, new Request())],
  ['version 2 requests', (type, content) => readRequest(type + 19, content, new Request())],
  ['replies', (type, content) => readReply(type % 8, content)],
])('the reader of %s throws only SiderError on arbitrary bytes, and never reads past them', ([, read]) => {
  const bytes = fc.array(fc.oneof(fc.nat(5), fc.constant(0), fc.nat(255)), { maxLength: 40, size: 'max' });
  const property = fc.property(fc.nat(25), bytes, (type, content) => {
    const reader = readerOf(Buffer.from(content));
    try {
      read(type, reader);
    } catch (error) {
      expect(error).toBeInstanceOf(SiderError);
    }
    expect(reader.remaining).toBeGreaterThanOrEqual(0);
  });
  fc.assert(property, { numRuns: 2000 });
});
