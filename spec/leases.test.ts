import { describe, expect, test } from 'vitest';
import { MAX_LEASED_KEYS } from '../clients/typescript/src/limit/busy-keys.js';
import { LIMIT_LEASE } from '../protocol/commands/index.js';
import { fleet, times } from './support/fleet.js';
import { admitted, admittedInTurn, ALGORITHMS, decisionCounts } from './support/limits.js';
import { olderServer } from './support/older-server.js';
import { clientOf, failureOf, sandbox, turn } from './support/sandbox.js';

/** The first client leases, and `plain` is the same limiter without leases, in a client of its own. */
async function leasing(quota, options) {
  const box = await fleet(2, options);
  const [api, other] = box.shops.map((shop) =>
    shop.limiter('api', quota, { lease: true, onUnavailable: 'deny' }),
  );
  const plain = box.shop.limiter('api', quota);
  const free = async () => (await box.quiet(), (await plain.peek('ada')).remaining);
  const callsIn = async (work) => {
    const before = box.clients[0].stats.calls;
    await work();
    return box.clients[0].stats.calls - before;
  };
  return { ...box, api, other, plain, free, callsIn };
}

describe.for(ALGORITHMS)('%s', (algorithm) => {
  const quota = { limit: 10_000, per: '100d', algorithm };

  test('a busy key is decided in the process, and close() hands back what is left', async () => {
    const { api, free, callsIn, clients } = await leasing(quota);
    const calls = await callsIn(async () =>
      expect(await admittedInTurn(1000, () => api.take('ada', { cost: 2 }))).toBe(1000),
    );
    expect([calls < 25, (await free()) < 8000]).toEqual([true, true]);
    await clients[0].close();
    expect(await free()).toBe(8000);
  });

  test('a lease that has ended is reported, and its key is forgotten once it is quiet', async () => {
    const { api, free, pass, clients } = await leasing(quota);
    await admittedInTurn(100, () => api.take('ada'));
    await pass('600ms');
    expect([await free(), clients[0].stats.leases]).toEqual([9900, 1]);
    await pass('600ms');
    expect(clients[0].stats.leases).toBe(0);
  });

  test('leased and plain takes on one key are together admitted exactly the limit', async () => {
    const { api, other, plain } = await leasing({ ...quota, limit: 500 });
    const counts = await Promise.all(
      [api, other, plain].map((limiter) => admittedInTurn(600, () => limiter.take('ada'))),
    );
    expect(counts[0] + counts[1] + counts[2]).toBe(500);
  });

  test('a burst of concurrent takes gets the whole limit, in order', async () => {
    const { api } = await leasing({ ...quota, limit: 5000 });
    const results = await Promise.all(times(10_000, () => api.take('ada')));
    expect(results.filter(({ allowed }) => allowed)).toHaveLength(5000);
    expect(results.slice(0, 4000).every(({ allowed }) => allowed)).toBe(true);
  });

  test('a holder that is cut off stops spending, and its lease is charged whole', async () => {
    const { api, free, cut, pass } = await leasing(quota, { proxied: true });
    await admittedInTurn(100, () => api.take('ada'));
    const freeBefore = await free();
    await cut();
    expect(await api.take('ada')).toMatchObject({ allowed: false, degraded: true });
    await pass('2s');
    expect([await free(), freeBefore < 9900]).toEqual([freeBefore, true]);
  });

  test('a refund goes back to the key', async () => {
    const { api, free, clients } = await leasing(quota);
    await admittedInTurn(100, () => api.take('ada'));
    for (const cost of [1, 60]) await api.refund('ada', { cost });
    await clients[0].close();
    expect(await free()).toBe(9961);
  });

  test('frequent refunds keep the lease, and are exact', async () => {
    const { api, free, callsIn, clients } = await leasing(quota);
    const calls = await callsIn(() =>
      admittedInTurn(1000, async (call) => {
        const result = await api.take('ada');
        if (call % 2 === 1) await api.refund('ada');
        return result;
      }),
    );
    expect(calls).toBeLessThan(algorithm === 'sliding' ? 1050 : 50);
    await clients[0].close();
    expect(await free()).toBe(9500);
  });

  test("a client's own lease does not count against its peek, or its take with another quota", async () => {
    const { api, quiet } = await leasing(quota);
    await admittedInTurn(100, () => api.take('ada')).then(quiet);
    expect(await api.peek('ada', { cost: 9900 })).toMatchObject({ allowed: true, remaining: 9900 });
    await admittedInTurn(100, () => api.take('ada')).then(quiet);
    const result = await api.take('ada', { quota: { ...quota, limit: 201 } });
    expect(result).toMatchObject({ allowed: true, remaining: 0 });
  });

  test('a flood on one key stops reaching the server, and a caller that waits as told is admitted', async () => {
    const { api, callsIn, pass } = await leasing({ limit: 5, per: '1m', algorithm });
    expect(
      await callsIn(async () => expect(await admittedInTurn(2000, () => api.take('ada'))).toBe(5)),
    ).toBeLessThan(10);
    await pass(300);
    const { retryAfterMs } = await api.take('ada');
    expect(retryAfterMs).toBe((algorithm === 'gcra' ? 12_000 : 60_000) - 300);
    await pass(retryAfterMs);
    expect((await api.take('ada')).allowed).toBe(true);
  });
});

