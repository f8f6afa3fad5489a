// A breaker's retries, and its cap on calls in flight.
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { BreakerFullError } from '../clients/typescript/src/index.js';
import { breakerFleet, DOWN, fail, hang, outcomeOf, repeat, succeed } from './support/breakers.js';
import { times } from './support/fleet.js';
import { olderServer } from './support/older-server.js';
import { clientOf, failureOf, sandbox, turn } from './support/sandbox.js';
import { collectWarnings } from './support/warnings.js';

const NEVER_OPENS = { minimumCalls: 1e6 };

/** An action that fails its first `failures` calls. */
function flaky(failures) {
  const action = () => (++action.calls <= failures ? Promise.reject(DOWN) : action.calls);
  return Object.assign(action, { calls: 0 });
}

test('a call is retried after a backoff that doubles, and the fallback comes only after the last attempt', async () => {
  const { breakers, pass } = await breakerFleet(1, {
    ...NEVER_OPENS,
    retry: { attempts: 3, backoff: '1s' },
    fallback: (error) => error,
  });
  const [recovers, broken] = [flaky(2), flaky(9)];
  const results = Promise.all([recovers, broken].map((action) => breakers[0].run(action)));
  for (const [ms, calls] of [
    [499, 1],
    [501, 2],
    [999, 2],
    [1001, 3],
  ]) {
    // A retry that is due earlier in a step runs at its end, which is where the next backoff starts.
    await pass(ms);
    expect([recovers.calls, broken.calls]).toEqual([calls, calls]);
  }
  expect(await results).toEqual([3, DOWN]);
});

test('what counts as a failure is retried, and nothing else', async () => {
  const { breakers, pass } = await breakerFleet(1, { ...NEVER_OPENS, retry: { backoff: 0 } });
  const attemptsOf = async (options, action = flaky(9)) => (
    await outcomeOf(breakers[0].run(action, options)),
    action.calls
  );
  expect([
    await attemptsOf(undefined),
    await attemptsOf({ isFailure: async () => false }),
    await attemptsOf({ retry: false }),
    await attemptsOf({ retry: { attempts: 2, backoff: 0 } }),
    await breakers[0].run(flaky(0), { isFailedResult: () => true }),
    await breakers[0].run(flaky(0), { isFailedResult: (result) => result < 2 }),
  ]).toEqual([3, 1, 1, 2, 3, 2]);
  const signals = [];
  const timedOut = breakers[0].run(
    (signal) => (signals.push(signal) === 1 ? new Promise(() => {}) : 'fine'),
    { timeout: '1s' },
  );
  await pass('1s');
  expect([await timedOut, signals.map(({ aborted }) => aborted)]).toEqual(['fine', [true, false]]);
});

test('a backoff ends at once when the breaker opens or the signal aborts', async () => {
  const { breakers, operate, quiet } = await breakerFleet(1, { retry: { backoff: '1h' } });
  const [controller, action] = [new AbortController(), flaky(9)];
  const [aborted, opened] = [{ signal: controller.signal }, undefined].map((options) =>
    failureOf(breakers[0].run(action, options)),
  );
  await quiet();
  controller.abort('enough');
  expect(await aborted).toBe('enough');
  await operate('open');
  expect([await opened, action.calls]).toEqual([DOWN, 2]);
});

test("retries are capped at a share of the fleet's calls, with a floor for a quiet service", async () => {
  const { breakers, pass, operate } = await breakerFleet(3, {
    ...NEVER_OPENS,
    retry: { attempts: 5, backoff: 0 },
  });
  const retriesOf = async (calls, users) => {
    const action = flaky(Infinity);
    await Promise.all(times(calls, (n) => outcomeOf(users[n % users.length].run(action))));
    return action.calls - calls;
  };
  expect(await retriesOf(6, breakers)).toBe(10);
  await pass('31s');
  // The budget that two healthy clients have earned is spent by the third.
  await Promise.all(times(450, (n) => succeed(breakers[n % 2])));
  await pass('1s');
  const retries = await retriesOf(50, [breakers[2]]);
  expect([retries > 85 && retries <= 100, (await operate('show')).retries]).toEqual([true, retries]);
});

test('without the server, a process applies the budget and the cap by itself, and reports its calls when it is back', async () => {
  const options = { ...NEVER_OPENS, maxConcurrent: 2, retry: { backoff: 0, minRetries: 3 } };
  const { breakers, cut, reconnect } = await breakerFleet(2, options, { proxied: true });
  await cut();
  const action = flaky(Infinity);
  await repeat(5, (breaker) => outcomeOf(breaker.run(action)), breakers[0]);
  const calls = times(3, () => hang(breakers[0]));
  expect([action.calls, await calls[2].outcome]).toEqual([5 + 3, 'BREAKER_FULL']);
  await reconnect();
  expect(await succeed(breakers[1])).toBe('BREAKER_FULL');
  calls[0].succeed();
  await expect.poll(() => succeed(breakers[1])).toBe('ok');
});

test('steady healthy calls make no round trip', async () => {
  const { breakers, clients, quiet } = await breakerFleet(2, { maxConcurrent: 50, retry: {} });
  const load = (rounds) =>
    Promise.all(breakers.flatMap((breaker) => times(8, () => repeat(rounds, succeed, breaker))));
  await load(3).then(quiet);
  const before = clients.map(({ stats }) => stats.calls);
  expect(new Set((await load(200)).flat())).toEqual(new Set(['ok']));
  expect(clients.map(({ stats }) => stats.calls)).toEqual(before);
});

