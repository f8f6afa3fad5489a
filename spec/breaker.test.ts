import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { BreakerOpenError } from '../clients/typescript/src/index.js';
import { breakerFleet, fail, hang, OPTIONS, repeat, succeed } from './support/breakers.js';
import { times } from './support/fleet.js';
import { clientOf, failureOf } from './support/sandbox.js';

const OPEN = 'BREAKER_OPEN';

describe('opening', () => {
  test('fifty clients send a dead service the minimum of calls between them', async () => {
    const { breakers, quiet, states } = await breakerFleet(50, { minimumCalls: 20 });
    const outcomes = [];
    for (const breaker of breakers) {
      outcomes.push(await fail(breaker));
      await quiet();
    }
    expect(outcomes).toEqual([...times(20, () => 'failed'), ...times(30, () => OPEN)]);
    expect(new Set(await states())).toEqual(new Set(['open']));
  });

  test('a loop that never yields to the network stops at the minimum too', async () => {
    const { breakers, clock, quiet } = await breakerFleet(2);
    const events = [];
    breakers[0].on('change', (...change) => events.push(change));
    expect(await repeat(6, fail, breakers[0])).toEqual([...times(4, () => 'failed'), OPEN, OPEN]);
    await quiet();
    clock.advance('3s');
    const error = await failureOf(breakers[1].run(() => {}));
    expect(error).toBeInstanceOf(BreakerOpenError);
    expect(error).toMatchObject({ code: OPEN, state: 'open', retryAfterMs: 7000, outcomeUnknown: false });
    expect(events).toEqual([['open', 'closed']]);
  });

  test.for([
    ['FFF', 'closed'],
    ['SSFF', 'open'],
    ['FFSS', 'open'],
    ['SSSFF', 'closed'],
    ['SSSFFF', 'open'],
  ])('%s leaves a breaker of 50 percent and 4 calls %s', async ([script, state]) => {
    const { breakers, states } = await breakerFleet(2);
    for (const step of script) await (step === 'F' ? fail : succeed)(breakers[0]);
    expect(await states()).toEqual([state, state]);
  });

  test('a result leaves the window on time', async () => {
    const { breakers, pass, states } = await breakerFleet(1);
    await repeat(3, fail, breakers[0]);
    await pass('30s');
    await repeat(3, fail, breakers[0]);
    expect(await states()).toEqual(['closed']);
  });

  test("failures in a row count across clients, and another's success ends them", async () => {
    const { breakers, quiet, pass, states } = await breakerFleet(3, {
      minimumCalls: 100,
      consecutiveFailures: 3,
    });
    const [a, b, c] = breakers;
    const turns = async (...steps) => {
      for (const [call, breaker] of steps) await call(breaker).then(() => pass(1));
    };
    // The second success of c is still in its batch when the third failure comes.
    await turns([succeed, c], [fail, a], [fail, b], [succeed, c], [fail, a]);
    expect(await states()).toEqual(['closed', 'closed', 'closed']);
    await turns([fail, b], [fail, a]);
    await quiet();
    expect(await states()).toEqual(['open', 'open', 'open']);
  });

  test('a success from before the failures, reported after them, does not end them', async () => {
    const { breakers, pass, states } = await breakerFleet(2, { minimumCalls: 100, consecutiveFailures: 3 });
    await repeat(5, succeed, breakers[1]);
    await pass(1);
    await repeat(3, fail, breakers[0]);
    expect(await states()).toEqual(['open', 'open']);
  });

  test('slow calls open it, though they succeed', async () => {
    const { breakers, clock, states } = await breakerFleet(2, { slowCallRate: 50, slowCallAfter: '1s' });
    for (const ms of [999, 999, 1000]) await breakers[0].run(() => clock.jump(ms));
    expect(await states()).toEqual(['closed', 'closed']);
    await breakers[1].run(() => clock.jump(1000));
    expect(await states()).toEqual(['open', 'open']);
  });
});

