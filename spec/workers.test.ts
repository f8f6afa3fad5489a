import { AsyncLocalStorage } from 'node:async_hooks';
import { expect, test } from 'vitest';
import { UnrecoverableError } from '../clients/typescript/src/index.js';
import { DOWN, OPTIONS } from './support/breakers.js';
import { times } from './support/fleet.js';
import { counts, heldHandler, jobFleet, listed } from './support/jobs.js';
import { olderServer } from './support/older-server.js';
import { clientOf, failureOf, sandbox } from './support/sandbox.js';
import { collectWarnings } from './support/warnings.js';

test('jobs start by priority and then in order, after their delay, with their data', async () => {
  const { mail, queues, holds, pass } = await jobFleet(1);
  const ids = [];
  for (const [data, options] of [
    ['late', { delay: '1m', priority: 9 }],
    [{ é: [1, null] }],
    ['urgent', { priority: 1 }],
    [null],
    [0],
  ])
    ids.push(await mail.add(data, options));
  await holds({ ready: 4, delayed: 1 });
  const seen = [];
  queues[0].work(({ id, data, attempt, attempts }) => seen.push([ids.indexOf(id), data, attempt, attempts]));
  await holds({ delayed: 1 });
  await pass('1m');
  await holds({});
  expect(seen).toEqual(
    [
      [2, 'urgent'],
      [1, { é: [1, null] }],
      [3, null],
      [4, 0],
      [0, 'late'],
    ].map((row) => [...row, 1, 5]),
  );
});

test('an idle worker sends nothing, holds no more than its concurrency, and fetches and finishes in batches', async () => {
  const { mail, queues, clients, holds, quiet, clock } = await jobFleet(1);
  const handler = heldHandler();
  const worker = queues[0].work(handler, { concurrency: 50 });
  await quiet();
  const before = clients[0].stats.calls;
  clock.advance('1h');
  await holds({});
  expect(clients[0].stats.calls).toBe(before);
  await Promise.all(times(100, (n) => mail.add(n)));
  await handler.started(50);
  await holds({ ready: 50, leased: 50 });
  const whenFull = clients[0].stats.calls;
  for (const { finish } of handler.calls) finish();
  await handler.started(100);
  expect([worker.running, clients[0].stats.calls - whenFull]).toEqual([50, 2]);
});

test('an id makes a second add harmless while its job is queued, running or dead, and for keepId after it finishes', async () => {
  const { mail, queues, holds, pass } = await jobFleet(1, { attempts: 1, keepId: '1m' });
  const add = (data) => mail.add(data, { id: 'welcome:é' });
  expect(await Promise.all([add(1), add(2)])).toEqual(['welcome:é', 'welcome:é']);
  const handler = heldHandler();
  queues[0].work(handler, { concurrency: 5 });
  await handler.started(1);
  await add(3);
  handler.calls[0].fail(DOWN);
  await holds({ dead: 1 });
  await add(4).then(() => mail.retry('welcome:é'));
  await handler.started(2);
  handler.calls[1].finish();
  await holds({});
  await pass('59s').then(() => add(5));
  await pass('1s').then(() => add(6));
  await handler.started(3);
  expect(handler.calls.map(({ data }) => data)).toEqual([1, 1, 6]);
});

test('a job that keeps failing is dead with its last error, and can be listed, retried and removed', async () => {
  const { mail, queues, holds, pass } = await jobFleet(1, { attempts: 3, backoff: '10s' });
  const events = [];
  const worker = queues[0].work(({ data, attempt }) => {
    throw data === 'bad' ? new UnrecoverableError('é'.repeat(2000)) : new Error(`attempt ${attempt}`);
  });
  for (const name of ['failed', 'dead'])
    worker.on(name, (_, { data, attempt }) => events.push(`${data} ${name} ${attempt}`));
  const ids = [await mail.add('bad'), await mail.add('flaky')];
  for (const delay of ['10s', '20s']) await holds({ delayed: 1, dead: 1 }).then(() => pass(delay));
  await holds({ dead: 2 });
  await worker.close();
  expect(events.sort()).toEqual([
    'bad dead 1',
    'bad failed 1',
    'flaky dead 3',
    'flaky failed 1',
    'flaky failed 2',
    'flaky failed 3',
  ]);
  expect(await listed(mail.dead())).toEqual([
    { id: ids[0], data: 'bad', attempts: 1, error: 'é'.repeat(512), ageMs: 30_000 },
    { id: ids[1], data: 'flaky', attempts: 3, error: 'attempt 3', ageMs: 0 },
  ]);
  expect([
    await mail.remove(ids[0]),
    await mail.remove(ids[0]),
    await mail.retry(ids[1]),
    await mail.retry(ids[1]),
  ]).toEqual([true, false, true, false]);
  await holds({ ready: 1 });
});

