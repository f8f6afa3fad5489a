// What becomes of jobs on a full server, in a snapshot, and after a crash or a repair.
import fs from 'node:fs';
import fc from 'fast-check';
import { expect, onTestFinished, test, vi } from 'vitest';
import { FILE_HEADER_BYTES, recordSize } from '../server/journal/format.js';
import { dirWith, filesIn } from './support/disk.js';
import { durable } from './support/durable.js';
import { times } from './support/fleet.js';
import { counts, listed, plain } from './support/jobs.js';
import { failureOf, sandbox } from './support/sandbox.js';

const take = (sider, count, lease = '1m') =>
  sider.send('jobs take', 'shop', 'mail', count, lease).then(plain);
const finish = (sider, rows) =>
  sider.send('jobs finish', 'shop', 'mail', rows.map(([lease]) => lease).join());

async function drain(sider) {
  const data = [];
  for (let rows; (rows = await take(sider, 1000)).length > 0; await finish(sider, rows))
    data.push(...rows.map((row) => JSON.parse(row[4])));
  return data;
}

test('a full server refuses an add by name, evicts no job, and lets workers drain the queue', async () => {
  const { shop, sider } = await sandbox({ maxMemory: '1MiB', eviction: 'lru' });
  const mail = shop.jobs('mail');
  await mail.add([0], { id: 'first' });
  let [added, error] = [1, undefined];
  while (error === undefined)
    await mail.add([added, 'x'.repeat(3000)]).then(
      () => added++,
      (refusal) => (error = refusal),
    );
  expect([error.code, error.message, added > 250]).toEqual([
    'OUT_OF_MEMORY',
    expect.stringContaining('--max-memory'),
    true,
  ]);
  expect([
    (await failureOf(shop.keep('value', 'x'.repeat(50_000)))).code,
    await mail.add([0], { id: 'first' }),
  ]).toEqual(['OUT_OF_MEMORY', 'first']);
  expect((await drain(sider)).map(([number]) => number)).toEqual(times(added, (n) => n));
  await mail.add('room again');
});

test('jobs that change while a snapshot is written come back whole', async () => {
  const box = await durable();
  const add = (n) => box.shop.jobs('mail').add([n, 'x'.repeat(200)], { priority: n % 3 });
  await Promise.all(times(20_000, add));
  let [isSaved, next] = [false, 20_000];
  const finished = new Set();
  void box.snapshot().then(() => (isSaved = true));
  do {
    const rows = await take(box.sider, 50);
    await Promise.all([finish(box.sider, rows), add(next++)]);
    for (const row of rows) finished.add(JSON.parse(row[4])[0]);
  } while (!isSaved);
  await box.crash();
  const left = (await drain(box.sider)).map(([n]) => n).sort((a, b) => a - b);
  expect(left).toEqual(times(next, (n) => n).filter((n) => !finished.has(n)));
});

test('a lease that a read has found ended stays ended after a crash, and an add keeps an idle queue from expiring', async () => {
  const box = await durable();
  await box.shop.jobs('mail').add('done');
  await drain(box.sider);
  box.clock.advance('59m');
  await box.shop.jobs('mail', { attempts: 1 }).add('lost');
  await take(box.sider, 1, '2m');
  box.clock.advance('2m');
  const dead = await listed(box.shop.jobs('mail').dead());
  await box.crash();
  expect(await listed(box.shop.jobs('mail').dead())).toEqual(dead);
  expect(dead).toMatchObject([{ data: 'lost', error: expect.stringContaining('the lease ended') }]);
});

test('a batch adds its jobs together with its other writes', async () => {
  const box = await durable();
  const replies = await (
    await box.resp()
  ).askAll('multi', 'jobs.add shop mail 1 0 0 one', 'count shop orders 1', 'exec');
  await box.crash();
  expect([replies.at(-1), await drain(box.sider), await box.shop.total('orders')]).toEqual([
    ['one', 1],
    [1],
    1,
  ]);
});

test('whichever records a repair drops, the queue keeps the other jobs, and its counts stay true', async () => {
  const box = await durable();
  const mail = box.shop.jobs('mail', { attempts: 9, backoff: 0 });
  await mail.add('first');
  for (let round = 0; round < 3; round++) {
    for (const priority of [0, 5, 0]) await mail.add(round, { priority, id: `${round} ${priority}` });
    const rows = await take(box.sider, 3);
    box.clock.advance(1);
    await box.sider.send('jobs extend', 'shop', 'mail', `${rows[0][0]}`, '1m');
    await finish(box.sider, [rows[0]]);
    await box.sider.send('jobs fail', 'shop', 'mail', rows[1][0], 'oops', ['retry', 'dead'][round % 2]);
  }
  await mail.add('last');
  const [[name, journal]] = Object.entries(filesIn(box.dir)).filter(([file]) => file.startsWith('journal'));
  const records = [];
  for (let at = FILE_HEADER_BYTES; at < journal.length;)
    records.push(journal.subarray(at, (at += recordSize(journal, at))));
  await fc.assert(
    fc.asyncProperty(fc.subarray(records.slice(0, -1), { minLength: 1, maxLength: 3 }), async (dropped) => {
      const kept = records.filter((record) => !dropped.includes(record));
      await box.restart({
        dir: dirWith({ [name]: Buffer.concat([journal.subarray(0, FILE_HEADER_BYTES), ...kept]) }),
      });
      box.clock.advance('2m');
      await box.shop.jobs('mail').retryAll();
      expect([await drain(box.sider), await box.shop.jobs('mail').counts()]).toEqual([
        expect.arrayContaining(['last']),
        counts(),
      ]);
    }),
    { numRuns: 30, endOnFailure: true },
  );
});

test('while the disk fails, a waiting take leases no job', async () => {
  const box = await durable();
  await box.shop.jobs('mail').add('x', { delay: '1s' });
  const waiting = failureOf(box.sider.send('jobs take', 'shop', 'mail', 1, '1m', '1h'));
  const disk = vi.spyOn(fs, 'writeSync').mockImplementation(() => {
    throw new Error('ENOSPC');
  });
  onTestFinished(() => disk.mockRestore());
  await failureOf(box.shop.keep('key', 'value'));
  box.clock.advance('1s');
  expect([(await waiting).code, await box.shop.jobs('mail').counts()]).toEqual([
    'DISK_FAILED',
    counts({ ready: 1 }),
  ]);
  disk.mockRestore();
});
