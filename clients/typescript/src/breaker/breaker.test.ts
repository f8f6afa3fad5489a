import { getEventListeners, once } from 'node:events';
import { describe, expect, test } from 'vitest';
import {
  breakerFleet,
  DOWN,
  fail,
  hang,
  OPTIONS,
  repeat,
  succeed,
} from '../../../../spec/support/breakers.js';
import { times } from '../../../../spec/support/fleet.js';
import { run } from '../../../../spec/support/processes.js';
import { proxyTo } from '../../../../spec/support/proxy.js';
import { clientOf, failureOf, sandbox, turn } from '../../../../spec/support/sandbox.js';

const OPEN = 'BREAKER_OPEN';

describe('a call', () => {
  test('times out whether or not it heeds its signal, and that is a failure', async () => {
    const { breakers, pass, operate } = await breakerFleet(1, { timeout: '2s', isFailure: () => false });
    const call = hang(breakers[0]);
    await pass(1999);
    expect(call.signal.aborted).toBe(false);
    await pass(1);
    expect([await call.outcome, call.signal.reason.code]).toEqual(['BREAKER_TIMEOUT', 'BREAKER_TIMEOUT']);
    call.fail();
    expect(await operate('show')).toMatchObject({ calls: 1, failures: 1 });
  });

  test('that its caller aborts is no failure, gets no fallback, and leaves no listener', async () => {
    const { breakers, quiet, operate } = await breakerFleet(1, { fallback: () => 'instead' });
    const controller = new AbortController();
    const call = hang(breakers[0], { signal: controller.signal });
    controller.abort('enough');
    expect([await call.outcome, call.signal.reason]).toEqual(['enough', 'enough']);
    const late = hang(breakers[0], { signal: controller.signal });
    expect([await late.outcome, late.hasStarted]).toEqual(['enough', false]);
    await quiet();
    expect([(await operate('show')).calls, getEventListeners(controller.signal, 'abort')]).toEqual([0, []]);
  });

  test('gets the fallback for a failure and for a refusal, but not for an error that does not count', async () => {
    const fallback = (error) => error.code ?? error.message;
    const { breakers } = await breakerFleet(1, { fallback, isFailure: (error) => error !== 404 });
    const throwing = (error, options) =>
      breakers[0].run(() => {
        throw error;
      }, options);
    expect(await failureOf(throwing(404))).toBe(404);
    expect(await throwing(DOWN, { fallback: async () => 'own' })).toBe('own');
    expect(await repeat(4, () => throwing(DOWN))).toEqual([DOWN.message, DOWN.message, DOWN.message, OPEN]);
  });

  test('whose result counts as a failure still returns it', async () => {
    const { breakers } = await breakerFleet(1, { isFailedResult: ({ status }) => status >= 500 });
    expect(await repeat(4, () => breakers[0].run(() => ({ status: 503 })))).toEqual(
      times(4, () => ({ status: 503 })),
    );
    expect(breakers[0].state).toBe('open');
  });

  test('that leaves a listener on its signal piles up no more than a few hundred', async () => {
    const { breakers } = await breakerFleet(1);
    const leaky = (signal) => (
      signal.addEventListener('abort', () => {}),
      getEventListeners(signal, 'abort').length
    );
    expect(Math.max(...(await repeat(2000, () => breakers[0].run(leaky))))).toBe(256);
  });
});

test('events follow the states in order, in a client that makes no call', async () => {
  const { breakers, trip, pass, quiet } = await breakerFleet(2);
  const events = [];
  for (const name of ['open', 'half-open', 'closed']) breakers[1].on(name, () => events.push(name));
  await trip();
  await pass('10s');
  await repeat(2, succeed, breakers[0]);
  await quiet();
  expect(events).toEqual(['open', 'half-open', 'closed']);
});

test("a declaration with none of the fleet's options leaves them as they are", async () => {
  const { shops, pass, quiet, operate } = await breakerFleet(2);
  await pass(1);
  shops[0].breaker('payments');
  shops[1].breaker('payments', { timeout: '1s' });
  await quiet();
  expect(await operate('show')).toMatchObject({ minimumCalls: 4, probeLease: 10_000 });
});

test('calls that share a signal put one listener on it', async () => {
  const { breakers } = await breakerFleet(1);
  const controller = new AbortController();
  const calls = times(50, () => hang(breakers[0], { signal: controller.signal }));
  expect(getEventListeners(controller.signal, 'abort')).toHaveLength(1);
  controller.abort('enough');
  expect(new Set(await Promise.all(calls.map(({ outcome }) => outcome)))).toEqual(new Set(['enough']));
});

test('declaring a breaker for each request joins once', async () => {
  const { shops, clients } = await breakerFleet(1);
  const before = clients[0].stats.calls;
  for (let request = 0; request < 1000; request++) await succeed(shops[0].breaker('payments', OPTIONS));
  expect(clients[0].stats).toMatchObject({ calls: before + 1, breakers: 1 });
});

