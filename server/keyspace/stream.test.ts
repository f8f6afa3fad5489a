import fc from 'fast-check';
import { expect, test } from 'vitest';
import { FieldReader } from '../../protocol/wire/field-reader.js';
import { MAX_STREAM_ID, Stream } from './stream.js';

/** Both halves of an id matter. */
const idOf = (n) => (BigInt(n >> 2) << 64n) | (BigInt(n & 3) << 62n);

function read(stream, how, first = 0n, last = MAX_STREAM_ID, count = Infinity) {
  const items = [];
  stream[how](first, last, count, (id, bytes, start, end) => items.push([id, end - start, bytes[end - 1]]));
  return items;
}

const move = fc.tuple(
  fc.constantFrom('add', 'add', 'add', 'delete', 'delete', 'trim', 'snapshot'),
  fc.nat(),
  fc.nat(12),
  fc.constantFrom(1, 30, 3000, 20_000),
);

test('a stream does what an array does, and its parts stay as they were', () => {
  fc.assert(
    fc.property(fc.array(move, { maxLength: 40, size: 'max' }), (moves) => {
      const [stream, snapshots] = [new Stream(), []];
      let [model, top] = [[], 0];
      for (const [what, number, count, size] of moves) {
        const at = number % (top + 2);
        for (let n = 0; n < count && what === 'add'; n++) {
          stream.add(idOf((top += 1 + (n % 2))), Buffer.alloc(size, n), 0, size);
          model.push([idOf(top), size, n]);
        }
        for (let n = at; n < at + count && what === 'delete'; n++) {
          const { length } = model;
          model = model.filter(([id]) => id !== idOf(n));
          expect(stream.delete(idOf(n))).toBe(model.length < length);
        }
        if (what === 'trim') stream.trim(model.splice(0, count).length);
        if (what === 'snapshot') snapshots.push([stream.parts(), [...model], idOf(top)]);
        const [first, last] = [idOf(at), idOf(Math.max(at + 3 * count - 4, 0))];
        const range = model.filter(([id]) => id >= first && id <= last);
        expect([
          stream.length,
          stream.countBelow(first),
          String(read(stream, 'walk')),
          String(read(stream, 'walkBack').reverse()),
          String(read(stream, 'walk', first, last, 7)),
          String(read(stream, 'walkBack', first, last, 7)),
        ]).toEqual([
          model.length,
          model.filter(([id]) => id < first).length,
          String(model),
          String(model),
          String(range.slice(0, 7)),
          String(range.reverse().slice(0, 7)),
        ]);
      }
      for (const [parts, then, lastId] of snapshots) {
        const [copy, reader] = [new Stream(), new FieldReader()];
        for (const part of parts) {
          reader.reset(part, 0, part.length);
          copy.addPart(reader);
        }
        expect([String(read(copy, 'walk')), copy.lastId]).toEqual([String(then), lastId]);
      }
      stream.trim(stream.length);
      expect(stream.memoryBytes).toBe(new Stream().memoryBytes);
    }),
  );
});