describe('successes that are not yet reported', () => {
  test('a million of them cost two reports', async () => {
    const { breakers, clients, pass, operate } = await breakerFleet(1);
    const before = clients[0].stats.calls;
    for (let call = 0; call < 1e6; call++) await breakers[0].run(() => call);
    expect(clients[0].stats.calls - before).toBe(1);
    await pass('1s');
    expect(await operate('show')).toMatchObject({ calls: 1e6, failures: 0 });
  });

  test('are called in before the fleet opens', async () => {
    const { breakers, quiet, states, operate } = await breakerFleet(3);
    const changes = [];
    for (const breaker of breakers) breaker.on('change', (state) => changes.push(state));
    await repeat(90, succeed, breakers[0]);
    for (let call = 0; call < 10; call++) await fail(breakers[1]).then(quiet);
    expect([await states(), changes]).toEqual([times(3, () => 'closed'), []]);
    expect(await operate('show')).toMatchObject({ calls: 100, failures: 10 });
  });

  test('a client that has opened too soon for want of them closes again', async () => {
    const { breakers, states } = await breakerFleet(2);
    await repeat(90, succeed, breakers[0]);
    await repeat(4, fail, breakers[1]);
    expect([breakers[1].state, await states()]).toEqual(['open', ['closed', 'closed']]);
  });

  test('a client that does not answer the report request delays the opening by 250ms', async () => {
    const { breakers, proxy, quiet, pass, states } = await breakerFleet(2, {}, { proxied: true });
    await succeed(breakers[0]).then(quiet);
    proxy.replyBudget = 0;
    for (let call = 0; call < 3; call++) await fail(breakers[1]).then(quiet);
    await pass(249);
    expect((await states())[1]).toBe('closed');
    await pass(1);
    expect((await states())[1]).toBe('open');
  });

  test('a service that fails one call in ten never opens it, however the calls are spread', async () => {
    const { shops, quiet, clock } = await breakerFleet(40);
    let runs = 0;
    const spread = fc.record({
      width: fc.integer({ min: 1, max: 40 }),
      burst: fc.constantFrom(1, 3, 9, 50),
      pauseEvery: fc.constantFrom(7, 60, 1000),
      draws: fc.noBias(fc.infiniteStream(fc.nat(9))),
    });
    const property = fc.asyncProperty(spread, async ({ width, burst, pauseEvery, draws }) => {
      const name = `run ${runs++}`;
      const breakers = shops
        .slice(0, width)
        .map((shop) => shop.breaker(name, { ...OPTIONS, minimumCalls: 20 }));
      const changes = [];
      await Promise.all(
        breakers.map((breaker) => breaker.on('change', (state) => changes.push(state)).ready()),
      );
      for (let call = 0; call < 400; call++) {
        await (draws.next().value === 0 ? fail : succeed)(breakers[Math.floor(call / burst) % width]);
        if (call % pauseEvery === 0) await new Promise(setImmediate).then(() => clock.advance(20));
      }
      await quiet();
      expect(changes).toEqual([]);
    });
    await fc.assert(property, { numRuns: 30 });
  });

  test('a storm of failures is joined into a few reports, none lost', async () => {
    const { breakers, clients, quiet, operate } = await breakerFleet(1, { failureRate: 100 });
    await succeed(breakers[0]);
    await repeat(5000, fail, breakers[0]);
    expect(clients[0].stats.pending).toBe(32);
    await quiet();
    expect(await operate('show')).toMatchObject({ calls: 5001, failures: 5000 });
  });
});

