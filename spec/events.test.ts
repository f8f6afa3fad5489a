import { expect, test } from 'vitest';
import { UnrecoverableError } from '../clients/typescript/src/index.js';
import { errorKindOf } from '../clients/typescript/src/transport/error-kind.js';
import { BREAKER_ADMIT, LOCK_ACQUIRE, LOCK_EXTEND, LOCK_RELEASE } from '../protocol/commands/index.js';
import { MAX_GROUP_EVENTS } from '../server/engine/event-log.js';
import { breakerFleet, fail, hang, OPTIONS, repeat, succeed } from './support/breakers.js';
import { times } from './support/fleet.js';
import { listed } from './support/jobs.js';
import { waiting } from './support/resp.js';
import { clientOf, sandbox } from './support/sandbox.js';

const typesOf = async (source, options) => (await listed(source.events(options))).map(({ type }) => type);
const named = (box, name) => clientOf(box.server.url, { name, clock: box.clock, heartbeat: '1d' });

test('a trip names its rule, its counts, the clients and the kinds of error, and never a message', async () => {
  const box = await sandbox();
  const clients = ['web-1', 'wéb-2'].map((name) => named(box, name));
  const [first, second] = clients.map((client) => client.scope('shop').breaker('pay', OPTIONS));
  const failWith = (breaker, fields) =>
    breaker.run(() => Promise.reject(Object.assign(new Error('key sk_live'), fields))).catch(() => {});
  await failWith(first, { status: 503 });
  await clients[0].ping();
  for (const fields of [{ code: 'ECONNRESET' }, { cause: { code: 'ECONNRESET' } }, { code: 'key sk_live' }])
    await failWith(second, fields);
  await expect.poll(() => first.state).toBe('open');
  expect(await listed(box.shop.events())).toEqual([
    {
      id: expect.any(Number),
      at: new Date(box.clock.now()),
      type: 'breaker.open',
      scope: 'shop',
      key: 'pay',
      user: null,
      client: null,
      address: null,
      reason: null,
      details: {
        rule: 'failureRate',
        threshold: 50,
        calls: 4,
        failures: 4,
        slowCalls: 0,
        clients: [
          { name: 'wéb-2', count: 3 },
          { name: 'web-1', count: 1 },
        ],
        errors: [
          { name: 'ECONNRESET', count: 2 },
          { name: 'HTTP 503', count: 1 },
          { name: 'Error', count: 1 },
        ],
      },
    },
  ]);
  expect((await first.show()).reason).toBe(
    '4 of 4 calls failed, which reached the failureRate of 50%; errors: ECONNRESET (2), HTTP 503 (1), Error (1); from: wéb-2 (3), web-1 (1)',
  );
});

test.for(
  [
    [new TypeError('fetch failed', { cause: { code: 'ENOTFOUND' } }), 'ENOTFOUND'],
    [{ code: 'ERR_BAD_RESPONSE', response: { status: 502 } }, 'HTTP 502'],
    [new Response('', { status: 429 }), 'HTTP 429'],
    [new DOMException('secret', 'TimeoutError'), 'TimeoutError'],
    [new (class PaymentError extends Error {})('secret'), 'PaymentError'],
    [Object.assign(new Error('secret'), { code: 14 }), 'code:14'],
    [Object.assign(new Error('secret'), { name: 'token is secret' }), 'Error'],
    [new Proxy({}, { get: () => JSON.parse('') }), 'Error'],
    ['secret', 'string'],
    [null, 'null'],
  ].map(([failure, kind]) => [kind, () => failure]),
)('an error has the kind %s', ([kind, failure]) => {
  expect(errorKindOf(failure())).toBe(kind);
});

test('each change of state is one event, and the reason lasts until the breaker closes', async () => {
  const {
    breakers: [breaker],
    shop,
    trip,
    pass,
    quiet,
    operate,
  } = await breakerFleet(2);
  await trip();
  await pass('10s');
  expect((await operate('show')).reason).toContain('4 of 4');
  await fail(breaker);
  await pass('10s');
  await repeat(2, succeed, breaker);
  await quiet();
  const events = await listed(shop.events());
  expect(events.map(({ type, details }) => details.rule ?? type)).toEqual([
    'failureRate',
    'breaker.half-open',
    'probe',
    'breaker.half-open',
    'breaker.closed',
  ]);
  expect([events[2].details.errors, (await operate('show')).reason]).toEqual([
    [{ name: 'Error', count: 1 }],
    undefined,
  ]);
});

