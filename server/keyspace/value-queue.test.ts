import fc from 'fast-check';
import { expect, test } from 'vitest';
import { FieldReader } from '../../protocol/wire/field-reader.js';
import { ValueQueue } from './value-queue.js';

const side = fc.constantFrom('left', 'right');
const value = fc
  .tuple(fc.constantFrom(0, 1, 30, 5000, 20_000), fc.nat(2))
  .map(([size, byte]) => Buffer.alloc(size, byte));
const move = fc.tuple(
  fc.constantFrom('push', 'push', 'push', 'drop', 'set', 'insert', 'remove', 'snapshot'),
  side,
  value,
  fc.nat(),
);

const nameOf = (bytes, start = 0, end = bytes.length) =>
  `${end - start} of ${end > start ? bytes[start] : ''}`;

function contents(queue, from = 'left') {
  const names = [];
  queue.walk(from, 0, Infinity, (...range) => void names.push(nameOf(...range)));
  return names;
}

test('a queue does what an array does, and its parts stay as they were', () => {
  fc.assert(
    fc.property(fc.array(move, { maxLength: 120, size: 'max' }), (moves) => {
      const [queue, model, snapshots] = [new ValueQueue(), [], []];
      for (const [what, from, bytes, number] of moves) {
        const index = number % model.length;
        if (from === 'right' && ['push', 'drop', 'remove'].includes(what)) model.reverse();
        if (what === 'push') {
          queue.push(from, bytes, 0, bytes.length);
          model.unshift(nameOf(bytes));
        } else if (what === 'drop') {
          queue.drop(from, model.splice(0, number % 3).length);
        } else if (what === 'remove') {
          const removed = [0, 1].filter(
            () => model.includes(nameOf(bytes)) && model.splice(model.indexOf(nameOf(bytes)), 1),
          );
          expect(queue.remove(from, bytes, 2)).toBe(removed.length);
        } else if (what === 'snapshot') {
          snapshots.push([queue.parts(), [...model]]);
        } else if (model.length > 0) {
          queue.put(index, bytes, what === 'set');
          model.splice(index, Number(what === 'set'), nameOf(bytes));
        }
        if (from === 'right' && ['push', 'drop', 'remove'].includes(what)) model.reverse();
        expect([queue.length, contents(queue), contents(queue, 'right').reverse()]).toEqual([
          model.length,
          model,
          model,
        ]);
      }
      for (const [parts, then] of snapshots) {
        const [copy, reader, bytes] = [new ValueQueue(), new FieldReader(), Buffer.concat(parts)];
        reader.reset(bytes, 0, bytes.length);
        copy.addPart(reader);
        expect(contents(copy)).toEqual(then);
      }
      queue.drop('left', queue.length);
      expect(queue.memoryBytes).toBe(new ValueQueue().memoryBytes);
    }),
  );
});
