// Every function that the client takes from its user, in every way that such a function can behave. Vitest fails the
// run on an unhandled rejection or an uncaught exception.
import { once } from 'node:events';
import { createServer } from 'node:http';
import { inspect } from 'node:util';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { limitExpress, limitFetch } from '../clients/typescript/src/http/index.js';
import { createLimiters } from '../clients/typescript/src/index.js';
import { breakerFleet, DOWN, fail, outcomeOf, repeat, succeed } from './support/breakers.js';
import { fleet } from './support/fleet.js';
import { MapStore } from './support/map-store.js';
import { failureOf, turn } from './support/sandbox.js';
import { collectWarnings } from './support/warnings.js';

const OOPS = new Error('oops');
const PATIENCE = { patience: '250ms' };

/** Each wraps a plain function. `blocks` moves the clock and runs no timer, as a long synchronous stretch does. */
const WORKING = {
  'is async':
    (plain) =>
    async (...args) => (await turn(), plain(...args)),
  'returns a thenable':
    (plain) =>
    (...args) => ({ then: (resolve) => resolve(plain(...args)) }),
  'blocks the loop':
    (plain, clock) =>
    (...args) => (clock.jump('2s'), plain(...args)),
};
const FAILING = {
  throws: () => {
    throw OOPS;
  },
  rejects: async () => {
    await turn();
    throw OOPS;
  },
};

const QUOTA = { limit: 1, per: '1h' };

async function statusesWith(options) {
  const { shops, clock } = await fleet(1);
  const given = { peer: () => '192.0.2.1', rules: [{ quota: QUOTA }], ...options(clock) };
  const handle = limitFetch(shops[0], given, () => new Response('ok'));
  const statuses = [];
  while (statuses.length < 2)
    statuses.push(
      await handle(new Request('http://shop/')).then(
        ({ status }) => status,
        (error) => error,
      ),
    );
  return statuses;
}

/** A middleware's function: its plain form, the options that hold it, and the results of two requests. */
const deciding = (plain, options, works, fails = [OOPS, OOPS]) => ({
  run: (wrap) => statusesWith((clock) => options(wrap(plain, clock))),
  works,
  fails,
});

/** Makes the one probe of a half-open breaker. Returns its outcome, and then the fleet's state and free permits. */
const probing = (action, options, works, fails) => ({
  async run(wrap) {
    const { breakers, clock, trip, pass, quiet, operate } = await breakerFleet(1, {
      probes: 1,
      slowCallRate: 50,
      slowCallAfter: '1s',
    });
    await trip();
    await pass('10s');
    const outcome = await outcomeOf(
      breakers[0].run(
        action,
        options((plain) => wrap(plain, clock)),
      ),
    );
    await quiet();
    const { state, freePermits } = await operate('show');
    return [outcome, state, freePermits];
  },
  works,
  fails,
});

const PERMIT_RETURNED = [OOPS, 'half-open', 1];

const DECIDING = {
  'isFailedResult, on a healthy call': probing(
    () => 'fine',
    (wrap) => ({ isFailedResult: wrap(() => false) }),
    ['ok', 'closed', 0],
    PERMIT_RETURNED,
  ),
  'isFailedResult, on a failed call': probing(
    () => 503,
    (wrap) => ({ isFailedResult: wrap(() => true), timeout: '1h' }),
    ['ok', 'open', 0],
    PERMIT_RETURNED,
  ),
  'isFailure, on an error that counts': probing(
    () => Promise.reject(DOWN),
    (wrap) => ({ isFailure: wrap(() => true), fallback: () => 'instead' }),
    ['ok', 'open', 0],
    PERMIT_RETURNED,
  ),
  'isFailure, on one that does not': probing(
    () => Promise.reject(DOWN),
    (wrap) => ({ isFailure: wrap(() => false), fallback: () => 'instead' }),
    ['failed', 'half-open', 1],
    PERMIT_RETURNED,
  ),
  fallback: probing(
    () => Promise.reject(DOWN),
    (wrap) => ({ fallback: wrap(() => 'instead') }),
    ['ok', 'open', 0],
    [OOPS, 'open', 0],
  ),
  "a breaker's action": {
    async run(wrap) {
      const { breakers, clock, quiet, operate } = await breakerFleet(1);
      const outcome = await outcomeOf(breakers[0].run(wrap(() => 'fine', clock)));
      await quiet();
      const { calls, failures } = await operate('show');
      return [outcome, calls, failures];
    },
    works: ['ok', 1, 0],
    fails: [OOPS, 1, 1],
  },
  "a lock's action": {
    async run(wrap) {
      const { shops, shop, clock } = await fleet(1);
      const result = await shops[0]
        .lock(
          'job',
          wrap(() => 'done', clock),
        )
        .catch((error) => error);
      return [result, await shop.lock('job', { wait: 0 }, () => 'free')];
    },
    works: ['done', 'free'],
    fails: [OOPS, 'free'],
  },
  key: deciding(
    () => 'ada',
    (key) => ({ rules: [{ quota: QUOTA, key }] }),
    [200, 429],
  ),
  cost: deciding(
    () => 0,
    (cost) => ({ rules: [{ quota: QUOTA, cost }] }),
    [200, 200],
  ),
  quota: deciding(
    () => QUOTA,
    (quota) => ({ rules: [{ quota }] }),
    [200, 429],
  ),
  allow: deciding(
    () => false,
    (allow) => ({ allow: [allow] }),
    [200, 429],
  ),
  peer: deciding(
    () => '192.0.2.7',
    (peer) => ({ peer, allow: ['192.0.2.7'] }),
    [200, 200],
  ),
  refusal: deciding(
    () => ({ status: 503 }),
    (refusal) => ({ refusal }),
    [200, 503],
    [200, OOPS],
  ),
  ...Object.fromEntries(
    ['get', 'compareAndSet'].map((method) => [
      `a store's ${method}`,
      {
        async run(wrap) {
          const { clock } = await fleet(0);
          const [store, errors] = [new MapStore(), []];
          store[method] = wrap(store[method].bind(store), clock);
          const api = createLimiters({
            store,
            clock,
            onError: (error) => errors.push(error),
            ...PATIENCE,
          }).limiter('api', QUOTA);
          const results = [await api.take('ada'), await api.take('ada')];
          await turn();
          return [results.map(({ allowed, degraded }) => [allowed, degraded]), errors];
        },
        works: [
          [
            [true, false],
            [false, false],
          ],
          [],
        ],
        fails: [
          [
            [true, true],
            [false, true],
          ],
          [OOPS, OOPS],
        ],
      },
    ]),
  ),
};