test('a queue keeps its newest maxDead dead jobs, which are listed a page at a time', async () => {
  const { mail, queues, holds } = await jobFleet(1, { attempts: 1, maxDead: 150 });
  await Promise.all(times(160, (n) => mail.add(n)));
  queues[0].work(() => Promise.reject(Object.create(null)), { concurrency: 16 });
  await holds({ dead: 150 });
  expect((await listed(mail.dead())).map(({ data }) => data)).toEqual(times(150, (n) => n + 10));
  expect([await mail.purge(), await mail.counts()]).toEqual([150, counts()]);
});

test("the producer's attempts apply, and the worker's where it gave none", async () => {
  const { mail, shops, holds } = await jobFleet(1);
  await Promise.all([mail.add('plain'), mail.add('own', { attempts: 3 })]);
  shops[0].jobs('mail', { attempts: 2, backoff: 0 }).work(() => Promise.reject(DOWN));
  await holds({ dead: 2 });
  expect((await listed(mail.dead())).map(({ attempts }) => attempts)).toEqual([2, 3]);
});

test('a lease extends itself for as long as the handler runs', async () => {
  const { mail, queues, holds, pass } = await jobFleet(2, { lease: '3s' });
  const handler = heldHandler();
  for (const queue of queues) queue.work(handler);
  await mail.add('slow');
  await handler.started(1);
  for (let second = 0; second < 10; second++) await pass('1s');
  expect([handler.calls.length, handler.calls[0].signal.aborted]).toEqual([1, false]);
  handler.calls[0].finish();
  await holds({});
});

test.for(['finish', 'fail'])(
  'a worker that is cut off is told before its job moves on, and its late %s changes nothing',
  async (late) => {
    const { mail, queues, pass, cut, reconnect } = await jobFleet(
      2,
      { lease: '10s', backoff: 0 },
      { proxied: true },
    );
    const handler = heldHandler();
    queues[0].work(handler);
    await mail.add('x');
    await handler.started(1);
    queues[1].work(handler);
    await cut();
    await pass('9s');
    expect([handler.calls.length, handler.calls[0].signal.reason.code]).toEqual([1, 'LEASE_LOST']);
    await pass('1s');
    await handler.started(2);
    await reconnect();
    handler.calls[0][late](DOWN);
    await pass(0);
    expect([handler.calls[1].attempt, await mail.counts()]).toEqual([2, counts({ leased: 1 })]);
  },
);

test('a signal is right straight after a long synchronous stretch, and aborts when its queue is cleared', async () => {
  const { mail, queues, shop, clock, pass } = await jobFleet(1, { lease: '3s', backoff: 0 });
  const handler = heldHandler();
  queues[0].work(handler, { concurrency: 2 });
  await mail.add('x');
  await handler.started(1);
  clock.jump('3s');
  expect(handler.calls[0].signal.aborted).toBe(true);
  await pass(0);
  await handler.started(2);
  await shop.clear('mail');
  await pass('1s');
  await expect.poll(() => handler.calls[1].signal.reason?.message).toContain('the server has ended it');
});

