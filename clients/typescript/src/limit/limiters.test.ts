import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { times } from '../../../../spec/support/fleet.js';
import { admitted, admittedInTurn, ALGORITHMS } from '../../../../spec/support/limits.js';
import { ManualClock } from '../../../../spec/support/manual-clock.js';
import { MapStore } from '../../../../spec/support/map-store.js';
import { failureOf, sandbox, turn } from '../../../../spec/support/sandbox.js';
import { collectWarnings } from '../../../../spec/support/warnings.js';
import { createLimiters } from './limiters.js';

const QUOTA = { limit: 5, per: '1m' };

test('in this process and on a store, every call gives what a server gives', async () => {
  const { shop, clock } = await sandbox();
  const places = [shop, createLimiters({ clock }), createLimiters({ clock, store: new MapStore() })];
  const key = fc.constantFrom('a', 'é');
  const call = fc.oneof(
    {
      weight: 8,
      arbitrary: fc.tuple(
        fc.constantFrom('take', 'take', 'peek', 'refund'),
        key,
        fc.record({ cost: fc.nat(3) }),
      ),
    },
    fc.tuple(fc.constant('block'), key, fc.constant(700)),
    fc.tuple(fc.constant('reset'), key),
  );
  const steps = fc.array(fc.tuple(fc.constantFrom(0, 0, 250, 1000), call), { size: 'max', maxLength: 20 });
  let runs = 0;
  const property = fc.asyncProperty(fc.constantFrom(...ALGORITHMS), steps, async (algorithm, script) => {
    const name = `${runs++}`;
    const limiters = places.map((place) => place.limiter(name, { limit: 4, per: '1s', algorithm }));
    for (const [waitMs, [method, ...args]] of script) {
      clock.advance(waitMs);
      const [expected, ...others] = await Promise.all(limiters.map((limiter) => limiter[method](...args)));
      expect(others).toEqual([expected, expected]);
    }
  });
  await fc.assert(property);
});

test('in this process, keys are bounded, wait is paced, and close() ends it', async () => {
  const clock = new ManualClock();
  const limiters = createLimiters({ clock, keys: 10 });
  const api = limiters.limiter('api', { limit: 1, per: '1s', lease: true });
  await admittedInTurn(21, (key) => api.take(key));
  expect([(await api.peek(0)).allowed, (await api.peek(11)).allowed]).toEqual([true, false]);
  const [first, second] = [api.wait(20), failureOf(api.wait(20))];
  await turn();
  clock.advance('1s');
  expect(await first).toMatchObject({ allowed: true, degraded: false });
  limiters.close();
  expect([(await second).code, clock.timers]).toEqual(['CLOSED', 0]);
});

test.for([
  [{ store: {} }, /must have the methods get and compareAndSet/],
  [{ store: null }, /must have the methods/],
  [{ keys: 0 }, /keys must be a whole number/],
  [{ patience: 0 }, /patience must be longer than 0/],
  [{ onError: 'log' }, /onError must be a function/],
  [{ prefix: 'x' }, /unknown option "prefix"/],
])('%j is refused', ([options, pattern]) => {
  expect(() => createLimiters(options)).toThrow(pattern);
});