describe.for(Object.entries(DECIDING))('%s', ([, { run, works, fails }]) => {
  test.for(Object.keys(WORKING))('%s, and its answer counts', async (how) => {
    expect(await run(WORKING[how])).toEqual(works);
  });

  test.for(Object.keys(FAILING))('%s, and nothing is left taken', async (how) => {
    expect(await run(() => FAILING[how])).toEqual(fails);
  });
});

/** Each adds the listener, makes it run twice, and returns whether the client went on as if it were not there. */
const OBSERVING = {
  async 'a subscription'(listener) {
    const { shops, quiet } = await fleet(1);
    const heard = [];
    await shops[0].subscribe('news', listener);
    await shops[0].subscribe('news', (message) => heard.push(message));
    await Promise.all([shops[0].publish('news', 'a'), shops[0].publish('news', 'b')]).then(quiet);
    return heard.join() === 'a,b';
  },
  async "a client's events"(listener) {
    const { clients, cut, reconnect } = await fleet(1, { proxied: true });
    const events = new Set();
    for (const event of ['disconnect', 'reconnecting', 'connect', 'close'])
      clients[0].on(event, listener).once(event, () => events.add(event));
    await cut().then(reconnect);
    await clients[0].close();
    return events.size === 4;
  },
  async "a breaker's events"(listener) {
    const { breakers, trip } = await breakerFleet(1);
    const events = [];
    for (const event of ['change', 'open'])
      breakers[0].on(event, listener).on(event, () => events.push(event));
    await trip();
    return events.join() === 'change,open';
  },
  async onDecision(onDecision) {
    return (await statusesWith(() => ({ onDecision }))).join() === '200,429';
  },
  async "a rule's isFailure"(isFailure) {
    const rules = [{ quota: { ...QUOTA, limit: 2 }, count: 'failures', isFailure }];
    return (await statusesWith(() => ({ rules }))).join() === '200,200';
  },
  async onError(onError) {
    const api = createLimiters({ store: { get: FAILING.throws, compareAndSet() {} }, onError }).limiter(
      'api',
      QUOTA,
    );
    return (await api.take('ada')).allowed && !(await api.take('ada')).allowed;
  },
};

describe.for(Object.entries(OBSERVING))('a listener for %s', ([, run]) => {
  const behaviours = { ...FAILING, 'throws what has no text': () => Promise.reject(Object.create(null)) };

  test.for(Object.keys(behaviours))('%s, which is one warning', async (how) => {
    const warnings = collectWarnings();
    let calls = 0;
    expect(await run(() => (calls++, behaviours[how]()))).toBe(true);
    await turn().then(turn);
    expect([calls > 1, warnings]).toEqual([true, [expect.stringContaining('has thrown')]]);
  });

  test('never settles, and holds nothing up', async () => {
    expect(await run(() => new Promise(() => {}))).toBe(true);
  });
});

