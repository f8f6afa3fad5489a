import fc from 'fast-check';
import { expect, onTestFinished, test, vi } from 'vitest';
import { FieldReader } from '../../protocol/wire/field-reader.js';
import { FieldMap } from './field-map.js';
import { fieldEnd } from './field-segment.js';

function contents(hash, count) {
  const pairs = [];
  const visit = (bytes, at) =>
    pairs.push(
      [at, fieldEnd(bytes, at)].map((from) => bytes.toString('latin1', from + 4, fieldEnd(bytes, from))),
    );
  for (let cursor = 0; (cursor = hash.scan(cursor, count, visit)) !== 0;);
  return pairs.sort().join();
}

const move = fc.tuple(
  fc.constantFrom('set', 'set', 'set', 'delete', 'delete', 'snapshot'),
  fc.nat(300),
  fc.nat(150),
  fc.constantFrom(0, 3, 4, 300, 4000),
);

test('a hash does what a Map does at any size, and its parts stay as they were', () => {
  fc.assert(
    fc.property(
      fc.array(move, { maxLength: 25, size: 'max' }),
      fc.integer({ min: 1, max: 500 }),
      (moves, step) => {
        const [hash, model, snapshots] = [new FieldMap(), new Map(), []];
        for (const [moveIndex, [what, first, count, size]] of moves.entries()) {
          if (what === 'snapshot' && model.size > 0) snapshots.push([hash.parts(), [...model].sort().join()]);
          for (let n = first; n <= first + count && what !== 'snapshot'; n++) {
            const [field, value] = [`${n || ''}`, String.fromCharCode(65 + moveIndex).repeat(size)];
            const bytes = Buffer.from(field + value);
            const wasThere =
              what === 'set'
                ? !hash.set(bytes, 0, field.length, field.length, bytes.length)
                : hash.delete(bytes, 0, field.length);
            if (wasThere !== model.has(field)) expect.unreachable(`${what} ${field}`);
            model[what](field, value);
          }
          expect([hash.size, contents(hash, step)]).toEqual([model.size, [...model].sort().join()]);
        }
        for (const [parts, then] of snapshots) {
          const [copy, reader] = [new FieldMap(), new FieldReader()];
          for (const part of parts) {
            reader.reset(part, 0, part.length);
            copy.addPart(reader);
          }
          expect(contents(copy, Infinity)).toBe(then);
        }
      },
    ),
  );
});

test('a large hash grows and shrinks a segment at a time, also under a snapshot, and a scan misses nothing', () => {
  const [hash, seen, names] = [new FieldMap(), new Set(), Array.from({ length: 60_000 }, (_, n) => `${n}`)];
  const set = (name) => hash.set(Buffer.from(name), 0, name.length, 0, name.length);
  const remove = (name) => hash.delete(Buffer.from(name), 0, name.length);
  const note = (bytes, at) => seen.add(bytes.toString('latin1', at + 4, fieldEnd(bytes, at)));
  const allocations = vi.spyOn(Buffer, 'allocUnsafeSlow');
  onTestFinished(() => allocations.mockRestore());
  const [stay, pass] = [names.slice(0, 200), names.slice(200)];
  stay.forEach(set);
  let cursor = hash.scan(0, 50, note);
  pass.forEach(set);
  cursor = hash.scan(cursor, 20_000, note);
  hash.parts();
  expect([hash.size, pass.every(remove), hash.size]).toEqual([60_000, true, 200]);
  while ((cursor = hash.scan(cursor, 10, note)) !== 0);
  expect(stay.filter((name) => !seen.has(name))).toEqual([]);
  expect(Math.max(...allocations.mock.calls.flat())).toBeLessThan(100_000);
  expect(hash.memoryBytes).toBeLessThan(50_000);
});
