import { describe, expect, test } from 'vitest';
import { createLimiters } from '../clients/typescript/src/index.js';
import { LIMIT_TAKE_ALL } from '../protocol/commands/index.js';
import { fleet, times } from './support/fleet.js';
import { admitted, admittedInTurn, ALGORITHMS, decisionCounts } from './support/limits.js';
import { ManualClock } from './support/manual-clock.js';
import { MapStore } from './support/map-store.js';
import { olderServer } from './support/older-server.js';
import { clientOf, failureOf, sandbox } from './support/sandbox.js';

const perDay = (limit, more) => ({ limit, per: '1d', ...more });

const SCOPES = {
  'a server': async () => (await sandbox()).shop,
  'an older server': async () =>
    clientOf((await olderServer((await sandbox()).server.port)).url).scope('shop'),
  'this process': () => createLimiters({ clock: new ManualClock() }),
  'a store': () => createLimiters({ store: new MapStore(), clock: new ManualClock() }),
};

describe.for(Object.keys(SCOPES))('on %s', (place) => {
  test.for(ALGORITHMS)('%s: all are charged or none, even in a race', async (algorithm) => {
    const shop = await SCOPES[place]();
    const [api, perIp] = [
      shop.limiter('api', perDay(100, { algorithm })),
      shop.limiter('ip', perDay(10, { algorithm })),
    ];
    const take = (ip) =>
      shop.takeAll([
        { limiter: api, key: 'acme' },
        { limiter: perIp, key: ip, cost: 2 },
      ]);
    expect(await take('a')).toMatchObject({
      allowed: true,
      retryAfterMs: 0,
      degraded: false,
      results: [{ remaining: 99 }, { remaining: 8 }],
    });
    expect(await admitted(50, () => take('a'))).toBe(4);
    const refused = await take('a');
    expect(refused).toMatchObject({
      allowed: false,
      retryAfterMs: refused.results[1].retryAfterMs,
      results: [
        { allowed: true, remaining: 95 },
        { allowed: false, remaining: 0 },
      ],
    });
    expect(await admitted(200, (call) => take(`ip ${call % 100}`))).toBe(95);
    const left = await Promise.all(times(100, (ip) => perIp.peek(`ip ${ip}`)));
    expect(left.reduce((used, { remaining }) => used + 10 - remaining, 0)).toBe(2 * 95);
  });

  test('two takes of one key are charged as their sum, and an empty list is allowed', async () => {
    const shop = await SCOPES[place]();
    const api = shop.limiter('api', perDay(5));
    const twice = () =>
      shop.takeAll([
        { limiter: api, key: 7 },
        { limiter: api, key: Buffer.from('7'), cost: 2 },
      ]);
    expect([await twice(), await twice(), await shop.takeAll([])]).toMatchObject([
      { allowed: true, results: [{ remaining: 2 }, { remaining: 2 }] },
      { allowed: false, results: [{ remaining: 2 }, { remaining: 2 }] },
      { allowed: true, results: [] },
    ]);
  });
});

test('it is one round trip, works across scopes, and a refusal is counted under the limiter that refused', async () => {
  const { server, sider, shop } = await sandbox({ http: true });
  const takes = [
    { limiter: shop.limiter('api', perDay(100)), key: 'k' },
    { limiter: sider.scope('edge').limiter('ip', perDay(3)), key: 'k' },
  ];
  const before = sider.stats.calls;
  expect([await admittedInTurn(20, () => shop.takeAll(takes)), sider.stats.calls - before]).toEqual([3, 20]);
  expect(await decisionCounts(server)).toEqual({
    'api admitted': 3,
    'api refused': 0,
    'ip admitted': 3,
    'ip refused': 17,
  });
});

test('a later call on one of its keys waits for it', async () => {
  const { shop } = await sandbox();
  const [a, b] = ['a', 'b'].map((name) => shop.limiter(name, perDay(5)));
  void shop.takeAll([a, b].map((limiter) => ({ limiter, key: 'k' })));
  expect(await Promise.all([a.peek('k'), b.take('k')])).toMatchObject([{ remaining: 4 }, { remaining: 3 }]);
});

