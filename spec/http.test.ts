import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { request as plainRequest } from 'node:http';
import { request as tlsRequest } from 'node:https';
import { expect, onTestFinished, test } from 'vitest';
import { freePorts } from '../scripts/free-ports.js';
import { startServer } from '../server/start-server.js';
import { breakerFleet } from './support/breakers.js';
import { certificate } from './support/certificates.js';
import { durable } from './support/durable.js';
import { storeEveryType } from './support/every-type.js';
import { storeJobs } from './support/every-type.js';
import { times } from './support/fleet.js';
import { node } from './support/nodes.js';
import { embeddedTest } from './support/on-redis.js';
import { needs, run, SIDER } from './support/processes.js';
import { redisServer } from './support/resp.js';
import { sandbox } from './support/sandbox.js';

/** Unlike fetch, it sends any Host that it is given. */
async function send(url, { body, ...options } = {}) {
  const [response] = await once(
    (url.startsWith('https') ? tlsRequest : plainRequest)(url, { agent: false, ...options }).end(body),
    'response',
  );
  return {
    status: response.statusCode,
    headers: response.headers,
    text: Buffer.concat(await response.toArray()).toString(),
  };
}

async function served(options = {}) {
  const box = await sandbox({ http: true, ...options });
  const get = (path, more) => send(box.server.httpUrl + path, more);
  return { ...box, get, json: async (path) => JSON.parse((await get(path)).text) };
}

const idOf = (text) => Buffer.from(text).toString('base64url');
const action = (verb, headers = {}) => ({
  method: 'POST',
  headers: { 'content-type': 'application/json', ...headers },
  body: JSON.stringify({ scope: idOf('shop'), key: idOf('pay'), action: verb }),
});

test('the metrics pass promtool whatever the names hold, and their labels are bounded', async (context) => {
  needs(context, 'promtool', 'prometheus');
  const { get, sider, shop } = await served();
  await shop.jobs('a"\\\n').add(1);
  await sider.send('breaker open', 'a"\\\n', Buffer.of(255));
  await Promise.all(times(3, () => shop.limiter('api', { limit: 2, per: '1h' }).take('ada')));
  await Promise.all(
    times(300, (n) => [
      sider.send('breaker close', 'shop', `${n}`),
      sider.send('limit take', 'shop', `${n}:k`, '1/1h'),
    ]).flat(),
  );
  await expect.poll(async () => (await get('metrics')).text).toContain('sider_breakers{state="closed"} 300');
  const { text } = await get('metrics');
  expect(await run('promtool', ['check', 'metrics'], { input: text })).toEqual({
    code: 0,
    stdout: '',
    stderr: '',
  });
  expect(text).toContain('{scope="shop",limiter="api",result="refused"} 1\n');
  expect(
    [/^sider_breaker_open.* 1$/gm, /^sider_breaker_open/gm, /"admitted"/g].map(
      (pattern) => text.match(pattern).length,
    ),
  ).toEqual([1, 100, 101]);
});

test("the metrics have each queue's counts and the age of its oldest ready job", async () => {
  const { get, sider, clock } = await served();
  await storeJobs(sider, 'shop', clock);
  clock.advance(2500);
  await expect
    .poll(async () => (await get('metrics')).text.match(/^sider_jobs.*/gm))
    .toEqual([
      'sider_jobs{scope="shop",queue="mail",state="ready"} 2',
      'sider_jobs{scope="shop",queue="mail",state="delayed"} 1',
      'sider_jobs{scope="shop",queue="mail",state="leased"} 1',
      'sider_jobs{scope="shop",queue="mail",state="dead"} 1',
      'sider_jobs_oldest_ready_seconds{scope="shop",queue="mail"} 2.5',
      'sider_jobs_dropped_total{scope="shop",queue="mail"} 0',
    ]);
});

