import { expect, test } from 'vitest';
import { createLimiters } from '../clients/typescript/src/index.js';
import { times } from './support/fleet.js';
import { admittedInTurn, decisionCounts } from './support/limits.js';
import { olderServer } from './support/older-server.js';
import { clientOf, sandbox } from './support/sandbox.js';
import { FRAMEWORKS, perMinute, site } from './support/sites.js';
import { collectWarnings } from './support/warnings.js';

const shadow = (limit, more) => ({ limit, per: '1h', shadow: true, ...more });

test.for([false, true])(
  'with lease: %s, every call is allowed, and the refusals are counted apart',
  async (lease) => {
    const { shop, server, sider } = await sandbox({ http: true });
    const api = shop.limiter('api', shadow(30, { lease }));
    const results = [];
    while (results.length < 50) results.push(await api.take('k'));
    expect(
      results.map(({ allowed, wouldRefuse, retryAfterMs }) => [allowed, wouldRefuse, retryAfterMs]),
    ).toEqual(times(50, (n) => [true, n >= 30 || undefined, 0]));
    const others = [api.peek('k'), api.wait('k'), api.take('k', { cost: 31 })];
    expect(await Promise.all(others)).toMatchObject(times(3, () => ({ allowed: true, wouldRefuse: true })));
    await sider.close();
    await expect
      .poll(() => decisionCounts(server))
      .toEqual({ 'api admitted': 30, 'api refused': 0, 'api shadow_refused': 22 });
    expect((await (await fetch(`${server.httpUrl}api/overview`)).json()).mostRefused).toMatchObject([
      { key: { text: 'api:k' }, isShadow: true },
    ]);
  },
);

test.for(['a server', 'no server'])(
  'with %s, a shadow take never stops the others, and is not charged if they refuse',
  async (kind) => {
    const source = kind === 'a server' ? (await sandbox()).shop : createLimiters();
    const [real, trial] = [
      source.limiter('real', { limit: 3, per: '1h' }),
      source.limiter('trial', shadow(1)),
    ];
    const takeAll = (key) =>
      source.takeAll([
        { limiter: trial, key },
        { limiter: real, key: 'k' },
      ]);
    expect(await admittedInTurn(5, () => takeAll('k'))).toBe(3);
    expect(await takeAll('fresh')).toMatchObject({
      allowed: false,
      results: [{ allowed: true }, { allowed: false }],
    });
    expect((await trial.peek('fresh')).remaining).toBe(1);
  },
);

test('a call in shadow mode is allowed whatever goes wrong', async () => {
  collectWarnings();
  const { shop, server } = await sandbox();
  await shop.keep('api:k', 'not a limit');
  const older = clientOf((await olderServer(server.port)).url).scope('other');
  for (const scope of [shop, older])
    expect(await scope.limiter('api', shadow(1)).take('k')).toMatchObject({ allowed: true, degraded: true });
  await server.close();
  expect(
    await shop.limiter('api', shadow(1, { onUnavailable: 'deny', patience: 1 })).take('k'),
  ).toMatchObject({ allowed: true });
});

test.for(Object.keys(FRAMEWORKS).slice(0, 2))(
  'in %s, a rule in shadow mode changes no response and outranks no rule',
  async (framework) => {
    collectWarnings();
    const decisions = [];
    const rules = [
      { name: 'real', quota: perMinute(3) },
      { name: 'trial', quota: perMinute(1), shadow: true, priority: 9 },
      {
        name: 'keyless',
        quota: perMinute(9),
        shadow: true,
        always: true,
        key: { header: 'x-key' },
        requireKey: true,
      },
      { name: 'broken', quota: () => JSON.parse(''), shadow: true, always: true },
    ];
    const { get, statuses } = await site(framework, {
      rules,
      onDecision: (decision) => decisions.push(decision),
    });
    expect((await get('/login')).headers).toMatchObject({
      ratelimit: '"real";r=2;t=20',
      'ratelimit-policy': '"real";q=3;w=60',
      'x-ratelimit-limit': '3',
    });
    expect(await statuses('/login', '/login', '/login')).toEqual([200, 200, 429]);
    expect(decisions[1]).toMatchObject({ rule: 'real', allowed: true, wouldRefuse: true });
    expect(decisions[1].results.map(({ rule, reason }) => [rule, reason])).toEqual([
      ['trial', 'quota'],
      ['real', undefined],
      ['keyless', 'key'],
    ]);
  },
);

test('with count: failures, a success gives back only what a shadow rule has charged', async () => {
  const rules = [{ name: 'login', quota: perMinute(2), count: 'failures' }];
  const statusOf = (request) => Number(request.headers.status);
  const { get, shop } = await site(Object.keys(FRAMEWORKS)[0], { rules, shadow: true }, { statusOf });
  for (const status of [200, 401, 401, 200, 200])
    expect((await get('/login', { status })).status).toBe(status);
  expect((await shop.limiter('login', perMinute(2)).show('127.0.0.1')).used).toBe(2);
});
