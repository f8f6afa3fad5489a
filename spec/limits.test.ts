import { describe, expect, test } from 'vitest';
import { fleet, times } from './support/fleet.js';
import { admitted, ALGORITHMS } from './support/limits.js';
import { ManualClock } from './support/manual-clock.js';
import { run } from './support/processes.js';
import { proxyTo } from './support/proxy.js';
import { clientOf, failureOf, sandbox, turn } from './support/sandbox.js';

test.for([
  ['gcra', 10_000, 50_000],
  ['sliding', 50_000, 60_000],
  ['fixed', 50_000, 50_000],
])(
  '%s refuses with a result, and admits a caller that waits as told',
  async ([algorithm, retryAfterMs, resetAfterMs]) => {
    const { shop, clock } = await sandbox();
    const api = shop.limiter('api', { limit: 3, per: '1m', algorithm });
    expect(await api.take('ada')).toMatchObject({
      allowed: true,
      remaining: 2,
      retryAfterMs: 0,
      degraded: false,
    });
    clock.advance('10s');
    await api.take('ada', { cost: 2 });
    const refusal = {
      allowed: false,
      remaining: 0,
      retryAfterMs,
      resetAfterMs,
      quotaIndex: 0,
      degraded: false,
    };
    expect([await api.take('ada'), await api.peek('ada'), (await api.take('bob')).allowed]).toEqual([
      refusal,
      refusal,
      true,
    ]);
    clock.advance(retryAfterMs - 1);
    expect((await api.take('ada')).allowed).toBe(false);
    clock.advance(1);
    expect((await api.take('ada')).allowed).toBe(true);
  },
);

test.for(ALGORITHMS)('%s: refund, block and reset, and an idle key frees itself', async (algorithm) => {
  const { shop, clock } = await sandbox();
  const api = shop.limiter('api', { limit: 5, per: '1m', algorithm });
  await api.take(7, { cost: 4 });
  expect((await api.refund('7')).remaining).toBe(2);
  await api.block(Buffer.from('7'), '5s');
  expect(await api.take(7)).toMatchObject({ allowed: false, remaining: 0, retryAfterMs: 5000 });
  clock.advance('5s');
  expect((await api.take(7)).remaining).toBe(1);
  expect((await api.refund(7, { cost: 99 })).remaining).toBe(5);
  await Promise.all([api.block(7, '1h'), api.reset(7)]);
  expect(await admitted(9, () => api.take(7))).toBe(5);
  expect((await failureOf(shop.get('api:7'))).message).toContain('is a limit');
  clock.advance('1m');
  expect(await shop.get('api:7')).toBe(null);
});

test('when the first of two quotas refuses, the second is not charged', async () => {
  const { shop, clock } = await sandbox();
  const perMinute = { limit: 100, per: '1m', algorithm: 'sliding' };
  const api = shop.limiter('api', [{ limit: 10, per: '1s' }, perMinute]);
  expect(await admitted(50, () => api.take('ada'))).toBe(10);
  expect((await api.peek('ada', { quota: perMinute })).remaining).toBe(90);
  for (let second = 1; second < 10; second++) {
    clock.advance('1s');
    await api.take('ada', { cost: 10 });
  }
  expect(await api.take('ada')).toMatchObject({ allowed: false, retryAfterMs: 51_000, quotaIndex: 1 });
});

test.for(ALGORITHMS)('%s: a key that changes tier keeps what it has used', async (algorithm) => {
  const { shop, clock } = await sandbox();
  const api = shop.limiter('api', { limit: 5, per: '1m', algorithm });
  expect(await admitted(9, () => api.take('ada'))).toBe(5);
  expect(await admitted(99, () => api.take('ada', { quota: { limit: 50, per: '1m', algorithm } }))).toBe(45);
  const { allowed, retryAfterMs } = await api.take('ada');
  expect([allowed, retryAfterMs <= 60_000]).toEqual([false, true]);
  clock.advance(retryAfterMs);
  expect((await api.take('ada')).allowed).toBe(true);
});

test('a key that is refused under a higher limit waits at that rate, not its old one', async () => {
  const { shop, clock } = await sandbox();
  const api = shop.limiter('api', { limit: 1, per: '1d' });
  const quota = { limit: 86_400, per: '1d', burst: 1 };
  await api.take('ada');
  expect(await api.take('ada', { quota })).toMatchObject({ allowed: false, retryAfterMs: 1000 });
  clock.advance('1s');
  expect((await api.take('ada', { quota })).allowed).toBe(true);
});

test('waiters that fit are admitted together, in order', async () => {
  const { shop, sider } = await sandbox();
  const api = shop.limiter('api', { limit: 60_000, per: '1d' });
  const order = [];
  await Promise.all(times(50_000, (index) => api.wait('ada').then(() => order.push(index))));
  expect(order).toEqual(times(50_000, Number));
  expect([sider.stats.calls < 10, (await api.peek('ada')).remaining]).toEqual([true, 10_000]);
});