test('an async isFailedResult leaves a healthy fleet closed', async () => {
  const { breakers, states } = await breakerFleet(2, { isFailedResult: async () => false });
  expect(new Set(await repeat(20, succeed, breakers[0]))).toEqual(new Set(['ok']));
  expect(await states()).toEqual(['closed', 'closed']);
});

test.for([
  ['isFailedResult', succeed],
  ['isFailure', fail],
])('the timeout ends an %s that never settles', async ([name, call]) => {
  const { breakers, pass, operate, quiet } = await breakerFleet(1, {
    timeout: '1s',
    [name]: () => new Promise(() => {}),
  });
  const outcome = call(breakers[0]);
  await pass('1s');
  expect([await outcome, await quiet().then(() => operate('show'))]).toMatchObject([
    'BREAKER_TIMEOUT',
    { failures: 1 },
  ]);
});

test("the caller's signal ends a check that never settles, and the call is not counted", async () => {
  const { breakers, operate, quiet } = await breakerFleet(1);
  const controller = new AbortController();
  const isFailedResult = () => (controller.abort('enough'), new Promise(() => {}));
  expect(await failureOf(breakers[0].run(() => 'fine', { isFailedResult, signal: controller.signal }))).toBe(
    'enough',
  );
  expect((await quiet().then(() => operate('show'))).calls).toBe(0);
});

test('a response that arrived while the loop was blocked does not time out', async () => {
  const { breakers, clock } = await breakerFleet(1, { timeout: '1s' });
  let respond;
  const outcome = outcomeOf(breakers[0].run(() => new Promise((resolve) => (respond = resolve))));
  clock.jump('2s');
  clock.advance(0);
  respond();
  expect(await outcome).toBe('ok');
});

test("a timeout keeps its place among the timers of the user's clock", async () => {
  const { breakers, clock } = await breakerFleet(1, { timeout: '1s' });
  const outcome = outcomeOf(breakers[0].run(() => new Promise((resolve) => clock.after(2000, resolve))));
  clock.advance('2s');
  expect(await outcome).toBe('BREAKER_TIMEOUT');
});

test('events pass through an `emit` that the user has wrapped', async () => {
  const { breakers, operate } = await breakerFleet(1);
  const heard = once(breakers[0], 'open');
  const emit = vi.spyOn(breakers[0], 'emit');
  await operate('open');
  await heard;
  expect(emit).toHaveBeenCalledWith('change', 'open', 'closed');
});

test("an async batch function is refused, and its later calls reject no one's promise", async () => {
  const { shop } = await fleet(0);
  const error = await failureOf(shop.batch(async (tx) => (await turn(), [tx.count('n')])));
  await turn().then(turn);
  expect([error.message, await shop.total('n')]).toEqual([expect.stringContaining('must not be async'), 0]);
});

test("Express's error handling gets what an async rule rejects with", async () => {
  const limit = limitExpress(createLimiters(), { rules: [{ quota: FAILING.rejects }] });
  const server = createServer((request, response) =>
    limit(request, response, (error) => response.end(error.message)),
  );
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void server.close().closeAllConnections());
  expect(await (await fetch(`http://127.0.0.1:${server.address().port}`)).text()).toBe('oops');
});

test("a batch that rejects hands over its other calls' results, and keeps them out of logs", async () => {
  const { shop } = await fleet(0);
  await Promise.all([shop.queue('jobs', 'secret'), shop.keep('k', 'v')]);
  const error = await failureOf(shop.batch((tx) => [tx.dequeue('jobs'), tx.count('k')]));
  expect(error.code).toBe('WRONG_TYPE');
  expect(error.results.map(({ value, reason }) => value ?? reason.code)).toEqual(['secret', 'WRONG_TYPE']);
  expect(inspect(error) + JSON.stringify(error)).not.toContain('secret');
});

test('signals that have no throwIfAborted, as in jsdom 20, are used like any other', async () => {
  const method = Object.getOwnPropertyDescriptor(AbortSignal.prototype, 'throwIfAborted');
  delete AbortSignal.prototype.throwIfAborted;
  onTestFinished(() => void Object.defineProperty(AbortSignal.prototype, 'throwIfAborted', method));
  const { shop } = await fleet(0);
  const uses = (signal) => [
    shop.dequeue('jobs', { signal }),
    shop.breaker('payments', { timeout: '1h' }).run(() => null, { signal }),
    shop.lock('job', { signal }, (held) => held.signal.throwIfAborted() ?? null),
    shop
      .limiter('api', { limit: 9, per: '1s' })
      .wait('ada', { signal })
      .then(() => null),
  ];
  expect(await Promise.all(uses(new AbortController().signal))).toEqual([null, null, null, null]);
  expect(await Promise.all(uses(AbortSignal.abort('no')).map(failureOf))).toEqual(['no', 'no', 'no', 'no']);
});
