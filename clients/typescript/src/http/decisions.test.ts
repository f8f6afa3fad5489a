import { describe, expect, onTestFinished, test } from 'vitest';
import { times } from '../../../../spec/support/fleet.js';
import { ALGORITHMS, decisionCounts } from '../../../../spec/support/limits.js';
import { ManualClock } from '../../../../spec/support/manual-clock.js';
import { MapStore } from '../../../../spec/support/map-store.js';
import { olderServer } from '../../../../spec/support/older-server.js';
import { clientOf, sandbox } from '../../../../spec/support/sandbox.js';
import { FRAMEWORKS, listening, perMinute, site } from '../../../../spec/support/sites.js';
import { collectWarnings } from '../../../../spec/support/warnings.js';
import { createLimiters } from '../index.js';
import { limitExpress, limitFetch, rateLimitOf, SiderStore } from './index.js';

const headerOf = (request, name) =>
  request.req?.header(name) ?? request.headers?.get?.(name) ?? request.headers?.[name];
const statusOf = (request) => Number(headerOf(request, 'status') ?? 200);
const ending = (status) => ['/login', { status }];

describe.for(Object.keys(FRAMEWORKS).filter((name) => !name.endsWith('lax')))('%s', (framework) => {
  test('stacked middlewares are all listed, and the X- headers give the tightest, in either order', async () => {
    for (const limits of [
      [3, 100],
      [100, 3],
    ]) {
      const layers = limits.map((limit) => ({ rules: [{ name: `${limit}`, quota: perMinute(limit) }] }));
      const { get, statuses } = await site(framework, layers);
      const { headers } = await get('/login');
      expect([headers.ratelimit, headers['ratelimit-policy']].map((list) => list.split(', ').sort())).toEqual(
        [
          ['"100";r=99;t=1', '"3";r=2;t=20'],
          ['"100";q=100;w=60', '"3";q=3;w=60'],
        ],
      );
      expect(headers).toMatchObject({ 'x-ratelimit-limit': '3', 'x-ratelimit-remaining': '2' });
      await statuses('/login', '/login');
      expect((await get('/login')).headers).toMatchObject({ 'x-ratelimit-limit': '3', 'retry-after': '20' });
    }
  });

  test('parallel guesses cannot outrun count: failures, and successes are free', async () => {
    let [handled, release] = [0, undefined];
    const released = new Promise((resolve) => (release = resolve));
    const slowly = async (request) => (
      statusOf(request) === 401 && (handled++, await released),
      statusOf(request)
    );
    const rules = [{ quota: perMinute(3), count: 'failures' }];
    const { get, statuses } = await site(framework, { rules }, { statusOf: slowly });
    expect(await statuses(...times(6, () => '/login'))).toEqual(times(6, () => 200));
    let answered = 0;
    const guesses = times(20, () => get(...ending(401)).finally(() => answered++));
    await expect.poll(() => answered + handled).toBe(20);
    release();
    await Promise.all(guesses);
    expect([handled, await statuses('/login')]).toEqual([3, [429]]);
  });

  test('the hook sees each decision, and the handler finds it on the request', async () => {
    const [hooked, handled] = [[], []];
    const rules = [
      { name: 'wide', path: '/login', quota: perMinute(9) },
      { name: 'tight', path: '/login', quota: perMinute(1) },
    ];
    const onDecision = (decision, request) => hooked.push({ ...decision, who: headerOf(request, 'who') });
    const { statuses } = await site(
      framework,
      { rules, onDecision },
      { statusOf: (request) => (handled.push(rateLimitOf(request)), 200) },
    );
    await statuses(['/login', { who: 'ada' }], '/login', '/other');
    const admitted = {
      allowed: true,
      rule: 'tight',
      remaining: 0,
      results: [{ rule: 'wide', remaining: 8 }, { rule: 'tight' }],
    };
    expect(hooked).toMatchObject([
      { ...admitted, who: 'ada' },
      { allowed: false, rule: 'tight', reason: 'quota', retryAfterMs: 60_000 },
    ]);
    expect(handled).toMatchObject([admitted, undefined]);
  });

  test('a request that can never fit is refused with no Retry-After, and charges nothing', async () => {
    const quota = (request) => perMinute(Number(headerOf(request, 'limit') ?? 10));
    const rules = [
      { name: 'api', quota, cost: (request) => Number(headerOf(request, 'cost') ?? 1) },
      { name: 'all', quota: perMinute(100) },
    ];
    const { get } = await site(framework, { rules });
    for (const headers of [{ cost: 11 }, { cost: 'Infinity' }, { limit: 0 }]) {
      const response = await get('/login', headers);
      expect([
        response.status,
        response.headers['retry-after'],
        response.headers['x-ratelimit-limit'],
      ]).toEqual([429, undefined, `${headers.limit ?? 10}`]);
    }
    expect((await get('/login', { cost: 10 })).headers.ratelimit).toBe('"api";r=0;t=60, "all";r=99;t=1');
  });

  test('with allowPreflight, only a real preflight is exempt', async () => {
    const { get } = await site(framework, { allowPreflight: true, rules: [{ quota: perMinute(0) }] });
    const preflight = { origin: 'https://shop.test', 'access-control-request-method': 'POST' };
    const requests = [
      [preflight, 'OPTIONS'],
      [{ origin: 'https://shop.test' }, 'OPTIONS'],
      [preflight, 'GET'],
    ];
    const responses = await Promise.all(requests.map((args) => get('/login', ...args)));
    expect(responses.map(({ status }) => status === 429)).toEqual([false, true, true]);
  });
});