test('the other rules are named, and failures that have left the window are not blamed', async () => {
  const streak = await breakerFleet(1, { consecutiveFailures: 2, minimumCalls: 99, window: '10s' });
  await streak.breakers[0].run(() => Promise.reject({ code: 'OLD' })).catch(() => {});
  await succeed(streak.breakers[0]);
  await streak.pass('11s');
  await repeat(2, fail, streak.breakers[0]);
  await streak.quiet();
  expect((await listed(streak.shop.events()))[0].details).toMatchObject({
    rule: 'consecutiveFailures',
    threshold: 2,
    errors: [{ name: 'Error', count: 2 }],
  });

  const slow = await breakerFleet(1, { slowCallRate: 50, slowCallAfter: '1s', minimumCalls: 1 });
  const call = hang(slow.breakers[0]);
  await slow.pass('1s');
  call.succeed();
  await call.outcome.then(slow.quiet);
  expect((await listed(slow.shop.events()))[0].details).toMatchObject({
    rule: 'slowCallRate',
    slowCalls: 1,
    clients: [{ count: 1 }],
    errors: [],
  });
});

test('a change of options is an event, and a repeated declaration is none', async () => {
  const box = await sandbox();
  for (const [name, openFor] of [
    ['v1', '10s'],
    ['v1', '10s'],
    ['v2', '1m'],
  ]) {
    await named(box, name).scope('shop').breaker('pay', { openFor, maxOpenFor: '1m' }).ready();
    box.clock.advance(1);
  }
  expect(await listed(box.shop.events())).toMatchObject([
    {
      type: 'breaker.options',
      client: 'v2',
      details: { changed: { openFor: { from: 10_000, to: 60_000 } } },
    },
  ]);
});

test('each action says who took it, from where and why, and a plain value is no event', async () => {
  const box = await sandbox();
  const shop = named(box, 'ops').scope('shop');
  const api = shop.limiter('api', { limit: 1, per: '1h' });
  const why = { reason: 'café\n\x1b[2J' };
  await shop.keep('value', 'x');
  await Promise.all([shop.clear('value'), api.reset('idle'), shop.breaker('unheld').release()]);
  await shop.breaker('pay').hold('closed', why);
  await shop.breaker('pay').release(why);
  await api.block('k', '1m', why);
  await api.reset('k', why);
  await api.override('k', { limit: 5, per: '1m' }, { ...why, for: '1h' });
  await api.lift('k', why);
  await shop.clear('value', why);
  await shop.batch((tx) => [tx.clear('value', why)]);
  await api.take('k');
  await shop.clear('api:k', why);
  await shop.clearAll(why);
  const events = await listed(box.shop.events());
  expect(events.map(({ type, key, details }) => [type, key, details])).toEqual([
    ['breaker.hold', 'pay', { state: 'closed' }],
    ['breaker.release', 'pay', {}],
    ['limit.block', 'api:k', { forMs: 60_000 }],
    ['limit.reset', 'api:k', {}],
    ['limit.override', 'api:k', { quota: '5/1m', forMs: 3_600_000 }],
    ['limit.lift', 'api:k', { quota: '5/1m' }],
    ['clear', 'value', {}],
    ['clear', 'value', {}],
    ['clear', 'api:k', { entry: 'limit' }],
    ['clear.scope', null, {}],
  ]);
  const actor = {
    user: 'default',
    client: 'ops',
    address: expect.stringMatching(/^127\.0\.0\.1:\d+$/),
    reason: 'café\\n\\x1b[2J',
  };
  expect(events).toMatchObject(events.map(() => actor));
});

test('the RESP port takes a reason by name, and its deletes and flushes are events', async () => {
  const { resp, shop } = await sandbox();
  const replies = await (
    await resp()
  ).askAll(
    'limit.override shop api:k 5/1m REASON launch',
    'breaker.open shop pay reason outage',
    'clear shop pay why',
    'select shop',
    'del pay',
    'flushdb',
    'clear shop reason tidy',
    'flushall',
  );
  expect(replies[2]).toContain('wrong number of arguments');
  expect((await listed(shop.events())).map(({ type, reason }) => [type, reason])).toEqual([
    ['limit.override', 'launch'],
    ['breaker.hold', 'outage'],
    ['clear', null],
    ['clear.scope', null],
    ['clear.scope', 'tidy'],
    ['clear.all', null],
  ]);
});

test('each lease that expires is one event, whether or not anyone asks for the lock again', async () => {
  const box = await sandbox();
  const worker = named(box, 'worker-1');
  const acquire = (key, holder, lease, permits = 1) =>
    worker.call(LOCK_ACQUIRE, 'shop', key, holder, lease, permits);
  await Promise.all([
    acquire('left', 1, '5s'),
    acquire('taken', 1, '5s'),
    acquire('released', 1, '5s'),
    acquire('shared', 1, '5s', 2),
    acquire('shared', 2, '1h', 2),
  ]);
  await worker.call(LOCK_RELEASE, 'shop', 'released', 1);
  box.clock.advance('6s');
  await Promise.all([acquire('taken', 2, '1h'), worker.call(LOCK_EXTEND, 'shop', 'shared', 2, '1h')]);
  const lost = async () => (await listed(box.shop.events())).sort((a, b) => a.key.localeCompare(b.key));
  const details = { holder: 'worker-1', heldMs: 5000, wasRevoked: false };
  await expect
    .poll(lost, { interval: 50 })
    .toMatchObject(['left', 'shared', 'taken'].map((key) => ({ type: 'lock.lost', key, details })));
  expect([
    await box.shop.has('left'),
    await box.shop.ttl('taken'),
    await box.shop.locks(),
    await lost(),
  ]).toMatchObject([false, 3_600_000, { length: 2 }, { length: 3 }]);
});