const QUOTA = { limit: 10_000, per: '100d' };

test('a quiet key is never leased', async () => {
  const { api, free, pass, clients } = await leasing(QUOTA);
  for (let round = 1; round <= 4; round++) {
    await admittedInTurn(7, () => api.take('ada'));
    expect([await free(), clients[0].stats.leases]).toEqual([10_000 - 7 * round, 0]);
    await pass('500ms');
  }
});

test('a paused holder spends nothing late', async () => {
  const { api, clock, quiet, callsIn } = await leasing(QUOTA);
  await admittedInTurn(10, () => api.take('ada'));
  await quiet();
  expect(await callsIn(() => api.take('ada'))).toBe(0);
  clock.jump('499ms');
  expect(await callsIn(() => api.take('ada'))).toBe(1);
});

test('a block and a reset reach a holder by push', async () => {
  const { api, plain, quiet } = await leasing({ ...QUOTA, limit: 200 });
  await admittedInTurn(50, () => api.take('ada'));
  await plain.block('ada', '1h').then(quiet);
  expect(await api.take('ada')).toMatchObject({ allowed: false, retryAfterMs: 3_600_000 });
  await plain.reset('ada').then(quiet);
  expect(await admittedInTurn(300, () => api.take('ada'))).toBe(200);
});

test("a client's own calls on a leased key take effect in order", async () => {
  const { api } = await leasing({ ...QUOTA, limit: 100 });
  const before = admitted(30, () => api.take('ada'));
  void api.block(Buffer.from('ada'), '1h');
  const blocked = admitted(30, () => api.take('ada'));
  void api.reset('ada');
  expect([await before, await blocked, await admittedInTurn(200, () => api.take('ada'))]).toEqual([
    30, 0, 100,
  ]);
});

test('a refusal that a refund has overtaken is not remembered', async () => {
  const { api } = await leasing({ ...QUOTA, limit: 7 });
  await admittedInTurn(7, () => api.take('ada'));
  const [refused] = await Promise.all([api.take('ada'), api.refund('ada')]);
  expect([refused.allowed, (await api.take('ada')).allowed]).toEqual([false, true]);
});