test('refusals are counted under the rule that refused, whatever the reason', async () => {
  const rules = [
    { name: 'login', path: '/login', quota: perMinute(3) },
    { name: 'closed', path: '/other', quota: perMinute(0) },
    { name: 'api', path: '/users/:id', key: { header: 'x-api-key' }, requireKey: true, quota: perMinute(9) },
    { name: 'flood', always: true, quota: perMinute(100) },
  ];
  const { statuses, server } = await site('Express 5', { rules }, { http: true });
  await statuses('/other', '/users/1', ...times(20, () => '/login'));
  expect(await decisionCounts(server)).toMatchObject({
    'login admitted': 3,
    'login refused': 17,
    'flood admitted': 3,
    'flood refused': 0,
    'closed refused': 1,
    'api refused': 1,
  });
});

test('a flood that is refused for its key, its tier or its failures is counted, and stops reaching the server', async () => {
  const { server, clock } = await sandbox({ http: true });
  const sider = clientOf(server.url, { clock });
  const rules = [
    { name: 'keyless', path: '/keyless', key: () => '', requireKey: true, quota: perMinute(9) },
    { name: 'closed', path: '/closed', key: () => 'k', quota: perMinute(0) },
    { name: 'login', path: '/login', key: () => 'k', count: 'failures', quota: perMinute(5) },
  ];
  const respond = () => new Response('', { status: 401 });
  const handler = limitFetch(sider.scope('shop'), { rules, lease: true }, respond);
  for (const { path } of rules)
    for (let call = 0; call < 300; call++) await handler(new Request(`http://h${path}`));
  expect(sider.stats.calls).toBeLessThan(20);
  await sider.close();
  expect(await decisionCounts(server)).toMatchObject({
    'keyless refused': 300,
    'closed refused': 300,
    'login admitted': 5,
    'login refused': 295,
  });
});

test.for(['Express 4', 'Fastify 5', 'Hono 4'])(
  '%s still limits if the global Promise is replaced',
  async (framework) => {
    const rules = [{ key: async () => 'k', quota: async () => perMinute(1) }];
    const get = await listening(
      await FRAMEWORKS[framework](createLimiters({ store: new MapStore() }), [{ rules }], statusOf),
    );
    const native = Promise;
    onTestFinished(() => void (globalThis.Promise = native));
    globalThis.Promise = class extends native {};
    expect([(await get('/login')).status, (await get('/login')).status]).toEqual([200, 429]);
  },
);

test('a wrong quota says what is wrong, and where', async () => {
  const make = (quota) =>
    limitFetch(createLimiters(), { rules: [{ name: 'api', key: () => 'k', quota }] }, () => new Response(''));
  expect(() => make(perMinute(-1))).toThrow(/limit must be a whole number from 0/);
  expect(() => make({ ...perMinute(1), lease: true })).toThrow(/"lease" in a quota; set it on the rule/);
  await expect(make(() => undefined)(new Request('http://h/'))).rejects.toThrow(
    /of the rule "api": a quota must be/,
  );
});

test('requireKey refuses a request with no key, unless a higher rule takes it', async () => {
  const rules = [
    { name: 'session', priority: 2, key: async ({ headers }) => headers.session, quota: perMinute(9) },
    { name: 'api', priority: 1, key: { header: 'x-api-key' }, requireKey: true, quota: perMinute(9) },
    { name: 'anonymous', quota: perMinute(9) },
  ];
  const { get, statuses } = await site('Express 5', {
    rules,
    refusal: ({ rule, reason }) => ({ body: { rule, reason } }),
  });
  const { status, body, headers } = await get('/login', { 'x-api-key': '' });
  expect([status, body, headers['retry-after']]).toEqual([403, '{"rule":"api","reason":"key"}', undefined]);
  expect(await statuses(['/login', { 'x-api-key': 'k' }], ['/login', { session: 's' }])).toEqual([200, 200]);
});

test('two rules cost one round trip, and under leases none', async () => {
  const rules = [
    { name: 'a', quota: perMinute(10_000) },
    { name: 'b', key: () => 'all', quota: perMinute(10_000) },
  ];
  const calls = [];
  for (const lease of [false, true]) {
    const { server, clock } = await sandbox();
    const sider = clientOf(server.url, { clock });
    const get = await listening(FRAMEWORKS['Express 5'](sider.scope('shop'), [{ rules, lease }], () => 200));
    for (let request = 0; request < 200; request++) expect((await get('/login')).status).toBe(200);
    calls.push(sider.stats.calls);
  }
  expect([calls[0], calls[1] < 25]).toEqual([200, true]);
});

