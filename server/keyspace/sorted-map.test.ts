import fc from 'fast-check';
import { expect, test } from 'vitest';
import { endOfPrefix } from '../../protocol/rules/sorted-rows.js';
import { SortedMap } from './sorted-map.js';

/** Keys of one length, whose bytes differ before and after the words that are compared at once. */
function keyOf(number) {
  const key = Buffer.alloc(19, 0x90);
  key[0] = 0x70 + 0x10 * (number >> 10);
  key[6] = (number >> 5) << 3;
  key[18] = (number & 31) << 3;
  return key;
}

const number = fc.nat(3071);
const size = fc.oneof(
  { weight: 20, arbitrary: fc.nat(300) },
  { weight: 1, arbitrary: fc.constantFrom(5000, 25_000, 70_000) },
);
const step = fc.oneof(
  fc.record({
    kind: fc.constant('set'),
    from: number,
    count: fc.nat(150),
    stride: fc.constantFrom(1, -1, 37),
    size,
  }),
  fc.record({
    kind: fc.constant('delete'),
    from: number,
    count: fc.nat(600),
    stride: fc.constantFrom(1, -1, 3),
  }),
  fc.record({ kind: fc.constantFrom('read', 'snapshot'), from: number, count: fc.nat(2000) }),
);

const sorted = (model) =>
  [...model].sort(([a], [b]) => a - b).map(([at, value]) => ({ key: keyOf(at), value }));

function packed(rows) {
  const lengthsOf = ({ key, value }) => {
    const lengths = Buffer.alloc(6);
    lengths.writeUInt16LE(key.length);
    lengths.writeUInt32LE(value.length, 2);
    return lengths;
  };
  return Buffer.concat(rows.flatMap((row) => [lengthsOf(row), row.key, row.value]));
}

test('it holds what a plain map does, in order, and a snapshot keeps the rows of its moment', () => {
  fc.assert(
    fc.property(fc.array(step, { maxLength: 30, size: 'max' }), (steps) => {
      const [map, model, snapshots] = [new SortedMap(), new Map(), []];
      steps.forEach(({ kind, from, count, stride, size }, fill) => {
        const numbers = Array.from(
          { length: size > 300 ? 3 : count },
          (_, at) => (from + 3072 + at * stride) % 3072,
        );
        if (kind === 'snapshot') snapshots.push([map.snapshot(), packed(sorted(model))]);
        if (kind === 'set')
          for (const at of numbers) map.set(keyOf(at), model.set(at, Buffer.alloc(size, fill + at)).get(at));
        if (kind === 'delete')
          for (const at of numbers) if (model.delete(at) || at % 2) map.delete(keyOf(at));
        const to = Math.min(from + count, 3071);
        const inRange = sorted([...model].filter(([at]) => at >= from && at < to));
        expect([map.get(keyOf(from)), map.count(keyOf(from), keyOf(to))]).toEqual([
          model.get(from),
          inRange.length,
        ]);
        expect(packed(map.range(keyOf(from), keyOf(to), 50))).toEqual(packed(inRange.slice(0, 50)));
      });
      for (const [pages, expected] of [...snapshots, [map.snapshot(), packed(sorted(model))]])
        expect(Buffer.concat([...pages])).toEqual(expected);
      for (const at of model.keys()) map.delete(keyOf(at));
      expect(map.memoryBytes).toBe(0);
    }),
  );
});

test.for([
  ['rising', (at) => at, 1.1],
  ['falling', (at) => 50_000 - at, 1.5],
  ['scattered', (at) => (at * 7919) % 50_000, 2],
])('%s keys waste little memory', ([, order, maxRatio]) => {
  const [map, key, value] = [new SortedMap(), Buffer.alloc(4), Buffer.alloc(100)];
  map.set(Buffer.of(0), Buffer.alloc(30_000));
  for (let at = 0; at < 50_000; at++) map.set((key.writeUInt32BE(2 ** 24 + order(at)), key), value);
  expect(map.memoryBytes / (50_000 * 112)).toBeLessThan(maxRatio);
});

test('the end of a prefix is the first key that does not start with it', () => {
  expect([Buffer.of(1, 2), Buffer.of(1, 255, 255)].map(endOfPrefix)).toEqual([Buffer.of(1, 3), Buffer.of(2)]);
});
