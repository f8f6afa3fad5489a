import { expect, test } from 'vitest';
import { createLimiters } from '../clients/typescript/src/index.js';
import { hashKey } from '../protocol/rules/limit/key-forms.js';
import { fleet, times } from './support/fleet.js';
import { listed } from './support/jobs.js';
import { admitted, admittedInTurn, ALGORITHMS } from './support/limits.js';
import { failureOf, sandbox } from './support/sandbox.js';
import { FRAMEWORKS, perMinute, site } from './support/sites.js';

const hourly = (limit, more) => ({ limit, per: '1h', ...more });

test.for(ALGORITHMS)(
  "under %s, a key's override wins over its limiter's, and that over the caller's quota",
  async (algorithm) => {
    const { shop, sider, clock } = await sandbox();
    const api = shop.limiter('api', hourly(3, { algorithm }));
    await api.take('acme', { cost: 3 });
    await api.override('acme', hourly(10, { algorithm }), { for: '1s' });
    await api.override('*', hourly(5, { algorithm }));
    const others = [shop.limiter('ap', hourly(3)), sider.scope('bank').limiter('api', hourly(3))];
    const counts = [
      () => api.take('acme'),
      () => api.take('bo', { quota: hourly(99) }),
      ...others.map((other) => () => other.take('acme')),
    ];
    expect(await Promise.all(counts.map((take) => admitted(20, take)))).toEqual([7, 5, 3, 3]);
    await api.reset('acme');
    expect(await api.peek('acme')).toMatchObject({
      remaining: 10,
      override: { limit: 10, perMs: 3_600_000, algorithm },
    });
    clock.advance('1s');
    expect((await api.peek('acme')).remaining).toBe(5);
    expect([await api.lift('acme'), await api.lift('*'), await shop.overrides()]).toEqual([false, true, []]);
    expect(await api.take('acme')).not.toHaveProperty('override');
  },
);

test('an override applies to takeAll, refund, RESP and CL.THROTTLE, and a block still wins', async () => {
  const { shop, resp } = await sandbox();
  const [api, ip] = ['api', 'ip'].map((name) => shop.limiter(name, hourly(2)));
  await api.override('k', [{ limit: 99, per: '1d' }, hourly(6)]);
  const { results } = await shop.takeAll([
    { limiter: ip, key: 'k' },
    { limiter: api, key: 'k', cost: 2 },
  ]);
  expect(
    results.map(({ remaining, quotaIndex, override }) => [remaining, quotaIndex, override?.limit]),
  ).toEqual([
    [1, 0, undefined],
    [4, 0, 6],
  ]);
  expect((await api.refund('k')).remaining).toBe(5);
  const [limit, , throttle] = await (
    await resp()
  ).askAll('limit shop api:k 1 1h', 'select shop', 'cl.throttle api:k 0 1 60 2');
  expect([limit.length, limit[1], throttle.slice(0, 3)]).toEqual([4, 4, [0, 6, 2]]);
  await api.block('k', '1m');
  expect((await api.take('k')).allowed).toBe(false);
});

test.for(ALGORITHMS)(
  'under %s, a cost that is too large for an override is refused, and is no error',
  async (algorithm) => {
    const { shop } = await sandbox();
    const [api, ip] = ['api', 'ip'].map((name) => shop.limiter(name, hourly(99)));
    await api.override('*', hourly(2, { algorithm }));
    expect(await api.take('k', { cost: 3 })).toMatchObject({
      allowed: false,
      remaining: 2,
      retryAfterMs: 3_600_000,
    });
    expect(
      (
        await shop.takeAll([
          { limiter: ip, key: 'k' },
          { limiter: api, key: 'k', cost: 3 },
        ])
      ).allowed,
    ).toBe(false);
    expect([
      await admitted(20, () => shop.limiter('api', hourly(99, { lease: true })).take('k', { cost: 3 })),
      await ip.show('k'),
    ]).toEqual([0, null]);
  },
);

