// What is particular to one framework.
import { once } from 'node:events';
import { createServer } from 'node:http';
import { connect as connectHttp2, constants } from 'node:http2';
import { connect } from 'node:net';
import { describe, expect, onTestFinished, test } from 'vitest';
import { sandbox, turn } from '../../../../spec/support/sandbox.js';
import {
  EXPRESS,
  FASTIFY,
  HONO,
  listening,
  perMinute,
  serverOf,
  site,
} from '../../../../spec/support/sites.js';
import { createLimiters } from '../index.js';
import { limitExpress, limitFastify, limitHono } from './index.js';

/** Sends a request, hangs up once `isReady` says so, and resolves when the server has noticed. */
async function hangUp(server, isReady) {
  const accepted = once(server, 'connection');
  const socket = connect(server.address().port, '127.0.0.1');
  socket.write('GET /login HTTP/1.1\r\nHost: h\r\n\r\n');
  const [far] = await accepted;
  await expect.poll(isReady).toBe(true);
  socket.destroy();
  await once(far, 'close').then(turn);
}

const passingAll =
  (hook) =>
  async (...args) =>
    hook(...args);

describe.for(Object.keys(FASTIFY))('%s', (version) => {
  test('a wrapper that passes on every argument runs the handler once for each admitted request', async () => {
    let handled = 0;
    const hook = limitFastify((await sandbox()).shop, { rules: [{ quota: perMinute(2) }] });
    const app = FASTIFY[version]()
      .addHook('onRequest', passingAll(hook))
      .get('/', async () => `${handled++}`);
    const statuses = [];
    for (let request = 0; request < 3; request++) statuses.push((await app.inject('/')).statusCode);
    expect([statuses, handled]).toEqual([[200, 200, 429], 2]);
  });

  test('over HTTP/2, a caller that cancels stays charged as a failure, and a success does not', async () => {
    let cancelled;
    const rules = [{ count: 'failures', quota: perMinute(1) }];
    const app = FASTIFY[version]({ http2: true })
      .addHook('onRequest', limitFastify(createLimiters(), { rules }))
      .get('/', async () => '')
      .get('/slow', (_, reply) => void (cancelled = once(reply.raw, 'close')));
    const session = connectHttp2(await app.listen({ host: '127.0.0.1', port: 0 }));
    onTestFinished(() => (session.destroy(), app.close()));
    const status = async () => {
      const stream = session.request({ ':path': '/' }).resume();
      const [[headers]] = await Promise.all([once(stream, 'response'), once(stream, 'close')]);
      await turn();
      return headers[':status'];
    };
    expect([await status(), await status()]).toEqual([200, 200]);
    const slow = session.request({ ':path': '/slow' });
    await expect.poll(() => cancelled !== undefined).toBe(true);
    slow.close(constants.NGHTTP2_CANCEL);
    await cancelled;
    expect(await status()).toBe(429);
  });

  test.for([
    ['as a hook', (hook) => hook],
    ['inside an async hook', (hook) => async (request, reply) => hook(request, reply)],
    ['inside a wrapper that passes on every argument', passingAll],
  ])('%s, a refused caller that hangs up during onSend never reaches the handler', async ([, wrap]) => {
    let [handled, isSending, release] = [0, false, undefined];
    const released = new Promise((resolve) => (release = resolve));
    const app = FASTIFY[version]()
      .addHook('onRequest', wrap(limitFastify(createLimiters(), { rules: [{ quota: perMinute(0) }] })))
      .addHook('onSend', async () => ((isSending = true), released))
      .get('/login', async () => `${handled++}`);
    await app.ready();
    const get = await listening(app.server);
    await hangUp(app.server, () => isSending);
    release();
    expect([(await get('/login')).status, handled]).toEqual([429, 0]);
  });
});

test.for(['Express 5', 'Fastify 5'])(
  '%s: a caller that hangs up stays charged as a failure',
  async (framework) => {
    let release;
    const statusOf = () => (release === undefined ? new Promise((resolve) => (release = resolve)) : 200);
    const rules = [{ count: 'failures', quota: perMinute(1) }];
    const { httpServer, statuses } = await site(framework, { rules }, { statusOf });
    await hangUp(httpServer, () => release !== undefined);
    release(200);
    await turn();
    expect(await statuses('/login')).toEqual([429]);
  },
);

describe("a rule's path is from the root of the site", () => {
  const rules = [
    { name: 'login', path: '/api/login', priority: 1, quota: perMinute(9) },
    { name: 'index', path: '/api', priority: 1, quota: perMinute(9) },
    { name: 'rest', quota: perMinute(9) },
  ];
  const PATHS = ['/api/login?next=/', '/api', '/api/other'];
  const NAMES = ['"login"', '"index"', '"rest"'];
  const namesOn = async (server) => {
    const get = await listening(server);
    return Promise.all(
      PATHS.map(async (path) => (await get(path)).headers['ratelimit-policy'].replace(/;[^,]*/g, '')),
    );
  };

  test.for(Object.keys(HONO).flatMap((version) => ['mount', 'route'].map((how) => [version, how])))(
    'under %s with %s',
    async ([version, how]) => {
      const inner = new HONO[version]()
        .use('*', limitHono(createLimiters(), { rules }))
        .all('*', (context) => context.text(''));
      const outer = new HONO[version]()[how]('/api', how === 'mount' ? inner.fetch : inner);
      expect(await namesOn(serverOf(outer.fetch))).toEqual(NAMES);
    },
  );

  test('under mount with basePath, where the server does not give the first path', async () => {
    const limit = limitHono(createLimiters(), { rules, basePath: '/api/', peer: () => '192.0.2.1' });
    const inner = new HONO['Hono 4']().use(limit).all('*', (context) => context.text(''));
    const outer = new HONO['Hono 4']().mount('/api', inner.fetch);
    expect(await namesOn(serverOf((request) => outer.fetch(request)))).toEqual(NAMES);
  });

  test.for(Object.keys(EXPRESS))('in an app inside an app of %s', async (version) => {
    const inner = EXPRESS[version]().use(limitExpress(createLimiters(), { rules }), (_, response) =>
      response.end(),
    );
    expect(await namesOn(createServer(EXPRESS[version]().use('/api', inner)))).toEqual(NAMES);
  });

  test.for(Object.keys(FASTIFY))('in a plugin of %s', async (version) => {
    const plugin = async (inner) => {
      inner.addHook('onRequest', limitFastify(createLimiters(), { rules }));
      for (const route of ['/', '/login', '/other']) inner.get(route, async () => '');
    };
    const app = FASTIFY[version]().register(plugin, { prefix: '/api' });
    await app.ready();
    expect(await namesOn(app.server)).toEqual(NAMES);
  });
});