test('an abort ends a wait at once though the server is silent, and what it then grants is given back', async () => {
  const { shop, shops, proxy } = await fleet(1, { proxied: true });
  const quota = { limit: 5, per: '1d' };
  const controller = new AbortController();
  const { signal } = controller;
  for (const socket of proxy.sockets) socket.pause();
  const waits = [
    shops[0].limiter('api', quota).wait('ada', { signal }),
    shops[0].acquire('job', { signal }),
  ].map(failureOf);
  await turn();
  controller.abort('enough');
  expect(await Promise.all(waits)).toEqual(['enough', 'enough']);
  for (const socket of proxy.sockets) socket.resume();
  for (let trips = 0; trips < 2; trips++) await shops[0].get('nothing');
  expect((await shop.limiter('api', quota).peek('ada')).remaining).toBe(5);
  expect(await shop.acquire('job')).not.toBe(null);
});

test('a key has a bounded number of periods in use', async () => {
  const { shop, clock } = await sandbox();
  const api = shop.limiter('api', { limit: 5, per: '1m' });
  const take = (per) => api.take('ada', { quota: { limit: 1, per } });
  expect(await admitted(32, (index) => take(index + 1))).toBe(32);
  expect((await failureOf(take(99))).code).toBe('TOO_MANY');
  clock.advance(1);
  expect((await take(99)).allowed).toBe(true);
});

test('limiters whose names and keys join to the same text stay apart', async () => {
  const { shop } = await sandbox();
  const pairs = [
    ['a:b', 'c'],
    ['a', 'b:c'],
    ['a\\', 'b:c'],
  ];
  expect(
    await admitted(3, (at) => shop.limiter(pairs[at][0], { limit: 1, per: '1m' }).take(pairs[at][1])),
  ).toBe(3);
});

test.for([
  [{ limit: 5, per: NaN }, /per must be a duration/],
  [{ limit: 5, per: -1 }, /per must be a duration/],
  [{ limit: 5, per: '1 month' }, /per must be a duration such as/],
  [{ limit: 5, per: Infinity }, /per must be at most/],
  [{ limit: 5, per: 0 }, /per must be longer than 0/],
  [{ limit: 5 }, /per must be/],
  [{ limit: '5', per: '1m' }, /limit must be a whole number/],
  [{ limit: 0, per: '1m' }, /limit must be a whole number from 1/],
  [{ limit: 1, per: '365d', burst: 1000 }, /refill/],
  [{ limit: 5, per: '1m', burst: 2, algorithm: 'fixed' }, /burst goes only with gcra/],
  [{ limit: 5, per: '1m', algorithm: 'leaky' }, /algorithm must be one of/],
  [{ limit: 5, per: '1m', onUnavailable: 'open' }, /onUnavailable must be one of/],
  [{ points: 5, duration: 60 }, /unknown option "points"/],
  [[], /1 to 8 quotas/],
  [times(2, () => ({ limit: 5, per: '1m' })), /same algorithm and period/],
  [undefined, /a quota must be like/],
])('%o is refused at construction', async ([quota, pattern]) => {
  const { shop } = await sandbox();
  expect(() => shop.limiter('api', quota)).toThrow(pattern);
});

test('a call that is wrong is an error, not a refusal or a fallback', async () => {
  const { shop, sider } = await sandbox();
  const api = shop.limiter('api', { limit: 100, per: '1m', burst: 5, onUnavailable: 'allow' });
  await shop.keep('api:taken', 'v');
  for (const [call, pattern] of [
    [() => api.take('ada', { cost: 6 }), /can never fit/],
    [() => api.wait('ada', { cost: 6 }), /can never fit/],
    [() => sider.send('limit take', 'shop', 'k', '5/1m', 6), /can never fit/],
    [() => api.take('ada', { cost: -1 }), /cost must be/],
    [() => api.take(undefined), /key must be/],
    [() => api.take(NaN), /key must be/],
    [() => api.block('ada', 0), /longer than 0/],
    [() => api.take('taken'), /is a keep, not a limit/],
    [() => api.reset('taken'), /is a keep, not a limit/],
  ]) {
    expect((await failureOf(call())).message).toMatch(pattern);
  }
});

