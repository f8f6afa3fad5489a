import fc from 'fast-check';
import { expect, test } from 'vitest';
import { FieldReader } from '../../protocol/wire/field-reader.js';
import { FieldMap } from './field-map.js';

function contents(hash, count) {
  const pairs = [];
  const text = (start, end) => hash.bytes.toString('latin1', start, end);
  const visit = (at) =>
    pairs.push([text(hash.fieldStart(at), hash.fieldEnd(at)), text(hash.valueStart(at), hash.valueEnd(at))]);
  for (let cursor = 0; (cursor = hash.scan(cursor, count, visit)) !== 0;);
  return pairs.sort().join();
}

const move = fc.tuple(
  fc.constantFrom('set', 'set', 'set', 'delete', 'delete', 'snapshot'),
  fc.nat(300),
  fc.nat(150),
  fc.constantFrom(0, 3, 4, 300),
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