test('several quotas all hold, and a take with another quota is exact', async () => {
  const perDay = { limit: 300, per: '1d', algorithm: 'sliding' };
  const { api, pass } = await leasing([{ limit: 200, per: '1s', algorithm: 'fixed' }, perDay]);
  expect(await admittedInTurn(500, () => api.take('ada'))).toBe(200);
  await pass('1s');
  expect(await admittedInTurn(500, () => api.take('ada'))).toBe(100);
  expect(await api.take('ada')).toMatchObject({ allowed: false, quotaIndex: 1 });
  expect(await admittedInTurn(50, () => api.take('ada', { quota: { ...perDay, limit: 310 } }))).toBe(10);
});

test('wait spends from a lease, and is paced once the quota is used up', async () => {
  const { api, callsIn, pass } = await leasing({ limit: 1000, per: '1000s' });
  const waitInTurn = async (count) => expect(await admittedInTurn(count, () => api.wait('ada'))).toBe(count);
  expect(await callsIn(() => waitInTurn(500))).toBeLessThan(30);
  await waitInTurn(500);
  let isAdmitted = false;
  void api.wait('ada').then(() => (isAdmitted = true));
  await pass(999);
  expect(isAdmitted).toBe(false);
  await pass(1);
  expect(isAdmitted).toBe(true);
});

test('the metrics count the decisions that were made in the process', async () => {
  const { server, clock } = await sandbox({ http: true });
  const sider = clientOf(server.url, { clock });
  const api = sider.scope('shop').limiter('api', { ...QUOTA, limit: 700, lease: true });
  await admitted(500, () => api.take('ada'));
  await admittedInTurn(500, () => api.take('ada'));
  await sider.close();
  expect(await decisionCounts(server)).toEqual({ 'api admitted': 700, 'api refused': 300 });
});

test('a client leases a bounded number of keys, and takes the others plainly', async () => {
  const { api, clients } = await leasing(QUOTA);
  const keys = MAX_LEASED_KEYS + 10;
  expect(await admitted(8 * keys, (call) => api.take(Math.floor(call / 8)))).toBe(8 * keys);
  expect(clients[0].stats.leases).toBe(MAX_LEASED_KEYS);
});

test('with an older server, a client asks once and goes on with plain takes', async () => {
  const { server, shop, clock } = await sandbox();
  const older = await olderServer(server.port);
  const api = clientOf(older.url, { clock })
    .scope('shop')
    .limiter('api', { ...QUOTA, limit: 100, lease: true });
  expect(await admitted(50, () => api.take('ada'))).toBe(50);
  expect((await shop.limiter('api', { ...QUOTA, limit: 100 }).peek('ada')).remaining).toBe(50);
  expect([await admittedInTurn(100, () => api.take('ada')), older.unknownCommands]).toEqual([50, 1]);
});

test('a grant that arrives after its lease was given up is not spent', async () => {
  const { api, quiet, free } = await leasing({ ...QUOTA, limit: 100 });
  const takes = admitted(8, () => api.take('ada'));
  const blocked = api.block('ada', '1h');
  await takes;
  expect((await api.take('ada')).allowed).toBe(false);
  await blocked.then(quiet).then(turn);
  expect(await free()).toBe(0);
});

test('wrong calls are errors under a lease too', async () => {
  const { api, shop, sider } = await leasing(QUOTA);
  await shop.keep('api:taken', 'v');
  const errors = await Promise.all(times(20, () => failureOf(api.take('taken'))));
  expect(new Set(errors.map(({ code }) => code))).toEqual(new Set(['WRONG_TYPE']));
  expect(() => shop.limiter('api', { ...QUOTA, lease: '1s' })).toThrow('lease must be true or false');
  const ask = (spends, costs) =>
    failureOf(sider.call(LIMIT_LEASE, 'shop', 'k', '5/1m', 1, spends, 0, costs, 1, 0, 500, 0, 0));
  expect((await ask(Buffer.of(1), '')).message).toContain('pairs');
  expect((await ask('', Buffer.of(1, 6))).message).toContain('can never fit');
  expect((await ask('', Buffer.alloc(5000))).code).toBe('TOO_MANY');
  expect(await shop.get('k')).toBe(null);
});
