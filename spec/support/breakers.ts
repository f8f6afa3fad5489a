import { fleet } from './fleet.js';

export const DOWN = new Error('the service is down');

/** Resolves to `ok`, to `failed`, or to the code of the breaker's own error. */
export const outcomeOf = (call) =>
  call.then(
    () => 'ok',
    (error) => (error === DOWN ? 'failed' : (error.code ?? error)),
  );
export const succeed = (breaker) => outcomeOf(breaker.run(() => 'fine'));
export const fail = (breaker) => outcomeOf(breaker.run(() => Promise.reject(DOWN)));

export async function repeat(count, call, breaker) {
  const outcomes = [];
  while (outcomes.length < count) outcomes.push(await call(breaker));
  return outcomes;
}

/** Starts a call that stays pending until the test calls its `succeed` or `fail`. */
export function hang(breaker, options) {
  const call = { hasStarted: false };
  const action = (signal) =>
    new Promise((resolve, reject) => {
      Object.assign(call, {
        hasStarted: true,
        signal,
        succeed: resolve,
        fail: (error = DOWN) => reject(error),
      });
    });
  return Object.assign(call, { outcome: outcomeOf(breaker.run(action, options)) });
}

export const OPTIONS = { failureRate: 50, minimumCalls: 4, window: '30s', openFor: '10s', probes: 2 };

/** Starts a fleet in which each client has declared the breaker `payments`. */
export async function breakerFleet(size, options = {}, fleetOptions = {}) {
  const all = await fleet(size, fleetOptions);
  const breakers = all.shops.map((shop) => shop.breaker('payments', { ...OPTIONS, ...options }));
  await Promise.all(breakers.map((breaker) => breaker.ready()));
  /** Sends an operator's command, such as `breaker open`, and returns the reply's fields as an object. */
  const operate = async (verb) => {
    const reply = await all.sider.send(`breaker ${verb}`, 'shop', 'payments');
    const plain = (item) => (Buffer.isBuffer(item) ? String(item) : item);
    return (
      reply &&
      Object.fromEntries(reply.flatMap((item, at) => (at % 2 ? [] : [[`${item}`, plain(reply[at + 1])]])))
    );
  };
  const states = async () => (await all.quiet(), breakers.map(({ state }) => state));
  const trip = async () => {
    await repeat(4, fail, breakers[0]);
    await all.quiet();
  };
  return { ...all, breakers, operate, states, trip };
}