test("waiters and workers never ask for more at once than the caller's own quota allows", async () => {
  const { shop } = await sandbox();
  const api = shop.limiter('api', hourly(2));
  await api.override('*', hourly(100));
  expect(await admitted(30, () => api.wait('k'))).toBe(30);
  const [mail, done] = [shop.jobs('mail'), []];
  await Promise.all(times(20, (n) => mail.add(n)));
  mail.work(({ data }) => done.push(data), { concurrency: 20, limiter: api });
  await expect.poll(() => done.length).toBe(20);
});

test.for(['k', '*'])(
  'an override of %s ends the leases and the remembered refusals of every client',
  async (key) => {
    const { shops, shop, quiet, clients } = await fleet(2);
    const limiters = shops.map((each) => each.limiter('api', hourly(1000, { lease: true })));
    const takeEach = async (count) =>
      (await admittedInTurn(count, () => limiters[0].take('k'))) +
      (await admittedInTurn(count, () => limiters[1].take('k')));
    const operator = shop.limiter('api', hourly(1));
    expect(await takeEach(20)).toBe(40);
    await quiet();
    expect([clients[0].stats.leases, (await operator.show('k')).leased > 0]).toEqual([1, true]);
    await operator.override(key, hourly(45));
    await quiet();
    expect([await operator.show('k'), await takeEach(20)]).toMatchObject([{ used: 40, leased: 0 }, 5]);
    await operator.override(key, hourly(500));
    await quiet();
    expect([await takeEach(20), (await limiters[0].take('k')).override.limit]).toEqual([40, 500]);
    await operator.lift(key);
    await quiet();
    expect([(await operator.show('k')).used, (await limiters[0].take('k')).override]).toEqual([
      86,
      undefined,
    ]);
  },
);

test.for(Object.keys(FRAMEWORKS).slice(0, 2))(
  'in %s, a hashed key is overridden by its plain form, and the headers show that',
  async (framework) => {
    const { get, shop } = await site(framework, {
      rules: [{ name: 'api', key: { header: 'x-key' }, quota: [perMinute(1), hourly(9)] }],
    });
    const api = shop.limiter('api', perMinute(1));
    const headersOf = async (key) => (await get('/login', { 'x-key': key })).headers;
    await api.override('sk_1', hourly(50));
    await api.override('sk_2', hourly(60), { hash: true });
    expect(await headersOf('sk_1')).toMatchObject({
      'ratelimit-policy': '"api";q=50;w=3600',
      ratelimit: '"api";r=49;t=72',
      'x-ratelimit-limit': '50',
    });
    expect([(await headersOf('sk_2'))['x-ratelimit-limit'], (await api.show('sk_2')).used]).toEqual([
      '60',
      1,
    ]);
    expect([await api.lift(hashKey('sk_1')), await api.lift('sk_2')]).toEqual([true, true]);
    expect([
      (await headersOf('sk_2'))['x-ratelimit-limit'],
      JSON.stringify(await listed(shop.events())).includes('sk_2'),
    ]).toEqual(['1', false]);
  },
);