test('a result that a lost connection swallowed is sent again, so the job does not run twice', async () => {
  const { mail, queues, holds, proxy, cut, reconnect, clients } = await jobFleet(1, {}, { proxied: true });
  const handler = heldHandler();
  queues[0].work(handler);
  await mail.add('x');
  await handler.started(1);
  proxy.requestBudget = 0;
  handler.calls[0].finish();
  await expect.poll(() => clients[0].stats.pending).toBe(2);
  await cut().then(reconnect);
  await holds({});
  expect(handler.calls.length).toBe(1);
});

test('close lets running jobs finish until its deadline, and hands the rest back in their places with no attempt used', async () => {
  const { mail, queues, holds, pass } = await jobFleet(1);
  const handler = heldHandler();
  for (const data of ['quick', 'slow', 'waiting']) await mail.add(data);
  const worker = queues[0].work(handler, { concurrency: 2 });
  await handler.started(2);
  const closed = worker.close({ timeout: '5s' });
  handler.calls[0].finish();
  await pass(4999);
  await holds({ ready: 1, leased: 1 });
  await pass(1).then(() => closed);
  expect([handler.calls.map(({ signal }) => signal.reason?.code), await mail.counts()]).toEqual([
    [undefined, 'CLOSED'],
    counts({ ready: 2 }),
  ]);
  handler.calls[1].finish();
  queues[0].work(handler);
  await handler.started(3);
  expect(handler.calls[2]).toMatchObject({ data: 'slow', attempt: 1 });
});

test('a job that arrives as its worker closes is handed back, and closing the client hands back those that run', async () => {
  const { mail, queues, holds, clients, quiet } = await jobFleet(1);
  const handler = heldHandler();
  await mail.add('x');
  await queues[0].work(handler).close();
  await quiet();
  await holds({ ready: 1 });
  queues[0].work(handler);
  await handler.started(1);
  await clients[0].close();
  expect([handler.calls[0].attempt, handler.calls[0].signal.aborted, await mail.counts()]).toEqual([
    1,
    true,
    counts({ ready: 1 }),
  ]);
  expect(() => queues[0].work(handler)).toThrow('the client is closed');
});

test('workers take no job while their limiter refuses, and an idle one holds no token', async () => {
  const { mail, queues, shops, holds, pass, quiet } = await jobFleet(2);
  const quota = { limit: 3, per: '3s', algorithm: 'sliding' };
  let done = 0;
  queues.forEach((queue, at) =>
    queue.work(() => done++, { concurrency: 8, limiter: shops[at].limiter('smtp', quota) }),
  );
  await quiet();
  await mail.add('first');
  await holds({});
  await expect.poll(async () => (await shops[0].limiter('smtp', quota).peek('mail')).remaining).toBe(2);
  await Promise.all(times(9, (n) => mail.add(n)));
  await holds({ ready: 7 });
  await pass('4s');
  await holds({ ready: 4 });
  expect(done).toBe(6);
});

test('an outage behind a breaker burns no attempt after those that opened it', async () => {
  const { mail, queues, shops, holds, pass } = await jobFleet(1, { attempts: 2, backoff: '1s' });
  const breaker = shops[0].breaker('smtp', { ...OPTIONS, fallback: () => 'unused', retry: { attempts: 9 } });
  let [isDown, calls] = [true, 0];
  await Promise.all(times(6, (n) => mail.add(n)));
  queues[0].work(() => (calls++, isDown ? Promise.reject(DOWN) : undefined), { breaker });
  await holds({ ready: 2, delayed: 4 });
  for (let probes = 1; probes <= 12; probes++) {
    await pass('10s');
    await expect.poll(() => [calls, breaker.state]).toEqual([4 + probes, 'open']);
  }
  isDown = false;
  await pass('1m');
  await holds({});
  expect([calls, breaker.state]).toEqual([22, 'closed']);
});