test('locks show their holders, for how long, and who waits', async () => {
  const box = await sandbox();
  const [a, b, c] = ['a', 'b', 'c'].map((name) => named(box, name).scope('shop'));
  await a.acquire('invoice', { lease: '1h' });
  box.clock.advance(500);
  for (const [at, shop] of [b, c].entries()) {
    void shop.acquire('invoice', { wait: '1h' }).catch(() => {});
    await waiting(box.sider, at + 1);
    box.clock.advance(100);
  }
  await b.acquire('newer', { lease: '1h' });
  expect(await box.shop.locks()).toMatchObject([
    {
      key: 'invoice',
      holders: 1,
      heldBy: ['a'],
      heldMs: 700,
      leftMs: 3_599_300,
      waiters: 2,
      waiting: ['b', 'c'],
    },
    { key: 'newer', heldBy: ['b'], waiting: [] },
  ]);
  await box.shop.clear('invoice');
  expect([await box.shop.showLock('invoice'), await box.shop.showLock('absent')]).toEqual([
    [
      { state: 'revoked', client: 'a', forMs: 700, leftMs: 3_599_300 },
      { state: 'waiting', client: 'b', forMs: 200, leftMs: null },
      { state: 'waiting', client: 'c', forMs: 100, leftMs: null },
    ],
    [],
  ]);
});

test('each dead job is an event, with the kind of its error and neither its message nor its data', async () => {
  const box = await sandbox();
  const mail = named(box, 'mailer').scope('shop').jobs('mail', { attempts: 1 });
  await mail.add('secret', { id: 'abandoned' });
  await box.sider.send('jobs take', 'shop', 'mail', 1, '5s');
  box.clock.advance('5s');
  for (const id of ['failed', 'hopeless']) await mail.add('secret', { id });
  mail.work(({ id }) =>
    Promise.reject(
      id === 'failed'
        ? Object.assign(new Error('secret'), { code: 'EAUTH' })
        : new UnrecoverableError('secret'),
    ),
  );
  await expect
    .poll(() => listed(box.shop.events()))
    .toMatchObject([
      {
        type: 'job.dead',
        key: 'mail',
        client: null,
        details: { id: 'abandoned', attempts: 1, cause: 'lease' },
      },
      { client: 'mailer', details: { id: 'failed', cause: 'attempts', error: 'EAUTH' } },
      { details: { id: 'hopeless', cause: 'unrecoverable', error: 'UnrecoverableError' } },
    ]);
  expect(JSON.stringify(await listed(box.shop.events()))).not.toContain('secret');
});

test("neither a flapping breaker nor a program's blocks push an operator's actions out", async () => {
  const { sider, shop } = await sandbox();
  const api = shop.limiter('api', { limit: 1, per: '1h' });
  await shop.breaker('held').hold('open');
  await api.block('abuser', '1h', { reason: 'scraping' });
  await Promise.all(
    times(MAX_GROUP_EVENTS + 200, (n) => [
      sider.call(BREAKER_ADMIT, 'shop', 'flapping', 1, `probes=${1 + (n % 2)}`),
      api.block(n, '1m'),
    ]).flat(),
  );
  const events = await listed(shop.events());
  expect([events.length, events[0].type, events[1].reason]).toEqual([
    2 + 2 * MAX_GROUP_EVENTS,
    'breaker.hold',
    'scraping',
  ]);
  expect(events.map(({ id }) => id)).toEqual([...new Set(events.map(({ id }) => id))].sort((a, b) => a - b));
});

test('events are filtered by scope and time, and followed until the signal aborts or the client closes', async () => {
  const { sider, shop, clock, server } = await sandbox();
  await shop.clearAll();
  clock.advance('2h');
  await sider.scope('bank').breaker('pay').hold('open');
  expect([await typesOf(sider), await typesOf(shop), await typesOf(sider, { since: '1h' })]).toEqual([
    ['clear.scope', 'breaker.hold'],
    ['clear.scope'],
    ['breaker.hold'],
  ]);
  const [stop, follower] = [new AbortController(), clientOf(server.url)];
  const untilClosed = typesOf(follower, { follow: true });
  const seen = [];
  for await (const { type } of sider.events({ follow: true, since: '1h', signal: stop.signal })) {
    if (seen.push(type) === 1)
      await shop
        .breaker('pay')
        .hold('closed')
        .then(() => shop.breaker('pay').release());
    if (seen.length === 3) stop.abort();
  }
  await follower.close();
  expect([seen, (await untilClosed)[0]]).toEqual([
    ['breaker.hold', 'breaker.hold', 'breaker.release'],
    'clear.scope',
  ]);
});
