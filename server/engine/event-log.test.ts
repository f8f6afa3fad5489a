import fc from 'fast-check';
import { expect, test } from 'vitest';
import { formatKinds, mergeKinds, parseKinds } from '../../protocol/rules/error-kinds.js';
import { times } from '../../spec/support/fleet.js';
import { EventLog, MAX_GROUP_BYTES, MAX_GROUP_EVENTS } from './event-log.js';
import { EventRecorder, MAX_LINES_PER_SECOND } from './event-recorder.js';
import { packEvent, unpackEvent } from './event.js';

test('the log keeps the latest events of each group within both bounds, in order either way', () => {
  const run = fc.record({
    group: fc.nat(2),
    count: fc.constantFrom(1, 7, 900),
    bytes: fc.constantFrom(5, 40, 3000),
  });
  fc.assert(
    fc.property(fc.array(run, { maxLength: 6 }), fc.nat(3000), (runs, after) => {
      const [log, groups] = [new EventLog(), [[], [], []]];
      for (const { group, bytes } of runs.flatMap((each) => times(each.count, () => each))) {
        const [id, packed] = [log.nextId(0), Buffer.alloc(bytes, group)];
        packed.writeUInt32LE(id, 1);
        log.add(id, packed);
        groups[group].push([id, bytes]);
      }
      const kept = groups.flatMap((events) => {
        let total = 0;
        return events
          .toReversed()
          .filter(([, bytes], at) => (total += bytes) <= MAX_GROUP_BYTES && at < MAX_GROUP_EVENTS);
      });
      const expected = kept
        .filter(([id]) => id > after)
        .sort((a, b) => a[0] - b[0])
        .map(([id, bytes]) => `${id} ${id} ${bytes}`);
      const read = (order) =>
        [...log.after(after, order)].map(
          ([id, packed]) => `${id} ${packed.readUInt32LE(1)} ${packed.length}`,
        );
      expect([read('oldest first').join(), read('newest first').reverse().join()]).toEqual([
        expected.join(),
        expected.join(),
      ]);
    }),
  );
});

test('an event is packed and unpacked unchanged', () => {
  const name = fc.uint8Array().map((bytes) => Buffer.from(bytes));
  const actor = fc.record({
    user: fc.string(),
    client: fc.string(),
    address: fc.string(),
    reason: fc.string({ unit: 'binary' }),
  });
  fc.assert(
    fc.property(fc.array(name, { maxLength: 2 }), actor, fc.maxSafeNat(), ([scope, key], who, atMs) => {
      const event = { type: 'limit.block', details: { forMs: 5 }, scope, key, actor: who };
      expect(unpackEvent(packEvent(event, atMs))).toEqual({ ...event, atMs });
    }),
  );
});

test("a flood of one group is stored whole, and leaves room in the server's log for the others", () => {
  const [lines, stored] = [[], []];
  const recorder = new EventRecorder({ info: (_, { type }) => lines.push(type) }, (event) =>
    stored.push(event),
  );
  for (let left = 3 * MAX_LINES_PER_SECOND; left > 0; left--)
    recorder.record({ type: 'breaker.closed', details: {} });
  recorder.record({ type: 'clear.all', details: {} });
  expect([stored.length, lines.length < stored.length, lines.at(-1)]).toEqual([
    3 * MAX_LINES_PER_SECOND + 1,
    true,
    'clear.all',
  ]);
});

test('kinds of error always fit in a report, and any text is read as at most its failures', () => {
  const kinds = fc.array(
    fc.tuple(fc.stringMatching(/^[\w.:$-]{1,48}$/), fc.integer({ min: 1, max: 2 ** 28 })),
    { maxLength: 6 },
  );
  fc.assert(
    fc.property(kinds, kinds, fc.string(), fc.nat(5), (first, then, junk, failures) => {
      const merged = mergeKinds(first, then);
      const text = formatKinds(merged);
      expect([text.length <= 255, parseKinds(text, 2 ** 32)]).toEqual([true, merged]);
      expect(
        parseKinds(`${junk},${text}`, failures).reduce((sum, [, count]) => sum + count, 0),
      ).toBeLessThanOrEqual(failures);
    }),
  );
});