test("a key's use, quota, block and override are shown without its quota being given", async () => {
  const { shop, clock } = await sandbox();
  const quotas = {
    gcra: hourly(10),
    burst: hourly(10, { burst: 4 }),
    fixed: hourly(5, { algorithm: 'fixed' }),
    sliding: hourly(6, { algorithm: 'sliding' }),
  };
  const api = shop.limiter('api', hourly(1));
  for (const [key, quota] of Object.entries(quotas))
    for (const cost of [1, 2]) await api.take(key, { quota, cost });
  await Promise.all([shop.keep('api:value', 'x'), shop.count('api:counter'), api.block('blocked', '1m')]);
  await api.override('gcra', hourly(20), { for: '1m', reason: 'launch' });
  await api.override('idle', hourly(30));
  clock.advance('1s');
  const rows = (await listed(shop.limits())).map(({ key, used, quota, remaining, blockedMs, override }) => [
    key,
    used,
    quota,
    remaining,
    blockedMs,
    override,
  ]);
  expect(rows.sort()).toEqual([
    ['api:blocked', 0, null, 0, 59_000, null],
    ['api:burst', 3, '10/1h:burst=4', 1, 0, null],
    ['api:fixed', 3, '5/1h:fixed', 2, 0, null],
    ['api:gcra', 3, '10/1h', 17, 0, '20/1h'],
    ['api:idle', 0, null, 30, 0, '30/1h'],
    ['api:sliding', 3, '6/1h:sliding', 3, 0, null],
  ]);
  expect(await api.show('gcra')).toMatchObject({
    overrideKey: 'api:gcra',
    overrideLeftMs: 59_000,
    overrideUser: 'default',
    overrideReason: 'launch',
  });
  expect([
    (await listed(shop.limits({ match: '*i*d*e' }))).map(({ key }) => key),
    await api.show('absent'),
  ]).toEqual([['api:idle'], null]);
});

test("clearing a key keeps its override, and clearing a scope lifts that scope's", async () => {
  const { shop, sider } = await sandbox();
  for (const name of ['shop', 'bank']) await sider.send('limit override', name, 'api:k', '5/1m');
  const scopes = async () => (await sider.send('limit overrides')).map(([scope]) => String(scope));
  await shop.clear('api:k');
  expect(await scopes()).toEqual(['bank', 'shop']);
  await shop.clearAll();
  expect(await scopes()).toEqual(['bank']);
  await sider.send('flushall');
  expect(await scopes()).toEqual([]);
});

test('a bad override says why, and changes nothing', async () => {
  const { shop, sider } = await sandbox();
  const api = shop.limiter('api', hourly(1));
  const calls = [
    sider.send('limit override', 'shop', 'api:k', '100'),
    api.override('k'.repeat(1025), hourly(5)),
    api.override('k', hourly(5), { ttl: '1h' }),
    api.override('k', hourly(5), { reason: 'x'.repeat(256) }),
    createLimiters().limiter('api', hourly(1)).override('k', hourly(5)),
  ];
  expect((await Promise.all(calls.map(failureOf))).map(({ message }) => message)).toEqual(
    [
      'needs a period',
      'at most 1024 bytes',
      'unknown option "ttl"',
      'reason must be 1 to 255 bytes',
      'needs a Sider server',
    ].map((text) => expect.stringContaining(text)),
  );
  expect([await shop.overrides(), await listed(shop.events())]).toEqual([[], []]);
});

test('keys that are not text have overrides of their own', async () => {
  const { shop } = await sandbox();
  const ip = shop.limiter('ip', hourly(100));
  const keys = [200, 201, 202].map((last) => Buffer.from([192, 168, 1, last]));
  await ip.override(keys[0], hourly(5));
  await ip.override(keys[1], hourly(7));
  expect([await ip.lift(keys[2]), await ip.show(keys[2])]).toEqual([false, null]);
  expect((await Promise.all(keys.map((key) => ip.take(key)))).map(({ remaining }) => remaining)).toEqual([
    4, 6, 99,
  ]);
  await expect(ip.override(keys[0], hourly(5), { hash: true })).rejects.toThrow('the key must be text');
});

test('with hash, block and reset reach the entry of the middleware, and never send the key', async () => {
  const { shop } = await sandbox();
  const api = shop.limiter('api', hourly(2));
  await api.block('secret', '1h', { hash: true });
  expect((await api.take(hashKey('secret'))).allowed).toBe(false);
  await api.reset('secret', { hash: true });
  expect((await api.take(hashKey('secret'))).allowed).toBe(true);
  expect((await listed(shop.events())).map(({ key }) => key)).toEqual(
    times(2, () => `api:${hashKey('secret')}`),
  );
});