test('four processes that race on one key are admitted exactly the limit', async () => {
  const { server } = await sandbox();
  const program = `
    const sider = require('sider-client').createClient(process.argv[1], { timeout: '50s', patience: '50s' });
    const limiters = ${JSON.stringify(ALGORITHMS)}.map((algorithm) => sider.scope('shop').limiter(algorithm, { limit: 1000, per: '1h', algorithm }));
    (async () => {
      const start = sider.scope('shop');
      if ((await start.count('ready')) === 4) for (let racer = 0; racer < 4; racer++) start.queue('go', '');
      await start.dequeue('go', { wait: '1m' });
      const counts = limiters.map(() => 0);
      for (let call = 0; call < 500; call++) await Promise.all(limiters.map(async (it, at) => (await it.take('key')).allowed && counts[at]++));
      console.log(JSON.stringify(counts));
      await sider.close();
    })();`;
  const outputs = await Promise.all(times(4, () => run(process.execPath, ['-e', program, server.url])));
  const counts = outputs.map(({ stdout }) => JSON.parse(stdout));
  expect(ALGORITHMS.map((_, at) => counts.reduce((sum, each) => sum + each[at], 0))).toEqual([
    1000, 1000, 1000,
  ]);
});

describe('wait', () => {
  test('admits callers in order as the limit allows, and an abort gives up only its own place', async () => {
    const { shops, clients, pass } = await fleet(1);
    const api = shops[0].limiter('api', { limit: 2, per: '1s', burst: 1 });
    const controller = new AbortController();
    const order = [];
    for (const name of 'abcd') {
      void api.wait('key', name === 'b' ? { signal: controller.signal } : {}).then(
        () => order.push(name),
        (reason) => order.push(reason),
      );
    }
    await pass(499);
    controller.abort('b left');
    await pass(0);
    expect(order).toEqual(['a', 'b left']);
    await pass(1);
    expect(order.at(-1)).toBe('c');
    await pass(0);
    await clients[0].close().then(turn);
    expect(order.at(-1).code).toBe('CLOSED');
  });

  test('notices a reset within a second', async () => {
    const { shops, quiet, pass } = await fleet(1);
    const api = shops[0].limiter('api', { limit: 1, per: '1d' });
    await api.take('key');
    const waited = api.wait('key');
    await quiet().then(() => api.reset('key'));
    await pass('1s');
    expect((await waited).allowed).toBe(true);
  });
});

describe('while the server is away', () => {
  test('a service that starts meanwhile falls back at once, and shares when the server is back', async () => {
    const { server, shop: direct } = await sandbox();
    const proxy = Object.assign(await proxyTo(server.port), { isDown: true });
    const clock = new ManualClock();
    const sider = clientOf(proxy.url, { clock });
    const quota = { limit: 3, per: '1m' };
    const limiter = (onUnavailable) => sider.scope('shop').limiter('api', [quota], { onUnavailable });
    // The clock stands still, so a call that waited for its timeout would never end.
    const results = await Promise.all(times(4, () => limiter().take('ada')));
    expect(results.map(({ allowed, degraded }) => [allowed, degraded])).toEqual([
      ...times(3, () => [true, true]),
      [false, true],
    ]);
    expect(await limiter('allow').take('ada')).toMatchObject({ allowed: true, degraded: true });
    expect(await limiter('deny').take('bob')).toMatchObject({
      allowed: false,
      retryAfterMs: 1000,
      degraded: true,
    });
    expect([await limiter().reset('ada'), await limiter().block('bob', '1h')]).toEqual(
      times(2, () => ({ degraded: true })),
    );
    expect([(await limiter().peek('ada')).remaining, (await limiter().take('bob')).allowed]).toEqual([
      3,
      false,
    ]);
    proxy.heal();
    await expect.poll(() => (clock.advance(10), sider.status)).toBe('connected');
    await direct.limiter('api', quota).take('ada');
    expect(await limiter().take('ada')).toMatchObject({ remaining: 1, degraded: false });
  });

  test('a silent server costs one timeout, and each call is counted once', async () => {
    const { shops, proxy, clock, cut } = await fleet(1, { proxied: true, timeout: '2s' });
    const api = shops[0].limiter('api', { limit: 3, per: '1h' });
    proxy.replyBudget = 0;
    const first = api.take('ada');
    await turn();
    clock.advance('2s');
    expect(await first).toMatchObject({ remaining: 2, degraded: true });
    expect((await api.take('ada')).remaining).toBe(1);
    await cut();
    expect((await api.peek('ada')).remaining).toBe(1);
  });

  test('the fallback forgets idle keys past its bound, and keeps a busy one', async () => {
    const { shops, cut } = await fleet(1, { proxied: true });
    const api = shops[0].limiter('api', { limit: 1, per: '1h' });
    await cut();
    await api.take('idle');
    let busyAdmitted = 0;
    for (let thousand = 0; thousand < 21; thousand++) {
      busyAdmitted += await admitted(1, () => api.take('busy'));
      await admitted(1000, (index) => api.take(`${thousand} ${index}`));
    }
    expect([busyAdmitted, (await api.take('idle')).allowed]).toEqual([1, true]);
  });
});