test.for([
  [{ failureRate: 0.5 }, /failureRate, in percent, must be a whole number from 1 to 100, not 0.5/],
  [{ failureRate: null }, /failureRate/],
  [{ minimumCalls: NaN }, /minimumCalls/],
  [{ probes: 0 }, /probes/],
  [{ window: '30' }, /window must be a duration/],
  [{ openFor: 0 }, /openFor must be longer than 0/],
  [{ openFor: '1m', maxOpenFor: '1s' }, /maxOpenFor must be at least openFor/],
  [{ slowCallRate: 50 }, /go together/],
  [{ fallback: 'cached' }, /fallback must be a function/],
  [{ resetTimeout: 1 }, /unknown option "resetTimeout"/],
])('%o is refused at once', async ([options, pattern]) => {
  const { shop } = await sandbox();
  expect(() => shop.breaker('payments', options)).toThrow(pattern);
});

describe('without the server', () => {
  const proxied = (size, options) => breakerFleet(size, options, { proxied: true, patience: '250ms' });

  test('it runs the whole cycle alone, and rejoins by itself', async () => {
    const { breakers, clock, cut, reconnect, states } = await proxied(2);
    const [alone, other] = breakers;
    await cut();
    expect([alone.degraded, ...(await repeat(5, fail, alone))]).toEqual([
      true,
      ...times(4, () => 'failed'),
      OPEN,
    ]);
    clock.advance('10s');
    const probes = times(3, () => hang(alone));
    await turn();
    expect(probes.map(({ hasStarted }) => hasStarted)).toEqual([true, true, false]);
    for (const probe of probes.slice(0, 2)) probe.succeed();
    await reconnect();
    expect([alone.state, alone.degraded]).toEqual(['closed', false]);
    await repeat(4, fail, other);
    expect(await states()).toEqual(['open', 'open']);
  });

  test('it goes on from the last known state', async () => {
    const { breakers, clock, trip, cut } = await proxied(1);
    await trip().then(cut);
    clock.advance(9999);
    expect(await succeed(breakers[0])).toBe(OPEN);
    clock.advance(1);
    expect([await repeat(2, succeed, breakers[0]), breakers[0].state]).toEqual([['ok', 'ok'], 'closed']);
  });

  test('on its return the fleet judges what it has seen alone', async () => {
    for (const [healthyCalls, state] of [
      [0, 'open'],
      [20, 'closed'],
    ]) {
      const { breakers, cut, reconnect, states } = await proxied(2);
      await repeat(healthyCalls, succeed, breakers[1]);
      await cut();
      await repeat(4, fail, breakers[0]);
      await reconnect();
      expect(await states()).toEqual([state, state]);
    }
  });

  test('it learns on its return what the fleet has decided', async () => {
    const { breakers, cut, reconnect, operate, states } = await proxied(2);
    await cut();
    await repeat(4, fail, breakers[0]);
    await operate('close');
    await reconnect();
    expect(await states()).toEqual(['closed', 'closed']);
  });

  test('a hold that was cleared while it was away stays cleared', async () => {
    const { shop, operate, pass, cut, reconnect, states } = await proxied(2);
    await pass(1);
    await operate('open').then(states).then(cut);
    await shop.clear('payments');
    await reconnect();
    expect(await states()).toEqual(['closed', 'closed']);
  });

  test('a server that has lost its state is told that the fleet is open, though probes have failed since', async () => {
    const { breakers, proxy, clock, trip, cut, reconnect } = await proxied(1);
    await trip().then(cut);
    clock.advance('10s');
    await fail(breakers[0]);
    const fresh = await sandbox();
    proxy.target = fresh.server.port;
    await reconnect();
    expect((await fresh.sider.send('breaker list')).join()).toMatch(/^shop,payments,open,0,/);
  });

  test('options that were declared while it could not connect are as old as they are', async () => {
    const { server, shops, clock, quiet } = await breakerFleet(1);
    const proxy = await proxyTo(server.port);
    const late = clientOf(proxy.url, { clock });
    late.scope('shop').breaker('mail', { failureRate: 10 });
    clock.jump(600);
    shops[0].breaker('mail', { failureRate: 90 });
    clock.jump(600);
    await late
      .ping()
      .then(() => late.ping())
      .then(quiet);
    const shown = await late.send('breaker show', 'shop', 'mail');
    expect(shown[shown.findIndex((item) => `${item}` === 'failureRate') + 1]).toBe(90);
  });

  test('time for which a starting process is busy does not use up its patience', async () => {
    const { server, clock, operate } = await breakerFleet(1);
    await operate('open');
    const call = succeed(
      clientOf(server.url, { clock, patience: '250ms' }).scope('shop').breaker('payments'),
    );
    clock.jump('5s');
    clock.advance(0);
    expect(await call).toBe(OPEN);
  });

  test('the result of a probe reaches a server that was slow meanwhile', async () => {
    const { breakers, shops, proxy, clock, trip, pass, quiet, operate } = await proxied(1, { probes: 1 });
    await trip();
    await pass('9s');
    clock.jump('1s');
    const probe = hang(breakers[0]);
    await quiet();
    const [socket] = proxy.sockets;
    socket.pause();
    const other = shops[0].breaker('mail').ready();
    clock.advance(250);
    await other;
    probe.succeed();
    await probe.outcome;
    socket.resume();
    await quiet();
    expect((await operate('show')).state).toBe('closed');
  });

  test('a server that has lost its state is told of a hold', async () => {
    const { breakers, proxy, operate, quiet, cut, reconnect } = await proxied(1);
    await operate('open').then(quiet).then(cut);
    const fresh = await sandbox();
    proxy.target = fresh.server.port;
    await reconnect();
    expect([breakers[0].state, breakers[0].degraded]).toEqual(['open', false]);
    expect((await fresh.sider.send('breaker list')).join()).toMatch(/^shop,payments,open,1,/);
  });

  test('a silent server holds up no call, and is left until it answers in good time', async () => {
    const { breakers, proxy, clock, quiet } = await proxied(1);
    const [socket] = proxy.sockets;
    socket.pause();
    // The clock stands still, so a call that waited for the server would never end.
    expect(new Set(await repeat(100, succeed, breakers[0]))).toEqual(new Set(['ok']));
    clock.advance(250);
    await turn();
    expect(breakers[0].degraded).toBe(true);
    expect((await repeat(101, fail, breakers[0])).indexOf(OPEN)).toBe(100);
    clock.advance(300);
    socket.resume();
    await quiet();
    expect(breakers[0].degraded).toBe(true);
    clock.advance('1s');
    await quiet();
    expect(breakers[0].degraded).toBe(false);
  });

  test('a first call waits for a silent server no longer than its patience, and the next breaker not at all', async () => {
    const { shops, proxy, clock } = await proxied(1);
    proxy.replyBudget = 0;
    const call = hang(shops[0].breaker('mail'));
    clock.advance(249);
    await turn();
    expect(call.hasStarted).toBe(false);
    clock.advance(1);
    await turn();
    expect([call.hasStarted, await succeed(shops[0].breaker('sms'))]).toEqual([true, 'ok']);
  });

  test('a probe does not wait for a slow server, whose late permit is handed back', async () => {
    const { breakers, proxy, clock, trip, quiet, operate } = await proxied(1, { probes: 1 });
    await trip();
    clock.jump('10s');
    const [socket] = proxy.sockets;
    socket.pause();
    const probe = hang(breakers[0]);
    await turn();
    clock.advance(250);
    await turn();
    expect(probe.hasStarted).toBe(true);
    socket.resume();
    await quiet();
    expect(await operate('show')).toMatchObject({ state: 'half-open', freePermits: 1 });
  });

  test('a name that holds another type leaves it alone, with a warning, until the name is free', async () => {
    const { shop, shops, pass } = await breakerFleet(1);
    await shop.keep('taken', 'v');
    const warned = once(process, 'warning');
    const breaker = shops[0].breaker('taken');
    expect([await succeed(breaker), breaker.degraded]).toEqual(['ok', true]);
    expect((await warned)[0].message).toContain('is a keep, not a breaker');
    await shop.clear('taken');
    await pass('1s');
    expect(breaker.degraded).toBe(false);
  });

  test('closing the client reports the batch, and the breaker works on', async () => {
    const { breakers, clients, operate } = await breakerFleet(1);
    await repeat(10, succeed, breakers[0]);
    await clients[0].close();
    expect((await operate('show')).calls).toBe(10);
    expect((await repeat(11, fail, breakers[0])).at(-1)).toBe(OPEN);
  });
});

