import { createServer } from 'node:http';
import express from 'express';
import { rateLimit } from 'express-rate-limit';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { times } from '../../../../spec/support/fleet.js';
import { failureOf, sandbox } from '../../../../spec/support/sandbox.js';
import { FRAMEWORKS, from, listening, perMinute, ROUTES, site } from '../../../../spec/support/sites.js';
import { collectWarnings } from '../../../../spec/support/warnings.js';
import { hopsOf } from './forwarded.js';
import { limitExpress, limitFetch, SiderStore } from './index.js';
import { hashKey } from '../../../../protocol/rules/limit/key-forms.js';

describe.for(Object.keys(FRAMEWORKS))('%s', (framework) => {
  test('a true wait of 1.2s is Retry-After: 2, with every header, and a caller that waits as told is admitted', async () => {
    const { get, clock } = await site(framework, {
      rules: [{ name: 'say "hi"\né', quota: { limit: 5, per: '6s', burst: 1 } }],
    });
    const name = '"say \\"hi\\"%0A%C3%A9"';
    const headers = {
      'ratelimit-policy': `${name};q=5;w=6`,
      ratelimit: `${name};r=0;t=2`,
      'x-ratelimit-limit': '5',
      'x-ratelimit-remaining': '0',
    };
    const first = await get('/login');
    expect(first).toMatchObject({ status: 200, body: '/login', headers });
    const earliest = Date.now() / 1000 + 1.2;
    const refused = await get('/login');
    expect(refused).toMatchObject({ status: 429, headers: { ...headers, 'retry-after': '2' } });
    expect([first.headers['retry-after'], Number(refused.headers['x-ratelimit-reset']) >= earliest]).toEqual([
      undefined,
      true,
    ]);
    clock.advance('2s');
    expect((await get('/login')).status).toBe(200);
  });

  test('whichever spelling reaches a handler has met its rule', async () => {
    const rules = ROUTES.map((path) => ({
      name: path.replace('é', 'e'),
      method: 'GET',
      path,
      priority: 1,
      quota: perMinute(1e6),
    }));
    const { get } = await site(framework, {
      rules: [...rules, { path: '/free/*', priority: 2, quota: null }],
    });
    const ways = [
      (path) => path.toUpperCase(),
      (path) => `${path}/`,
      (path) => path.replace(/[ls]/, (letter) => `%${letter.charCodeAt(0).toString(16)}`),
      (path) => path.replace('42', ''),
      (path) => path.replace('42', '..'),
      (path) => path.replace('42', 'a%2Fb'),
      (path) => path.replace('42', 'a;b'),
      (path) => path.replace('42', 'a\\b'),
      (path) => path.replace(/(?<=.)\//, '\\'),
      (path) => `/${path}`,
      (path) => `//host${path}`,
      (path) => `/free/..${path}`,
      (path) => `/free/%2e%2E${path}`,
      (path) => `/.${path}`,
    ];
    const targets = fc
      .tuple(
        fc.constantFrom('', '', 'http://example.test', 'HTTP://u@h:1', 'http://h?x', 'http://h#', '*'),
        fc.constantFrom(...ROUTES),
        fc.shuffledSubarray(ways, { maxLength: 2 }),
        fc.constantFrom('', '', '?a=/b', '#x', ';v=1'),
      )
      .map(([origin, route, some, tail]) =>
        (
          origin +
          some.reduce((path, way) => way(path), encodeURI(route.replace(':id', '42'))) +
          tail
        ).replace(/^\*\//, '*'),
      );
    let reached = 0;
    const property = fc.asyncProperty(targets, async (target) => {
      const { body, headers } = await get(target);
      if (!ROUTES.includes(body)) return;
      reached++;
      expect(headers['ratelimit-policy']).toContain(`"${body.replace('é', 'e')}"`);
    });
    await fc.assert(property, { numRuns: 400, examples: [['*login'], ['http://h?x/login']] });
    expect(reached).toBeGreaterThan(20);
    expect((await get('/login', {}, 'HEAD')).headers.ratelimit).toContain('/login');
    for (const args of [['/login', {}, 'POST'], ['/logins'], ['/free/a']])
      expect((await get(...args)).headers.ratelimit).toBe(undefined);
  });

  test("a custom refusal is sent, and a rule's error is the framework's to handle", async () => {
    const refusal = ({ rule, retryAfterMs }) => ({
      status: 503,
      headers: { 'X-Why': rule },
      body: { retryAfterMs },
    });
    const rules = [
      { path: '/login', quota: perMinute(1) },
      { path: '/other', quota: () => Promise.reject(new Error('no tier')) },
    ];
    const { get } = await site(framework, { rules, refusal, headers: false });
    expect([(await get('/other')).status, (await get('/login')).headers.ratelimit]).toEqual([500, undefined]);
    expect(await get('/login')).toMatchObject({
      status: 503,
      body: '{"retryAfterMs":60000}',
      headers: {
        'x-why': '/login 1/60s by ip',
        'retry-after': '60',
        'content-type': 'application/json; charset=utf-8',
      },
    });
  });

  test('a forwarded header counts only from a trusted proxy', async () => {
    const rules = [{ quota: perMinute(1) }];
    const requests = [from('192.0.2.1'), from('192.0.2.2'), from('203.0.113.9, 192.0.2.2, 10.0.0.1')];
    expect(await (await site(framework, { rules })).statuses(...requests)).toEqual([200, 429, 429]);
    const trustedProxies = ['127.0.0.1', '10.0.0.0/8'];
    expect(await (await site(framework, { rules, trustedProxies })).statuses(...requests)).toEqual([
      200, 200, 429,
    ]);
  });
});

describe('keys', () => {
  const behindProxy = async (options) => ({
    warnings: collectWarnings(),
    ...(await site('Express 5', {
      rules: [{ quota: perMinute(1) }],
      trustedProxies: ['127.0.0.1'],
      ...options,
    })),
  });

  test.for([
    [
      [
        '192.0.2.1',
        '::ffff:192.0.2.1',
        '::ffff:c000:201',
        '192.0.2.1:5678',
        '::ffff:192.0.2.1:80',
        '[::FFFF:192.0.2.1]:80',
      ],
      '192.0.2.2',
    ],
    [
      [
        '2001:db8:0:100::1',
        '2001:DB8:0:1ff:ffff::2',
        '[2001:db8:0:100::9]:443',
        '2001:db8:0:100:2:3:4:5:46532',
        '2001:db8:0:100::1%eth0',
      ],
      '2001:db8:0:200::1',
    ],
    [['nonsense', '', '0x7f.1', '192.0.2.7, '], '192.0.2.7'],
  ])('%j share a bucket, apart from %s', async ([same, other]) => {
    const { statuses } = await behindProxy();
    expect(await statuses(...same.map(from), from(other))).toEqual([
      200,
      ...times(same.length - 1, () => 429),
      200,
    ]);
  });

  test('Forwarded is read if it is named, and then nothing else is', async () => {
    const { statuses } = await behindProxy({ forwardedHeader: 'Forwarded' });
    const via = (forwarded) => ['/login', { forwarded, 'x-forwarded-for': '192.0.2.99' }];
    const requests = [
      via('for=192.0.2.1;proto=https'),
      via('for=x, by=y;For="[::ffff:192.0.2.1]:4711"'),
      via('for=192.0.2.2'),
    ];
    expect(await statuses(...requests)).toEqual([200, 429, 200]);
  });

  test.for([
    ['forwarded', 'for=192.0.2.43;host="a,for=203.0.113.9"', '192.0.2.43'],
    ['forwarded', 'host="a;for=203.0.113.9\\",for=203.0.113.8\\\\";for=192.0.2.43', '192.0.2.43'],
    ['forwarded', 'for="203.0.113.9, for=192.0.2.43', '192.0.2.43'],
    ['forwarded', 'for="\\[2001:db8::1]:4711" , ,', '2001:db8::1'],
    ['cloudfront-viewer-address', '2001:db8:ff:1:2:3:4:5:46532', '2001:db8:ff:1:2:3:4:5'],
    ['cloudfront-viewer-address', '2001:db8::5:443', '2001:db8::5'],
    ['cloudfront-viewer-address', '198.51.100.10:46532', '198.51.100.10'],
  ])('%s: %s is from %s', async ([header, value, expected]) => {
    const seen = [];
    const { get, warnings } = await behindProxy({
      forwardedHeader: header,
      allow: [(_, ip) => void seen.push(ip)],
    });
    await get('/login', { [header]: value });
    expect([seen, warnings]).toEqual([[expected], []]);
  });

  test('whatever a client puts in Forwarded, the element that the proxy adds is the one that is read', () => {
    const text = fc
      .array(fc.constantFrom('"', '\\', ',', ';', '=', ' ', 'for=', '203.0.113.9'))
      .map((parts) => parts.join(''));
    const quoted = text.map((value) => `"${value.replace(/["\\]/g, '\\$&')}"`);
    const property = fc.property(text, quoted, quoted, (forged, host, by) => {
      expect(hopsOf('forwarded', `${forged}, host=${host};for=192.0.2.43;by=${by}`)[0]).toBe('192.0.2.43');
    });
    fc.assert(property, { numRuns: 1000 });
  });

  test('an unreadable header warns once, and an absent one never', async () => {
    const { statuses, warnings } = await behindProxy();
    await statuses('/login', from('no\tbody'), from('other'));
    expect(warnings).toEqual([
      expect.stringContaining('cannot read an address in x-forwarded-for: "no\\tbody"'),
    ]);
  });

  test('any forwarded header leaves the request answered', async () => {
    const { get } = await behindProxy();
    const text = fc
      .array(fc.constantFrom(':', '::', 'ffff', '1', '.', '%', '[', ']', ',', ' ', '1.2.3.4', '/'))
      .map((parts) => parts.join(''));
    await fc.assert(
      fc.asyncProperty(
        text,
        async (header) => void expect([200, 429]).toContain((await get(...from(header))).status),
      ),
      { numRuns: 300 },
    );
  });

  test('the allow list exempts ranges, and what a function picks', async () => {
    const { statuses } = await behindProxy({
      allow: ['192.0.2.0/24', (incoming, ip) => ip === '203.0.113.1' && incoming.url === '/login'],
    });
    const twice = (address) => statuses(from(address), from(address));
    expect([await twice('::ffff:192.0.2.9'), await twice('203.0.113.1'), await twice('203.0.113.2')]).toEqual(
      [
        [200, 200],
        [200, 200],
        [200, 429],
      ],
    );
  });

  test('a credential is stored only as its hash, however its scheme is spelt', async () => {
    const rules = [{ name: 'api', key: { header: 'Authorization' }, quota: perMinute(1) }];
    const { statuses, shop } = await site('Express 5', { rules });
    const as = (authorization) => ['/login', { authorization }];
    expect(
      await statuses(as('Bearer secret'), as('bearer  secret'), as('Bearer Secret'), '/login', '/login'),
    ).toEqual([200, 429, 200, 200, 200]);
    expect([
      await shop.get('api:bearer secret'),
      (await failureOf(shop.get(`api:${hashKey('bearer secret')}`))).code,
    ]).toEqual([null, 'WRONG_TYPE']);
  });
});

describe('rules', () => {
  test('a quota is chosen for each request, and a rule with no key gives way to the next', async () => {
    const tiers = { member: perMinute(3), admin: null };
    const rules = [
      { name: 'anonymous', quota: perMinute(1) },
      {
        name: 'user',
        priority: 1,
        key: ({ headers }) => headers.role,
        quota: ({ headers }) => tiers[headers.role],
      },
    ];
    const { statuses } = await site('Express 5', { rules });
    const fourTimes = (headers) => statuses(...times(4, () => ['/login', headers]));
    expect(await fourTimes({ role: 'member' })).toEqual([200, 200, 200, 429]);
    expect(await fourTimes({ role: 'admin' })).toEqual([200, 200, 200, 200]);
    expect(await fourTimes({})).toEqual([200, 429, 429, 429]);
    expect(await statuses(['/login', { role: 'unheard of' }])).toEqual([500]);
  });

  test('several apply to one request, and a refusal by one charges none, even in a race', async () => {
    const rules = [
      { name: 'all', always: true, key: () => 'all', quota: [perMinute(100), { limit: 50, per: '1h' }] },
      { name: 'login', priority: 5, path: '/login', cost: 2, quota: perMinute(4) },
    ];
    const { get } = await site('Express 5', { rules });
    const responses = await Promise.all(times(20, () => get('/login')));
    expect(responses.filter(({ status }) => status === 200)).toHaveLength(2);
    expect((await get('/login')).headers).toMatchObject({
      'ratelimit-policy': '"login";q=4;w=60, "all 1";q=100;w=60, "all 2";q=50;w=3600',
      ratelimit: '"login";r=0;t=30, "all 2";r=48;t=144',
      'x-ratelimit-limit': '4',
    });
  });

  test('a path is from the root of the site, wherever the middleware is mounted', async () => {
    const { shop } = await sandbox();
    const limit = limitExpress(shop, { rules: [{ path: '/api/*', quota: perMinute(1) }] });
    const get = await listening(createServer(express().use('/api', limit, (_, response) => response.end())));
    expect([(await get('/API')).status, (await get('/api/a/b')).status]).toEqual([200, 429]);
  });

  test('a fetch handler with no address to go by says so, and one with fixed headers gets the new ones', async () => {
    const { shop } = await sandbox();
    const rules = [{ name: 'all', quota: perMinute(1) }];
    const redirect = () => Response.redirect('http://example.test/');
    await expect(limitFetch(shop, { rules }, redirect)(new Request('http://h/'))).rejects.toThrow(
      'set the option peer',
    );
    const response = await limitFetch(
      shop,
      { rules, peer: (_, info) => info.address },
      redirect,
    )(new Request('http://h/'), { address: '::1' });
    expect([response.status, response.headers.get('x-ratelimit-remaining')]).toEqual([302, '0']);
  });

  test.for([
    [{ rules: [{ quota: { limit: 1, per: '1 month' } }] }, /per must be a duration/],
    [{ rules: [{ path: '/a' }] }, /a quota must be like/],
    [{ rules: [{ path: 'login', quota: null }] }, /path must be like/],
    [{ rules: [{ path: '/a/*/b', quota: null }] }, /path must be like/],
    [{ rules: [{ path: /a/, quota: null }] }, /path must be like/],
    [{ rules: [{ method: 'ALL', quota: null }] }, /method must be like/],
    [{ rules: [{ key: 'x-api-key', quota: null }] }, /key must be 'ip'/],
    [{ rules: [{ cost: 2, quota: perMinute(1) }] }, /can never fit/],
    [{ rules: times(2, () => ({ quota: perMinute(1) })) }, /give each a name/],
    [{ rules: [], trustedProxies: true }, /trustedProxies must be an array/],
    [{ rules: [], allow: ['10.0.0.0/33'] }, /allow takes addresses/],
    [{ rules: [{ count: 'errors', quota: null }] }, /count must be one of/],
    [{ rules: [{ isFailure: () => true, quota: null }] }, /isFailure needs count/],
    [{ rules: [{ requireKey: 'yes', quota: null }] }, /requireKey must be true or false/],
    [{ rules: [{ quota: { limit: 0, per: 'ever' } }] }, /per must be/],
    [{ rules: [{ quota: null }], patience: 'short' }, /patience must be/],
    [{ rules: [], onDecision: true }, /onDecision must be a function/],
    [{ rules: [], forwardedHeader: 5 }, /forwardedHeader must be/],
    [{}, /rules must be an array/],
  ])('%j is refused at construction', async ([options, pattern]) => {
    const { shop } = await sandbox();
    expect(() => limitExpress(shop, options)).toThrow(pattern);
  });
});

test('express-rate-limit shares its counts through the store, with its own options working', async () => {
  const { shop, clock } = await sandbox();
  const complaints = [];
  const logger = { error: (error) => complaints.push(error), warn: (error) => complaints.push(error) };
  const make = (windowMs, limit) =>
    rateLimit({
      windowMs,
      limit,
      logger,
      skipFailedRequests: true,
      store: new SiderStore(shop, { name: 'shared' }),
    });
  const limiters = times(2, () => make(60_000, 2));
  const [a, b] = await Promise.all(
    limiters.map((limiter) =>
      listening(
        createServer(
          express()
            .use(make(3_600_000, 99), limiter)
            .get('/', (_, response) => response.end()),
        ),
      ),
    ),
  );
  const hits = async () => (await limiters[0].getKey('127.0.0.1'))?.totalHits;
  await a('/missing');
  await expect.poll(hits).toBe(undefined);
  expect([
    (await a('/')).status,
    (await b('/')).headers['x-ratelimit-remaining'],
    (await a('/')).status,
  ]).toEqual([200, '0', 429]);
  await expect.poll(hits).toBe(2);
  await limiters[1].resetKey('127.0.0.1');
  expect([(await a('/')).status, await hits()]).toEqual([200, 1]);
  clock.advance('1m');
  expect([await hits(), complaints]).toEqual([undefined, []]);
});

test('two middlewares keep their allowances apart, and both show in the headers', async () => {
  const { shop } = await sandbox();
  const options = (limit) => ({ peer: () => '192.0.2.1', rules: [{ quota: { limit, per: '1m' } }] });
  const handler = limitFetch(
    shop,
    options(9),
    limitFetch(shop, options(2), () => new Response('')),
  );
  const { headers } = await handler(new Request('http://shop/'));
  expect(headers.get('ratelimit')).toBe('"2/60s by ip";r=1;t=30, "9/60s by ip";r=8;t=7');
  expect(headers.get('x-ratelimit-remaining')).toBe('1');
});

test('rules of one name charge a request once, and a key function gets the grouped address', async () => {
  const { shop } = await sandbox();
  const rule = { name: 'all', key: (_, address) => address, quota: { limit: 5, per: '1m' } };
  const options = { peer: (_, address) => address, rules: [rule, { ...rule, path: '/a' }] };
  const handler = limitFetch(shop, options, () => new Response(''));
  await handler(new Request('http://shop/a'), '2001:db8::1');
  const { headers } = await handler(new Request('http://shop/a'), '2001:db8::2');
  expect(headers.get('x-ratelimit-remaining')).toBe('3');
});