describe('count', () => {
  const SCOPES = {
    'a server': async (clock) => (await sandbox({ clock })).shop,
    'this process': (clock) => createLimiters({ clock }),
    'a store': (clock) => createLimiters({ clock, store: Object.assign(new MapStore(), { before() {} }) }),
  };
  const siteOn = async (scope, rule) => {
    const get = await listening(FRAMEWORKS['Express 5'](scope, [{ rules: [rule] }], statusOf));
    return async (...wanted) => {
      const statuses = [];
      for (const status of wanted) statuses.push((await get(...ending(status))).status);
      return statuses;
    };
  };

  test.for(Object.keys(SCOPES).flatMap((place) => ALGORITHMS.map((algorithm) => [place, algorithm])))(
    'on %s, under %s, successes do not keep old failures alive',
    async ([place, algorithm]) => {
      const clock = new ManualClock();
      const send = await siteOn(await SCOPES[place](clock), {
        count: 'failures',
        lease: true,
        quota: { ...perMinute(3), algorithm },
      });
      expect(await send(401, 401)).toEqual([401, 401]);
      clock.advance('50s');
      expect(await send(200, 200, 200)).toEqual([200, 200, 200]);
      clock.advance('10s');
      expect(await send(401, 401, 401, 200)).toEqual([401, 401, 401, 429]);
    },
  );

  test('successes, with isFailure, and on an older server', async () => {
    const older = await olderServer((await sandbox()).server.port);
    const rule = { count: 'successes', isFailure: async (status) => status === 302, quota: perMinute(2) };
    const send = await siteOn(clientOf(older.url).scope('shop'), rule);
    expect(await send(302, 302, 302, 200, 404, 302)).toEqual([302, 302, 302, 200, 404, 429]);
  });

  test.for(['current', 'older'].flatMap((age) => ALGORITHMS.map((algorithm) => [age, algorithm])))(
    'on the %s server, under %s, a success that is held for a period cancels no later failure',
    async ([age, algorithm]) => {
      const { server, clock } = await sandbox();
      const url = age === 'older' ? (await olderServer(server.port)).url : server.url;
      let release;
      const rules = [{ key: () => 'k', count: 'failures', quota: { ...perMinute(1), algorithm } }];
      const handler = limitFetch(clientOf(url, { clock }).scope('shop'), { rules }, ({ url }) =>
        url.endsWith('held')
          ? new Promise((resolve) => (release = resolve))
          : new Response('', { status: 401 }),
      );
      const guess = async () => (await handler(new Request('http://h/'))).status;
      const held = handler(new Request('http://h/held'));
      await expect.poll(() => release).toBeDefined();
      clock.advance('1m');
      expect(await guess()).toBe(401);
      release(new Response(''));
      await held;
      expect(await guess()).toBe(429);
    },
  );

  test.for([
    ['failures', 'all'],
    ['all', 'failures'],
    ['failures', 'successes'],
  ])(
    'a request under two rules of one name, counting %s and %s, counts if either counts it',
    async (counts) => {
      const rules = counts.map((count) => ({ name: 'login', key: () => 'k', count, quota: perMinute(1) }));
      const handler = limitFetch(createLimiters(), { rules }, () => new Response(''));
      const status = async () => (await handler(new Request('http://h/'))).status;
      expect([await status(), await status()]).toEqual([200, 429]);
    },
  );

  test('a fetch handler that throws has failed', async () => {
    const rules = [{ key: () => 'k', count: 'successes', quota: perMinute(1) }];
    const handler = limitFetch(createLimiters(), { rules }, () => Promise.reject(new Error('down')));
    for (let call = 0; call < 3; call++)
      await expect(handler(new Request('http://h/'))).rejects.toThrow('down');
  });
});

test('an observer that throws fails no request, leaves it charged, and warns once', async () => {
  const warnings = collectWarnings();
  const rules = [
    { count: 'failures', isFailure: () => Promise.reject(new Error('late')), quota: perMinute(2) },
  ];
  const { statuses } = await site('Fastify 5', { rules, onDecision: () => JSON.parse('{') });
  expect(await statuses('/login', '/login', '/login')).toEqual([200, 200, 429]);
  expect(warnings).toEqual([expect.stringContaining('onDecision has thrown'), 'isFailure has thrown: late']);
});

test('unnamed rules or stores that share an allowance keep their stored name, and warn once', async () => {
  const warnings = collectWarnings();
  const { sider } = await sandbox();
  const make = (scope, name) => limitExpress(sider.scope(scope), { rules: [{ name, quota: perMinute(5) }] });
  for (const args of [['shop'], ['blog'], ['shop', 'named'], ['shop', 'named']]) make(...args);
  expect(warnings).toEqual([]);
  times(3, () => make('shop'));
  times(3, () => new SiderStore(sider.scope('shop')).init({ windowMs: 1000 }));
  expect(warnings).toEqual([
    expect.stringMatching(/unnamed rule "5\/60s by ip".*name the rules/),
    expect.stringMatching(/"express-rate-limit 1000".*name the stores/),
  ]);
});
