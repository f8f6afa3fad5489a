import { expect, test } from 'vitest';
import { clientOf, failureOf, sandbox } from './support/sandbox.js';
import { frame, i64, TYPE, u32, v2 } from './support/wire.js';

const wait = (id) => v2(TYPE.DEQUEUE, id, 'shop', 'jobs', i64(60_000));
const ping = frame(2, TYPE.PING, u32(99));

test('a waiting dequeue holds up nothing, and a queue on the same connection ends it', async () => {
  const { shop } = await sandbox();
  const job = shop.dequeue('jobs', { wait: '5s' });
  expect(await shop.count('meanwhile')).toBe(1);
  await shop.queue('jobs', 'a');
  expect([await job, await shop.get('jobs')]).toEqual(['a', null]);
});

test('waiters are served in order of arrival, across connections', async () => {
  const { server, shop } = await sandbox();
  const jobs = [];
  for (let worker = 0; worker < 5; worker++) {
    const sider = clientOf(server.url);
    jobs.push(sider.scope('shop').dequeue('jobs', { wait: '5s' }));
    await sider.ping();
  }
  await Promise.all([...'abcdef'].map((value) => shop.queue('jobs', value)));
  expect([...(await Promise.all(jobs)), await shop.get('jobs')]).toEqual([...'abcdef']);
});

test('a wait ends in nil on its millisecond', async () => {
  const { clock, wire } = await sandbox();
  const connection = await wire();
  await connection.send(wait(1)).ask2(ping);
  clock.advance(59_999);
  expect(await connection.ask2(ping)).toBe('ok');
  clock.advance(1);
  expect(await connection.reply()).toEqual([1, 'nil']);
});

test('a cancelled wait is answered first, and takes no value', async () => {
  const { shop, wire } = await sandbox();
  const connection = (await wire()).send(wait(1), frame(2, TYPE.CANCEL, u32(2), i64(1)));
  expect(await connection.reply()).toMatchObject([1, { code: 'CANCELLED' }]);
  expect(await connection.reply()).toEqual([2, 'ok']);
  await shop.queue('jobs', 'a');
  expect(await shop.get('jobs')).toBe('a');
});

test('a client that has left takes no value', async () => {
  const { shop, wire } = await sandbox();
  const connection = await wire();
  connection.socket.end(wait(1));
  expect(await connection.rest()).toContain('CANCELLED');
  await shop.queue('jobs', 'a');
  expect(await shop.get('jobs')).toBe('a');
});

test('a wait outlives the clearing of its queue, and fails if the key takes another type', async () => {
  const { shop } = await sandbox();
  const job = failureOf(shop.dequeue('jobs', { wait: '5s' }));
  await Promise.all([shop.clear('jobs'), shop.clearAll(), shop.keep('jobs', 'v')]);
  expect([(await job).code, await shop.get('jobs')]).toEqual(['WRONG_TYPE', 'v']);
});

test('a connection has at most 10,000 waits, each with an id of its own', async () => {
  const connection = await (await sandbox()).wire();
  connection.send(wait(1), ...Array.from({ length: 10_001 }, (_, index) => wait(index + 1)));
  expect(await connection.reply()).toMatchObject([1, { code: 'BAD_ARGUMENT' }]);
  expect(await connection.reply()).toMatchObject([10_001, { code: 'TOO_MANY' }]);
});

test('a server that stops gives notice, serves what is on its way, and ends the waits', async () => {
  const { server, wire } = await sandbox();
  const connection = await wire();
  await connection.send(wait(1)).ask2(ping);
  const closed = server.close();
  connection.socket.end(v2(TYPE.COUNT, 2, 'shop', 'n', i64(1)));
  expect(await connection.reply()).toEqual([0, { push: [{ bytes: 'shutdown' }] }]);
  expect(await connection.reply()).toEqual([2, 1]);
  expect(await connection.reply()).toMatchObject([1, { code: 'SHUTTING_DOWN' }]);
  await closed;
});
