import fc from 'fast-check';
import { expect, onTestFinished, test, vi } from 'vitest';
import { addressFrom } from '../../protocol/wire/request.js';
import { ManualClock } from '../../spec/support/manual-clock.js';
import { entryType } from './entry-type.js';
import { hashBytes } from './siphash.js';
import { ABSENT, Keyspace } from './keyspace.js';
import { Records } from './records.js';
import { scheduleSweeps } from './sweep-schedule.js';

const plain = entryType({ id: 99, name: 'plain' });
const boxed = entryType({ id: 98, name: 'boxed' });
const indexed = entryType({ id: 97, name: 'indexed', isIndexed: true, isPinned: true });

const at = (scope, key) => addressFrom(Buffer.from(scope), Buffer.from(key));

function fresh() {
  const keyspace = new Keyspace(Buffer.from('a secret'));
  const emptyBytes = keyspace.usedBytes;
  const put = (address, value, deadlineMs = Infinity, nowMs = 0) => {
    const bytes = Buffer.from(value);
    const entry = keyspace.putBytes(plain, address, keyspace.find(address, nowMs), bytes, 0, bytes.length);
    keyspace.setDeadline(entry, deadlineMs);
  };
  const get = (address, nowMs = 0) => {
    const entry = keyspace.find(address, nowMs);
    if (entry === ABSENT) return undefined;
    const start = keyspace.valueStart(entry);
    return keyspace.valueBytes(entry).toString('utf8', start, start + keyspace.valueLength(entry));
  };
  const remove = (address) => keyspace.remove(keyspace.find(address, 0));
  const isEmpty = () => keyspace.entries === 0 && keyspace.usedBytes === emptyBytes;
  return { keyspace, put, get, remove, isEmpty };
}

const range = (count) => Array.from({ length: count }, (_, index) => index);

test('it holds what a Map holds, through growth, expiry, clearing and partial sweeps, and leaks nothing', () => {
  const span = { scope: fc.constantFrom('a', 'b', 'c'), from: fc.nat(6000), count: fc.nat(5000) };
  const move = fc.oneof(
    {
      weight: 4,
      arbitrary: fc.record({
        do: fc.constant('put'),
        ...span,
        size: fc.nat(200),
        ttl: fc.constantFrom(5, 20, 1e6),
      }),
    },
    fc.record({
      do: fc.constant('put'),
      ...span,
      count: fc.nat(20),
      size: fc.nat(70_000),
      ttl: fc.constant(9),
    }),
    fc.record({ do: fc.constant('remove'), ...span }),
    fc.record({ do: fc.constant('clear'), scope: span.scope }),
    {
      weight: 2,
      arbitrary: fc.record({ do: fc.constant('sweep'), pauseMs: fc.nat(10), budget: fc.nat(8000) }),
    },
  );
  const property = fc.property(fc.array(move, { maxLength: 20, size: 'max' }), (moves) => {
    const { keyspace, put, get, isEmpty } = fresh();
    const model = new Map();
    let nowMs = 0;
    for (const { do: action, scope, from, count, size, ttl, pauseMs, budget } of moves) {
      if (action === 'sweep') keyspace.sweep((nowMs += pauseMs), budget);
      if (action === 'clear') {
        keyspace.clearScope(at(scope, ''));
        for (const name of model.keys()) if (name[0] === scope) model.set(name, { dueMs: 0 });
      }
      for (const key of range(count ?? 0).map((index) => String(from + index))) {
        const value = key.padEnd(size, `${nowMs}`);
        const entry = keyspace.find(at(scope, key), nowMs);
        if (action === 'put') put(at(scope, key), value, nowMs + ttl, nowMs);
        else if (entry !== ABSENT) keyspace.remove(entry);
        model.set(scope + key, { value, dueMs: action === 'put' ? nowMs + ttl : 0 });
      }
    }
    const wrong = [...model].filter(([name, { value, dueMs }]) => {
      return get(at(name[0], name.slice(1)), nowMs) !== (dueMs > nowMs ? value : undefined);
    });
    expect(wrong).toEqual([]);
    for (let cycles = 0; cycles < 2; cycles++) keyspace.sweep(2e6, Infinity);
    expect(isEmpty()).toBe(true);
  });
  fc.assert(property, { numRuns: 30 });
});