describe('half-open', () => {
  test('of 100 callers, exactly as many run as there are probes, and their success closes the fleet', async () => {
    const { breakers, trip, pass, quiet, states } = await breakerFleet(10);
    await trip();
    await pass(9999);
    expect(new Set(await states())).toEqual(new Set(['open']));
    await pass(1);
    expect(new Set(await states())).toEqual(new Set(['half-open']));
    const calls = times(100, (index) => hang(breakers[index % 10]));
    await quiet();
    const probes = calls.filter(({ hasStarted }) => hasStarted);
    expect(probes).toHaveLength(2);
    probes[0].succeed();
    await quiet();
    expect(await succeed(breakers[5])).toBe(OPEN);
    probes[1].succeed();
    expect((await Promise.all(calls.map(({ outcome }) => outcome))).filter((it) => it === OPEN)).toHaveLength(
      98,
    );
    expect(new Set(await states())).toEqual(new Set(['closed']));
  });

  test('the permit of a probe that hangs comes back at the end of its lease', async () => {
    const { breakers, trip, pass, states } = await breakerFleet(2, { probes: 1, probeLease: '5s' });
    await trip();
    await pass('10s');
    hang(breakers[0]);
    await pass(4999);
    expect(await succeed(breakers[1])).toBe(OPEN);
    await pass(1);
    expect([await succeed(breakers[1]), await states()]).toEqual(['ok', ['closed', 'closed']]);
  });

  test('a probe that outlives its lease still closes it', async () => {
    const { breakers, trip, pass, states } = await breakerFleet(1, { probes: 1, probeLease: '5s' });
    await trip();
    await pass('10s');
    const probe = hang(breakers[0]);
    await pass('6s');
    probe.succeed();
    expect([await probe.outcome, await states()]).toEqual(['ok', ['closed']]);
  });

  test('the permit of a holder that is gone comes back at once', async () => {
    const { breakers, trip, pass, quiet, cut } = await breakerFleet(2, { probes: 1 }, { proxied: true });
    await trip();
    await pass('10s');
    hang(breakers[0]);
    await quiet();
    expect(await succeed(breakers[1])).toBe(OPEN);
    await cut();
    await expect.poll(() => succeed(breakers[1])).toBe('ok');
  });

  test('the permit of a probe whose error is ignored comes back', async () => {
    const { breakers, trip, pass, states } = await breakerFleet(2, {
      probes: 1,
      isFailure: (error) => error !== 404,
    });
    await trip();
    await pass('10s');
    expect(await failureOf(breakers[0].run(() => Promise.reject(404)))).toBe(404);
    expect(await states()).toEqual(['half-open', 'half-open']);
    expect([await succeed(breakers[1]), await states()]).toEqual(['ok', ['closed', 'closed']]);
  });

  test('a result counts only towards the state in which its call began', async () => {
    const { breakers, trip, pass, quiet, states, operate } = await breakerFleet(2, { probes: 1 });
    const [good, bad, worse] = times(3, () => hang(breakers[1]));
    await trip();
    await pass('10s');
    good.succeed();
    bad.fail();
    expect(await states()).toEqual(['half-open', 'half-open']);
    await succeed(breakers[0]).then(quiet);
    worse.fail();
    await quiet();
    expect(await operate('show')).toMatchObject({ state: 'closed', calls: 0 });
  });

  test('the open time doubles to its cap, and returns to its base after a healthy spell', async () => {
    const { breakers, trip, pass, quiet, operate } = await breakerFleet(1, { probes: 1, maxOpenFor: '35s' });
    const openMs = async () => (await quiet(), (await operate('show')).retryAfterMs);
    const spans = [];
    await trip();
    for (const probe of [fail, fail, fail, succeed]) {
      spans.push(await openMs());
      await pass(spans.at(-1));
      await probe(breakers[0]);
    }
    await quiet().then(trip);
    spans.push(await openMs());
    await pass('35s');
    await succeed(breakers[0]);
    await pass('35s').then(trip);
    expect([...spans, await openMs()]).toEqual([10_000, 20_000, 35_000, 35_000, 35_000, 10_000]);
  });
});

describe('a quorum of 2', () => {
  test('one client in five opens for itself, and a second opens the fleet', async () => {
    const { breakers, states, operate } = await breakerFleet(5, { quorum: 2 });
    for (const breaker of breakers.slice(2)) await repeat(50, succeed, breaker);
    await repeat(10, fail, breakers[0]);
    expect(await states()).toEqual(['open', 'closed', 'closed', 'closed', 'closed']);
    expect(await operate('show')).toMatchObject({ state: 'closed', clientsOpenAlone: 1 });
    await repeat(4, fail, breakers[1]);
    expect(new Set(await states())).toEqual(new Set(['open']));
  });

  test('a client that has recovered by itself counts no more', async () => {
    const { breakers, trip, pass, states } = await breakerFleet(3, { quorum: 2 });
    await trip();
    await pass('10s');
    expect(await repeat(2, succeed, breakers[0])).toEqual(['ok', 'ok']);
    await repeat(4, fail, breakers[1]);
    expect(await states()).toEqual(['closed', 'open', 'closed']);
  });

  test('a client that probes alone waits out its pause without asking, and then opens the fleet again', async () => {
    const { breakers, clients, pass, quiet, operate } = await breakerFleet(2, { quorum: 2 });
    for (const breaker of breakers) await repeat(2, fail, breaker);
    await pass('10s');
    await fail(breakers[0]).then(quiet);
    const before = clients[0].stats.calls;
    expect([await repeat(3, fail, breakers[0]), clients[0].stats.calls]).toEqual([
      [OPEN, OPEN, OPEN],
      before,
    ]);
    await pass('10s');
    await fail(breakers[0]).then(quiet);
    expect(await operate('show')).toMatchObject({ state: 'open', trips: 2 });
  });

  test("one client's failed probes do not keep the fleet open", async () => {
    const { breakers, pass, quiet, states } = await breakerFleet(2, { quorum: 2 });
    for (const breaker of breakers) await repeat(2, fail, breaker);
    await pass('10s');
    expect([await fail(breakers[0]), await quiet(), await fail(breakers[0])]).toEqual([
      'failed',
      undefined,
      OPEN,
    ]);
    await repeat(2, succeed, breakers[1]);
    expect(await states()).toEqual(['closed', 'closed']);
  });
});