test('a process with open breakers and subscriptions ends by itself once its client is closed', async () => {
  const { server } = await sandbox();
  const program = `
    const sider = require('sider-client').createClient(process.argv[1]);
    const shop = sider.scope('shop');
    const down = shop.breaker('down', { minimumCalls: 1, openFor: '1h', timeout: '1h' }).on('open', () => {});
    shop.subscribe('news', () => {})
      .then(() => shop.breaker('up').run(() => {}))
      .then(() => down.run(() => Promise.reject(1)))
      .catch(() => sider.close())
      .then(() => down.run(() => {}))
      .catch((error) => console.log(error.code));`;
  expect(await run(process.execPath, ['-e', program, server.url])).toEqual({
    code: 0,
    stdout: `${OPEN}\n`,
    stderr: '',
  });
});

test('memory stays flat over a million successes, with the server and without', async () => {
  const { server } = await sandbox();
  const program = `
    const sider = require('sider-client').createClient(process.argv[1], { patience: '1m' });
    const breaker = sider.scope('shop').breaker('payments');
    async function heapAfter(calls) {
      for (let call = 0; call < calls; call++) await breaker.run(() => call % 5000 || new Promise(setImmediate));
      gc();
      return process.memoryUsage().heapUsed;
    }
    (async () => {
      const before = await heapAfter(10_000);
      const shared = await heapAfter(1_000_000);
      await sider.close();
      console.log(Math.max(shared, await heapAfter(1_000_000)) - before);
    })();`;
  const { stdout } = await run(process.execPath, ['--expose-gc', '-e', program, server.url]);
  expect(Number.parseInt(stdout)).toBeLessThan(1_000_000);
});