test("a worker keeps to its breaker's cap and timeout, and a job that is bad for good is no failure of the service", async () => {
  const { mail, queues, shops, holds, pass, sider } = await jobFleet(1, { attempts: 1 });
  const breaker = shops[0].breaker('smtp', { maxConcurrent: 2, timeout: '5s' });
  const handler = heldHandler();
  await Promise.all(times(3, (n) => mail.add(n)));
  queues[0].work(handler, { concurrency: 8, breaker });
  await handler.started(2);
  await holds({ ready: 1, leased: 2 });
  handler.calls[0].fail(new UnrecoverableError('no such user'));
  await handler.started(3);
  await pass('5s');
  await holds({ dead: 3 });
  expect(handler.calls.map(({ signal }) => signal.reason?.code)).toEqual([
    undefined,
    'BREAKER_TIMEOUT',
    'BREAKER_TIMEOUT',
  ]);
  expect(String(await sider.send('breaker show', 'shop', 'smtp'))).toContain('calls,2,failures,2');
});

test("a handler sees neither its creator's async context nor another job's", async () => {
  const { mail, queues, holds } = await jobFleet(1);
  const [storage, seen] = [new AsyncLocalStorage(), []];
  await Promise.all(times(3, (n) => mail.add(n)));
  storage.run('request', () =>
    queues[0].work(({ id }) => (seen.push(storage.getStore()), storage.enterWith(id)), { concurrency: 2 }),
  );
  await holds({});
  storage.disable();
  expect(seen).toEqual([undefined, undefined, undefined]);
});

const circular = { items: [] };
circular.items.push(circular);

test.for([
  [undefined, 'data is undefined'],
  [{ a: [1, NaN] }, 'data.a.1 is NaN'],
  [{ a: new Map() }, 'data.a is of the class Map'],
  [[Buffer.of(1)], 'data.0 is bytes'],
  [{ at: new Date(NaN) }, 'data.at is an invalid date'],
  [{ a: 1n }, 'data.a is a bigint'],
  [{ a() {} }, 'data.a is a function'],
  [circular, 'it holds itself'],
  [{ toJSON: () => 1n }, 'BigInt'],
  ['é'.repeat(600_000), 'the job is 1200002 bytes, over the limit of 1048576'],
])('data that JSON would change or cannot hold is refused by name, case %#', async ([data, text]) => {
  const { shop } = await sandbox();
  expect([(await failureOf(shop.jobs('mail').add(data))).message, await shop.jobs('mail').counts()]).toEqual([
    expect.stringContaining(text),
    counts(),
  ]);
});

test('a bad option is refused by name', async () => {
  const { shop } = await sandbox();
  const mail = shop.jobs('mail');
  for (const [make, text] of [
    [() => shop.jobs('mail', { attempts: 0 }), 'attempts'],
    [() => shop.jobs('mail', { lease: 5 }), 'at least 20ms'],
    [() => shop.jobs('mail', { retries: 5 }), 'unknown option "retries"'],
    [() => mail.work({ concurrency: 2 }), 'the handler must be a function'],
    [() => mail.work(() => {}, { concurrency: 0 }), 'concurrency'],
    [() => mail.work(() => {}, { limiter: { max: 5, duration: 1000 } }), 'scope.limiter'],
    [() => mail.work(() => {}, { breaker: 'smtp' }), 'scope.breaker'],
    [() => mail.work(() => {}, { breaker: shop.breaker('mail') }), 'another name than its queue'],
    [() => mail.add(1, { id: '' }), 'id must be text'],
    [() => mail.add(1, { priority: -1 }), 'priority'],
    [() => mail.add(1, { delay: '5' }), 'delay'],
    [() => mail.remove(undefined), 'id must be text'],
  ])
    expect((await failureOf((async () => make())())).message).toContain(text);
});

test('a worker whose server has no jobs, or whose key holds another type, warns once', async () => {
  const warnings = collectWarnings();
  const { shop, server } = await sandbox();
  const older = await olderServer(server.port);
  await shop.keep('value', 'v');
  shop.jobs('value').work(() => {});
  clientOf(older.url)
    .scope('shop')
    .jobs('mail')
    .work(() => {});
  await expect.poll(() => older.unknownCommands).toBeGreaterThan(2);
  expect(warnings.sort()).toEqual([
    expect.stringMatching(/"mail".* gets no jobs: .*content type/),
    expect.stringContaining('is a keep, not a job queue'),
  ]);
});