test('a take that is wrong is an error, and nothing is charged', async () => {
  const { shop, sider, server } = await sandbox({ maxKeySize: 1000 });
  const api = shop.limiter('api', perDay(5));
  const good = { limiter: api, key: 'ada' };
  await shop.keep('api:taken', 'v');
  await admitted(32, (at) => api.take('full', { quota: { limit: 1, per: 9000 + at } }));
  for (const [takes, pattern] of [
    [[good, { limiter: api, key: 'taken' }], /is a keep, not a limit/],
    [[good, { limiter: api, key: 'full' }], /32 different periods/],
    [[good, { limiter: api, key: 'x'.repeat(2000) }], /max-key-size/],
    [[good, { limiter: api, key: 'bob', cost: 6 }], /can never fit/],
    [[good, { ...good, cost: 5 }], /can never fit/],
    [[good, { ...good, quota: perDay(9) }], /taken twice with different quotas/],
    [[good, { limiter: api }], /key must be/],
    [[good, { limiter: 'api', key: 'k' }], /must be a limiter of this client/],
    [
      [good, { limiter: clientOf(server.url).scope('shop').limiter('api', perDay(5)), key: 'k' }],
      /of this client/,
    ],
    [[good, { ...good, points: 1 }], /unknown option "points"/],
    [[good, undefined], /must be an object/],
    [times(1001, (key) => ({ limiter: api, key })), /at most 1000/],
    [good, /needs an array/],
  ]) {
    expect((await failureOf(shop.takeAll(takes))).message).toMatch(pattern);
  }
  const take = Buffer.concat([Buffer.from('\x04\0shop\x07\0api:ada\x04\x005/1d\x01'), Buffer.alloc(7)]);
  expect((await failureOf(sider.call(LIMIT_TAKE_ALL, Buffer.concat([take, take])))).message).toContain(
    'charged twice',
  );
  expect((await failureOf(sider.call(LIMIT_TAKE_ALL, take.subarray(0, -1)))).message).toContain('too short');
  expect((await api.peek('ada')).remaining).toBe(5);
});

test("while the server is away, each limiter's fallback answers, all or nothing", async () => {
  const { shops, cut } = await fleet(1, { proxied: true });
  const [wide, tight, closed] = [perDay(9), perDay(2), perDay(9, { onUnavailable: 'deny' })].map(
    (quota, at) => ({
      limiter: shops[0].limiter(`${at}`, quota),
      key: 'k',
    }),
  );
  await cut();
  expect(await shops[0].takeAll([wide, closed])).toMatchObject({
    allowed: false,
    degraded: true,
    retryAfterMs: 1000,
  });
  expect([
    await admitted(5, () => shops[0].takeAll([wide, tight])),
    (await wide.limiter.peek('k')).remaining,
  ]).toEqual([2, 7]);
});

describe('with leases', () => {
  async function twoLimiters(...quotas) {
    const box = await fleet(1);
    const takes = quotas.map((quota, at) => ({ limiter: box.shops[0].limiter(`${at}`, quota), key: 'k' }));
    const leftAfterClose = async () => {
      await box.clients[0].close();
      return Promise.all(
        quotas.map(async (quota, at) => (await box.shop.limiter(`${at}`, quota).peek('k')).remaining),
      );
    };
    return { ...box, take: () => box.shops[0].takeAll(takes), leftAfterClose };
  }

  test('busy keys cost no round trip, and neither does a flood', async () => {
    const { take, clients, leftAfterClose } = await twoLimiters(
      perDay(50_000, { lease: true }),
      perDay(5000, { lease: true, algorithm: 'fixed' }),
    );
    expect(await admittedInTurn(8000, take)).toBe(5000);
    expect(clients[0].stats.calls).toBeLessThan(120);
    expect(await leftAfterClose()).toEqual([45_000, 0]);
  });

  test('a leased key is not charged when a plain one refuses', async () => {
    const { take, leftAfterClose } = await twoLimiters(
      perDay(50_000, { lease: true, algorithm: 'sliding' }),
      perDay(100),
    );
    expect(
      (await admittedInTurn(50, take)) + (await admitted(200, take)) + (await admittedInTurn(50, take)),
    ).toBe(100);
    expect(await leftAfterClose()).toEqual([49_900, 0]);
  });

  test('a remembered refusal says which keys were not looked at', async () => {
    const { take, quiet } = await twoLimiters(perDay(100), perDay(3, { lease: true }));
    await admittedInTurn(9, take).then(quiet);
    expect((await take()).results).toMatchObject([{ allowed: true, isUnknown: true }, { allowed: false }]);
  });
});