describe('on a store', () => {
  function onStore(options) {
    const [store, clock] = [new MapStore(), new ManualClock()];
    const limiter = (more) => createLimiters({ store, clock, ...options, ...more }).limiter('api', QUOTA);
    return { store, clock, limiter, api: limiter() };
  }

  test("racing processes are admitted exactly the limit, and one process's takes are stored together", async () => {
    const { store, limiter } = onStore();
    const limiters = times(3, () => limiter());
    expect([await admitted(3000, (call) => limiters[call % 3].take('ada')), store.calls < 30]).toEqual([
      5,
      true,
    ]);
  });

  test('keys suit any store and stay apart, and format 1 stays readable', async () => {
    const { store, api } = onStore();
    for (const key of ['a b%', 'a%20b%25', Buffer.of(255), 'x'.repeat(500)]) await api.take(key);
    expect([...store.entries.keys()]).toEqual([
      'api:a%20b%25',
      'api:a%2520b%2525',
      'api:%ff',
      expect.stringMatching(/^%%[\w-]{43}$/),
    ]);
    const value = Buffer.from('01' + 'fbd095ffbc31' + '00' + '00e0d403' + '010005' + 'fbd095ffbc31', 'hex');
    expect(store.entries.get('api:%ff')).toEqual({ value: new Uint8Array(value), version: 1, ttlMs: 12_000 });
    store.entries.set('api:old', { value, version: 1 });
    expect((await api.peek('old')).remaining).toBe(4);
  });

  test('a process whose clock is behind does not move a key back in time', async () => {
    const { clock, limiter, api } = onStore();
    const behind = limiter({ clock: new ManualClock(clock.now() - 60_000) });
    await behind.take('ada');
    await api.take('ada', { cost: 5 });
    expect([(await behind.take('ada')).retryAfterMs, (await api.take('ada')).retryAfterMs]).toEqual([
      12_000, 12_000,
    ]);
  });

  test('a value that cannot be read is an error that names the key, until a reset', async () => {
    const { store, api } = onStore();
    for (const [value, pattern] of [
      [Buffer.of(9), /"api:ada" in the store has format 9/],
      [Buffer.of(1, 0, 0, 7, 1), /"api:ada" in the store is damaged/],
      ['text', /value is bytes/],
    ]) {
      store.entries.set('api:ada', { value, version: 1 });
      expect((await failureOf(api.take('ada'))).message).toMatch(pattern);
    }
    await api.reset('ada');
    expect((await api.take('ada')).remaining).toBe(4);
  });

  test('a store that fails gives the fallback, and one warning', async () => {
    const warnings = collectWarnings();
    const { store, api } = onStore();
    store.before = () => Promise.reject(new Error('no route\n'));
    expect([await admittedInTurn(9, () => api.take('ada')), await api.block('ada', '1s')]).toEqual([
      5,
      { degraded: true },
    ]);
    expect(warnings).toEqual(["the limiters' store has failed: no route\\n"]);
  });

  test.for([
    [{ compareAndSet: async () => undefined }, 'compareAndSet must return true or false, not undefined'],
    [
      { compareAndSet: async () => ({ rowCount: 0 }) },
      'compareAndSet must return true or false, not an object',
    ],
    [{ get: async () => ({ value: Buffer.of(1) }) }, 'get must return { value, version }'],
  ])('a store that breaks the interface is reported (%#)', async ([methods, message]) => {
    const errors = [];
    const { store, api } = onStore({ onError: (error) => errors.push(error.message) });
    Object.assign(store, methods);
    expect([(await api.take('ada')).degraded, errors]).toEqual([true, [expect.stringContaining(message)]]);
  });

  test('a store that refuses every write is not hammered, and is reported', async () => {
    const errors = [];
    const { store, clock, api } = onStore({ onError: ({ message }) => errors.push(message) });
    Object.assign(store, { before() {}, compareAndSet: async () => false });
    const take = api.take('ada');
    const startMs = performance.now();
    for (let round = 0; round < 500; round++) await turn();
    // After the quick retries, there is at most one try a millisecond.
    expect(store.calls).toBeLessThan(12 + performance.now() - startMs);
    clock.advance(250);
    expect([(await take).degraded, errors]).toEqual([
      true,
      [expect.stringMatching(/false \d+ times.*"api:ada"/)],
    ]);
  });

  test('the steps of a takeAll share one patience, and a late one gives its charges back', async () => {
    const [store, clock] = [new MapStore(), new ManualClock()];
    const limiters = createLimiters({ store, clock });
    const limiter = limiters.limiter('api', { limit: 5, per: '1d', algorithm: 'sliding' });
    store.before = () => new Promise((resolve) => clock.after(100, resolve));
    let result;
    void limiters.takeAll(['a', 'b'].map((key) => ({ limiter, key }))).then((given) => (result = given));
    const pass = async (ms) => {
      for (let at = 0; at < ms; at += 50) await turn().then(() => (clock.advance(50), turn()));
    };
    await pass(250);
    expect(result).toMatchObject({ allowed: true, degraded: true });
    await pass(500);
    store.before = () => {};
    expect([(await limiter.peek('a')).remaining, (await limiter.peek('b')).remaining]).toEqual([5, 5]);
  });

  test('a store that hangs costs one patience, and is tried again a second later', async () => {
    const errors = [];
    const { store, clock, api } = onStore({ onError: ({ message }) => errors.push(message) });
    const { before } = store;
    store.before = () => new Promise(() => {});
    const takes = Promise.all(times(2, () => api.take('ada')));
    clock.advance(250);
    expect([...(await takes), await api.take('bob')].map(({ degraded }) => degraded)).toEqual([
      true,
      true,
      true,
    ]);
    store.before = before;
    clock.advance('1s');
    expect([(await api.take('ada')).degraded, errors]).toEqual([
      false,
      ['the store did not answer within 250ms'],
    ]);
  });
});