embeddedTest('the example alerts pass promtool, and name only metrics that exist', async (context) => {
  needs(context, 'promtool', 'prometheus');
  expect((await run('promtool', ['check', 'rules', 'docs/alerts.yml'])).stdout).toContain(
    'SUCCESS: 11 rules',
  );
  const { text } = await (await served()).get('metrics');
  for (const name of readFileSync('docs/alerts.yml', 'utf8').match(/sider_\w+/g))
    expect(text).toContain(`# TYPE ${name} `);
});

test('the most refused keys are found among a flood of others', async () => {
  const { json, sider } = await served();
  await Promise.all(
    times(6000, (n) =>
      sider.send('limit take', 'shop', n % 3 === 0 ? 'api:greedy' : `api:${n >> 2}`, '1/1h'),
    ),
  );
  const { mostRefused, limiters } = await json('api/overview');
  expect([
    mostRefused.length,
    mostRefused[0].key.text,
    limiters.map(({ admitted, refused }) => admitted + refused),
  ]).toEqual([10, 'api:greedy', [6000]]);
});

test('entries are paged and searched, and each type is described', async () => {
  const { json, sider } = await served();
  await storeEveryType(sider, 'shop');
  const { rows } = await json(`api/entries?scope=${idOf('shop')}`);
  expect(Object.fromEntries(rows.map(({ key, detail }) => [key.text, detail]))).toMatchObject({
    keep: { type: 'keep', bytes: 3, start: '\\x00\\xff\\n' },
    queue: { length: 3 },
    hash: { length: 2 },
    stream: { length: 1 },
    counter: {
      total: 7,
      decay: expect.arrayContaining([
        [0, 7],
        [60_000, 5],
      ]),
    },
    rater: {
      counts: [
        ['ok', 3],
        ['failed', 1],
      ],
    },
    '5/1h:fixed': { meters: [{ algorithm: 'fixed', used: 3 }] },
    blocked: { blockedMs: 3_600_000 },
    lock: { leases: [{ holder: expect.stringContaining(`${process.pid}`), leftMs: 3_600_000 }], waiters: 0 },
    breaker: { state: 'open', held: true },
  });
  await Promise.all(times(600, (n) => sider.scope('many').count(`k[${n}]`)));
  const pages = [];
  for (let cursor; cursor !== '0';)
    ({ cursor, rows: pages[pages.length] } = await json(
      `api/entries?scope=${idOf('many')}&cursor=${cursor ?? 0}&q=[1`,
    ));
  expect([pages.length > 1, new Set(pages.flat().map(({ key }) => key.text)).size]).toEqual([true, 111]);
});

test('other sites can neither read nor act', async () => {
  const { get, sider } = await served({ httpHosts: 'Sider.internal' });
  await sider.send('breaker open', 'shop', 'pay');
  const statusOf = async (...request) => (await get(...request)).status;
  for (const headers of [
    { host: 'evil.example' },
    { origin: 'http://evil.example' },
    { origin: 'null' },
    { 'sec-fetch-site': 'same-site' },
  ]) {
    expect([
      await statusOf('api/overview', { headers }),
      await statusOf('metrics', { headers }),
      await statusOf('api/breaker', action('release', headers)),
    ]).toEqual([403, 403, 403]);
  }
  expect([
    await statusOf('api/breaker'),
    await statusOf('api/breaker', action('release', { 'content-type': 'text/plain' })),
    await statusOf('api/breaker', action('drop')),
    await statusOf('%2e%2e/package.json'),
  ]).toEqual([405, 415, 400, 404]);
  expect(String(await sider.send('breaker state', 'shop', 'pay'))).toBe('open');
  expect(
    await statusOf(
      'api/breaker',
      action('release', { host: 'sider.internal:80', origin: 'https://sider.internal:80' }),
    ),
  ).toBe(200);
  expect([
    String(await sider.send('breaker state', 'shop', 'pay')),
    (await get('')).headers['content-security-policy'],
  ]).toEqual(['closed', expect.stringMatching(/^default-src 'none'; script-src 'self';/)]);
});