test('a call beyond the cap has its own error, which is no failure and which a fallback may handle', async () => {
  const { breakers, shops, operate, quiet } = await breakerFleet(2, { maxConcurrent: 3 });
  // Another object for the same breaker shares the cap.
  times(3, () => hang(shops[0].breaker('payments')));
  await quiet();
  const errors = await Promise.all(breakers.map((breaker) => failureOf(breaker.run(() => {}))));
  expect(errors.map((error) => [error instanceof BreakerFullError, error.code, error.maxConcurrent])).toEqual(
    times(2, () => [true, 'BREAKER_FULL', 3]),
  );
  expect(await breakers[1].run(() => {}, { fallback: ({ code }) => code })).toBe('BREAKER_FULL');
  expect(await operate('show')).toMatchObject({ calls: 0, heldPermits: 3 });
});

test('permits move to where the demand is, and the fleet is refused only when it is full', async () => {
  const { breakers, quiet, pass } = await breakerFleet(3, { maxConcurrent: 6 });
  const step = fc.record({ client: fc.nat(2), starts: fc.nat(7), ends: fc.nat(6) });
  let running = [];
  for (const { client, starts, ends } of fc.sample(fc.noBias(step), 40)) {
    for (const call of running.splice(0, ends)) call.succeed();
    // A permit is set aside for a while for a client that was refused.
    await pass(500);
    const calls = times(starts, () => hang(breakers[client]));
    for (const call of calls) void call.outcome.then((outcome) => (call.result = outcome));
    await expect
      .poll(() => calls.every(({ hasStarted, result }) => hasStarted || result === 'BREAKER_FULL'))
      .toBe(true);
    const expected = Math.min(running.length + starts, 6);
    running = [...running, ...calls.filter(({ hasStarted }) => hasStarted)];
    expect(running.length).toBe(expected);
    await quiet();
  }
});

test('permits are kept for a long call, and come back from a client that is gone or silent', async () => {
  const { breakers, clients, proxy, pass, quiet } = await breakerFleet(
    3,
    { maxConcurrent: 2 },
    { proxied: true },
  );
  for (const at of [0, 1]) await (hang(breakers[at]), quiet());
  for (let step = 0; step < 4; step++) await pass('4s');
  const admits = async () => {
    const call = hang(breakers[2]);
    await pass(100);
    await quiet();
    return call.hasStarted;
  };
  expect(await admits()).toBe(false);
  await clients[1].close();
  await quiet();
  expect([await admits(), await admits()]).toEqual([true, false]);
  proxy.requestBudget = proxy.replyBudget = 0;
  for (let step = 0; step < 3; step++) await pass('4s');
  expect([await admits(), await admits()]).toEqual([true, false]);
});

test('every way in which a call can end gives its permit back', async () => {
  const { breakers, pass } = await breakerFleet(1, { ...NEVER_OPENS, maxConcurrent: 1 });
  const [breaker, controller] = [breakers[0], new AbortController()];
  const throwing = () => Promise.reject(DOWN);
  await fail(breaker);
  await outcomeOf(breaker.run(throwing, { isFailure: throwing }));
  await outcomeOf(breaker.run(throwing, { retry: { backoff: 0 } }));
  await outcomeOf(
    breaker.run(() => (controller.abort(), new Promise(() => {})), { signal: controller.signal }),
  );
  const call = hang(breaker, { timeout: '1s' });
  await pass('1s');
  expect([await call.outcome, await succeed(breaker)]).toEqual(['BREAKER_TIMEOUT', 'ok']);
});

test('with an older server, the breaker stays shared, and the cap and the budget apply in the process', async () => {
  const warnings = collectWarnings();
  const older = await olderServer((await sandbox()).server.port);
  const breaker = clientOf(older.url)
    .scope('shop')
    .breaker('payments', { maxConcurrent: 1, retry: { backoff: 0 } });
  expect(await breaker.run(flaky(1))).toBe(2);
  hang(breaker);
  expect([
    await succeed(breaker),
    breaker.degraded,
    warnings.map((text) => /^.* of /.exec(text.slice(0, 22))[0]),
  ]).toEqual(['BREAKER_FULL', false, ['maxConcurrent of ', 'the retry budget of ']]);
});

test.for([
  [{ maxConcurrent: 0 }, 'maxConcurrent'],
  [{ retry: 3 }, 'retry must be false, or an object'],
  [{ retry: { attempts: 0 } }, 'attempts'],
  [{ retry: { budget: 0.2 } }, 'in percent'],
  [{ retry: { delay: 5 } }, 'unknown option "delay"'],
])('a bad option is refused by name, case %#', async ([options, text]) => {
  const { shop } = await sandbox();
  expect(() => shop.breaker('payments', options)).toThrow(text);
});

test('an abort ends the wait for the budget or for a permit at once, and a permit that comes late is given back', async () => {
  const { breakers, proxy, cut } = await breakerFleet(
    1,
    { maxConcurrent: 1, retry: { backoff: 0 } },
    { proxied: true },
  );
  const plain = await breakerFleet(1, { retry: { backoff: 0 } }, { proxied: true });
  proxy.replyBudget = plain.proxy.replyBudget = 0;
  const [controller, action] = [new AbortController(), flaky(9)];
  const calls = [breakers[0], plain.breakers[0]].map((breaker) =>
    failureOf(breaker.run(action, { signal: controller.signal })),
  );
  await turn();
  controller.abort('enough');
  expect([await Promise.all(calls), action.calls]).toEqual([['enough', 'enough'], 1]);
  await cut();
  expect(await succeed(breakers[0])).toBe('ok');
});