test('closing the client of a busy worker costs no job an attempt', async () => {
  const { server, shop } = await sandbox();
  const mail = shop.jobs('mail', { attempts: 1 });
  await Promise.all(times(600, (n) => mail.add(n)));
  for (let turns = 0; turns < 6; turns++) {
    const sider = clientOf(server.url);
    await new Promise((started) => sider.scope('shop').jobs('mail').work(started, { concurrency: 8 }));
    for (let left = turns; left > 0; left--) await new Promise(setImmediate);
    await sider.close();
    expect(await mail.counts()).toMatchObject({ leased: 0, dead: 0 });
  }
});

test("a job's own backoff holds where its queue or its worker has none", async () => {
  const { mail, queues, holds } = await jobFleet(1, { backoff: 0 });
  await mail.add('x', { backoff: '1h' });
  queues[0].work(() => Promise.reject(DOWN));
  await holds({ delayed: 1 });
});

test('close and stop keep to their deadline while the server is away', async () => {
  const { mail, queues, shops, cut, pass } = await jobFleet(1, {}, { proxied: true });
  const handler = heldHandler();
  const [worker, task] = [queues[0].work(handler), shops[0].every('report', '1s', handler)];
  await Promise.all([mail.add('x'), task.ready()]);
  await pass('1s');
  await handler.started(2);
  await cut();
  const stopped = Promise.all([worker.close({ timeout: 100 }), task.stop({ timeout: 100 })]);
  handler.calls[1].finish();
  await pass(100);
  expect(await stopped).toEqual([undefined, undefined]);
});

test('jobs that always fail do not keep a breaker open, because its probes are those that have failed least', async () => {
  const { mail, queues, shops, holds, pass } = await jobFleet(1, { attempts: 9, backoff: '1s' });
  const breaker = shops[0].breaker('smtp', OPTIONS);
  const started = [];
  for (const data of times(4, () => 'bad')) await mail.add(data);
  queues[0].work(({ data }) => (started.push(data), data === 'bad' ? Promise.reject(DOWN) : undefined), {
    breaker,
  });
  await expect.poll(() => breaker.state).toBe('open');
  await holds({ delayed: 4 }).then(() => pass('2s'));
  for (const data of ['good', 'good']) await mail.add(data);
  await pass('8s');
  await expect.poll(() => started.slice(4, 7)).toEqual(['good', 'good', 'bad']);
});

test("a dead job says what went wrong, whatever was thrown, and a breaker's failed result fails the job", async () => {
  const { mail, queues, shops, holds } = await jobFleet(1, { attempts: 1 });
  const thrown = [
    new TypeError('fetch failed', { cause: new Error('refused') }),
    new RangeError(''),
    { status: 500 },
    'text',
    null,
  ];
  for (let n = 0; n <= thrown.length; n++) await mail.add(n);
  const breaker = shops[0].breaker('smtp', { isFailedResult: ({ status }) => status >= 500 });
  queues[0].work(({ data }) => (data < thrown.length ? Promise.reject(thrown[data]) : { status: 503 }), {
    breaker,
  });
  await holds({ dead: 6 });
  expect((await listed(mail.dead())).map(({ error }) => error)).toEqual([
    'fetch failed: refused',
    'RangeError',
    '{ status: 500 }',
    'text',
    'null',
    expect.stringContaining('isFailedResult'),
  ]);
});

test('retryAll retries each job once, even if they die again meanwhile', async () => {
  const { mail, queues, holds } = await jobFleet(1, { attempts: 1 });
  let runs = 0;
  await Promise.all(times(1100, (n) => mail.add(n)));
  queues[0].work(() => (runs++, Promise.reject(DOWN)), { concurrency: 1000 });
  await holds({ dead: 1100 });
  expect(await mail.retryAll()).toBe(1100);
  await holds({ dead: 1100 });
  expect(runs).toBe(2200);
});

test('jobs that two queues get in the same millisecond have different ids', async () => {
  const { shop } = await sandbox();
  expect(new Set(await Promise.all(['a', 'b', 'a', 'b'].map((name) => shop.jobs(name).add(1)))).size).toBe(4);
});