embeddedTest('with a password and TLS, only health is open', async (context) => {
  const { paths, cert, key } = certificate(context);
  const server = await startServer({
    port: 0,
    logLevel: 'silent',
    password: 'sé:cret',
    ...paths,
    tlsCa: paths.tlsCert,
  });
  onTestFinished(() => server.close());
  const statuses = (options) =>
    Promise.all(
      ['healthz', 'readyz', '', 'app.js', 'metrics', 'api/scopes', 'nothing'].map(
        async (path) => (await send(server.httpUrl + path, { ca: cert, ...options })).status,
      ),
    );
  const [open, refused] = [
    [200, 200, 200, 200, 200, 200, 404],
    (status) => [200, 200, ...times(5, () => status)],
  ];
  expect([
    await statuses({ auth: 'x:sé:cret' }),
    await statuses({ cert, key }),
    await statuses({ cert, key, auth: 'x:wrong' }),
  ]).toEqual([refused(403), refused(401), refused(401)]);
  expect([
    await statuses({ cert, key, auth: 'any:sé:cret' }),
    await statuses({
      cert,
      key,
      headers: { authorization: `Bearer ${Buffer.from('sé:cret').toString('latin1')}` },
    }),
  ]).toEqual([open, open]);
});

embeddedTest('a server is healthy but not ready while it loads', async () => {
  const box = await durable();
  await Promise.all(times(100, (n) => box.shop.keep(`${n}`, Buffer.alloc(2 ** 20))));
  await box.stop();
  const [httpPort] = await freePorts(1);
  const statusOf = (path) =>
    send(`http://127.0.0.1:${httpPort}/${path}`).then(
      ({ status }) => status,
      () => statusOf(path),
    );
  const [early] = await Promise.all([
    Promise.all(['healthz', 'readyz', 'metrics'].map(statusOf)),
    box.start({ http: true, httpPort }),
  ]);
  expect([early, await statusOf('readyz')]).toEqual([[200, 503, 503], 200]);
});

embeddedTest(
  'a node is not ready while Redis is away, as sider health and sider info say',
  async (context) => {
    const redis = await redisServer(context);
    const { server } = await node(`redis://127.0.0.1:${redis.port}`);
    const sider = (...words) =>
      run(process.execPath, [SIDER, ...words], {
        env: { SIDER_HTTP_PORT: `${server.httpPort}`, SIDER_URL: server.url },
      });
    expect([await sider('health'), JSON.parse((await sider('info', '--json')).stdout)]).toMatchObject([
      { code: 0, stdout: 'ready\n' },
      { engine: 'redis', ready: 1 },
    ]);
    redis.child.kill('SIGKILL');
    await expect
      .poll(() => sider('health'))
      .toMatchObject({ code: 1, stdout: expect.stringMatching(/^not ready: Redis at \S+ is away: .*\n$/) });
  },
);

embeddedTest('the client reports calls, errors, reconnects and breaker changes', async () => {
  const { shops, trip, cut } = await breakerFleet(1, {}, { proxied: true });
  const heard = {};
  for (const name of ['call', 'error', 'reconnect', 'breaker']) {
    const hear = (message) => (heard[name] ??= []).push(message);
    subscribe(`sider:${name}`, hear);
    onTestFinished(() => void unsubscribe(`sider:${name}`, hear));
  }
  await Promise.allSettled([shops[0].hash('k').set('f', 'v'), shops[0].count('k')]);
  await trip().then(cut);
  expect([
    heard.call.slice(0, 2),
    heard.error[0].error.code,
    heard.reconnect[0].attempt,
    heard.breaker,
  ]).toMatchObject([
    [{ command: 'hset', durationMs: expect.any(Number) }, { command: 'count' }],
    'WRONG_TYPE',
    1,
    [{ scope: 'shop', name: 'payments', state: 'open', previous: 'closed' }],
  ]);
});