test('memory freed by deletes is used again, at other sizes too', () => {
  const { keyspace, put, remove, isEmpty } = fresh();
  const keys = range(100_000).map((index) => at('s', `${index}`.padStart(6)));
  for (const key of keys) put(key, 'x'.repeat(40));
  const fullBytes = keyspace.usedBytes;
  const half = keys.filter((_, index) => index % 2 === 0);
  half.forEach(remove);
  for (const key of half) put(key, 'y'.repeat(40));
  expect(keyspace.usedBytes).toBe(fullBytes);
  keys.forEach(remove);
  expect(isEmpty()).toBe(true);
});

test('a scope exists only while it holds an entry, and many small ones are ordinary', () => {
  const { keyspace, put, get, remove, isEmpty } = fresh();
  const addresses = range(100_000).map((index) => at(`scope${index}`, 'k'));
  addresses.forEach((address, index) => put(address, `${index}`));
  expect(addresses.every((address, index) => get(address) === `${index}`)).toBe(true);
  expect(keyspace.usedBytes / addresses.length).toBeLessThan(128);
  addresses.forEach(remove);
  expect(isEmpty()).toBe(true);
});

test.for([
  ['expired', (_, clock) => clock.now() + 100],
  ['cleared', () => Infinity],
])('%s entries are freed unread, a slice at a time', ([why, deadlineOf]) => {
  const { keyspace, put, isEmpty } = fresh();
  const clock = new ManualClock();
  for (const index of range(50_000)) put(at('s', `${index}`), 'v', deadlineOf(index, clock));
  keyspace.setDeadline(
    keyspace.putObject(boxed, at('s', 'object'), { memoryBytes: 1 }),
    deadlineOf(0, clock),
  );
  if (why === 'cleared') keyspace.clearScope(at('s', ''));
  scheduleSweeps(keyspace, clock, () => {});
  expect([keyspace.entries, clock.timers]).toEqual([50_001, 1]);
  clock.advance(250);
  expect(keyspace.entries).toBeLessThan(50_000);
  expect(keyspace.entries).toBeGreaterThan(40_000);
  clock.advance(100);
  expect(isEmpty()).toBe(true);
});

test('the hash depends on every byte, on the length and on the secret', () => {
  const hash = (bytes, secret = 1) => hashBytes(bytes, 0, bytes.length, secret, 2);
  const hashes = range(20).flatMap((length) => {
    const zeros = Buffer.alloc(length);
    const flipped = range(length).map((index) => zeros.map((_, each) => (each === index ? 0x80 : 0)));
    return [hash(zeros), hash(zeros, 3), ...flipped.map((bytes) => hash(bytes))];
  });
  expect(new Set(hashes).size).toBe(hashes.length);
});

test("an indexed type is listed by scope, without a visit to another scope's entries", () => {
  const { keyspace, isEmpty } = fresh();
  for (const scope of ['small', 'large', 'cleared'])
    for (const key of range(scope === 'small' ? 1 : 1000))
      keyspace.putObject(indexed, at(scope, `${key}`), { memoryBytes: 1 });
  keyspace.clearScope(at('cleared', ''));
  const visits = vi.spyOn(Records.prototype, 'deadlineMs');
  onTestFinished(() => visits.mockRestore());
  const countIn = (scope) => keyspace.entriesOfType(indexed, 0, scope && at(scope, '')).length;
  expect([countIn('small'), countIn('cleared'), countIn('none'), visits.mock.calls.length]).toEqual([
    1, 0, 0, 1,
  ]);
  expect(countIn(undefined)).toBe(1001);
  for (const scope of ['small', 'large']) keyspace.clearScope(at(scope, ''));
  keyspace.sweep(0, Infinity);
  const { heapBytes, pinnedBytes, pinnedHeapBytes } = keyspace.memory;
  expect([isEmpty(), heapBytes, pinnedBytes, pinnedHeapBytes]).toEqual([
    true,
    new Keyspace().memory.heapBytes,
    0,
    0,
  ]);
});