describe('coming and going', () => {
  test("a new process's first call already meets the open breaker", async () => {
    const { server, trip } = await breakerFleet(1);
    await trip();
    expect(await succeed(clientOf(server.url).scope('shop').breaker('payments', OPTIONS))).toBe(OPEN);
  });

  test('the newest options win and keep the counts, even when an older client rejoins', async () => {
    const { shops, breakers, pass, quiet, operate, cut, reconnect } = await breakerFleet(
      2,
      {},
      { proxied: true },
    );
    await repeat(3, fail, breakers[0]);
    await pass('5s');
    shops[1].breaker('payments', { ...OPTIONS, minimumCalls: 8 });
    await quiet().then(cut).then(reconnect);
    expect(await operate('show')).toMatchObject({ minimumCalls: 8, failures: 3, clients: 2 });
    expect(await repeat(6, fail, breakers[0])).toEqual([...times(5, () => 'failed'), OPEN]);
  });

  test('an unused breaker is freed on both sides, and works again when it is called', async () => {
    const { shops, clients, breakers, pass, operate, trip, sider } = await breakerFleet(
      1,
      {},
      { timeout: '1h', patience: '1h' },
    );
    const minutes = async (count) => {
      for (let minute = 0; minute < count; minute++) await pass('1m');
    };
    const watched = shops[0].breaker('watched').on('open', () => {});
    await minutes(12);
    expect([clients[0].stats.breakers, await operate('show')]).toEqual([1, null]);
    expect((await sider.send('breaker list')).map((row) => `${row[1]}`)).toEqual(['watched']);
    watched.removeAllListeners();
    await minutes(1);
    expect(clients[0].stats.breakers).toBe(0);
    await trip();
    expect([breakers[0].state, (await operate('show')).state]).toEqual(['open', 'open']);
  });

  test('clearing the entry or its scope starts it afresh in every client', async () => {
    const { shop, trip, states } = await breakerFleet(2);
    for (const clear of [() => shop.clear('payments'), () => shop.clearAll()]) {
      await trip();
      expect(await states()).toEqual(['open', 'open']);
      await clear();
      expect(await states()).toEqual(['closed', 'closed']);
    }
  });
});

describe('an operator', () => {
  test('holds it open until released', async () => {
    const { breakers, operate, pass, states } = await breakerFleet(2);
    expect(await operate('open')).toMatchObject({ state: 'open', held: 1, clients: 2 });
    await pass('40s');
    expect(await failureOf(breakers[0].run(() => {}))).toMatchObject({
      message: 'the breaker "payments" in scope "shop" is held open',
      retryAfterMs: 10_000,
    });
    await operate('release');
    expect(await states()).toEqual(['closed', 'closed']);
  });

  test('holds it closed whatever fails, and releasing what is not held changes nothing', async () => {
    const { breakers, operate, trip, states } = await breakerFleet(2, { quorum: 2 });
    await trip();
    await operate('close');
    expect(await states()).toEqual(['closed', 'closed']);
    for (const breaker of breakers)
      expect(new Set(await repeat(10, fail, breaker))).toEqual(new Set(['failed']));
    expect(await states()).toEqual(['closed', 'closed']);
    await operate('release').then(states);
    for (const breaker of breakers) await repeat(2, fail, breaker);
    await states();
    expect(await operate('release')).toMatchObject({ state: 'open', held: 0 });
  });

  test('lists those that are open first, by scope if asked', async () => {
    const { sider } = await breakerFleet(1);
    await sider.send('breaker open', 'other', 'mail');
    const list = async (...scope) =>
      (await sider.send('breaker list', ...scope)).map((row) => row.slice(0, 8).join(' '));
    expect(await list()).toEqual(['other mail open 1 0 0 0 0', 'shop payments closed 0 0 0 1 0']);
    expect(await list('shop')).toHaveLength(1);
    await sider.scope('other').clearAll();
    expect(await list('other')).toEqual([]);
  });
});
