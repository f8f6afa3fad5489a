import fs from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { BACKUP_BEGIN, BACKUP_READ } from '../protocol/commands/index.js';
import { tempDir } from './support/disk.js';
import { durable } from './support/durable.js';
import { expectEveryType, expectJobs, storeEveryType, storeJobs } from './support/every-type.js';
import { times } from './support/fleet.js';
import { run, SIDER } from './support/processes.js';
import { clientOf, failureOf, sandbox } from './support/sandbox.js';

const on = ({ server }, ...args) => run(process.execPath, [SIDER, ...args, '--url', server.url]);

async function backedUp() {
  const box = await sandbox();
  const file = join(tempDir(), 'copy.sider');
  await storeEveryType(box.sider, 'shop');
  await box.shop.keep('large', 'x'.repeat(3e6));
  expect(await on(box, 'backup', file)).toMatchObject({
    code: 0,
    stdout: expect.stringMatching(/^14 entries/),
    stderr: expect.stringContaining('100%'),
  });
  return file;
}

test('a backup is restored into a running server, which then keeps it', async () => {
  const [file, box] = [await backedUp(), await durable()];
  await box.shop.keep('old', 'x');
  const held = await box.shop.acquire('held', { lease: '1h' });
  expect(await on(box, 'restore', file)).toMatchObject({
    code: 3,
    stderr: expect.stringContaining('--replace'),
  });
  expect(await on(box, 'restore', file, '--replace')).toMatchObject({
    code: 0,
    stdout: '14 entries restored\n',
    stderr: expect.stringContaining('100%'),
  });
  await box.shop.count('after');
  expect(held.signal.aborted).toBe(false);
  const { shop, sider } = await box.crash();
  await expectEveryType(sider, 'shop');
  expect([
    await shop.get('old'),
    await shop.get('after'),
    await shop.acquire('held'),
    (await shop.get('large')).length,
  ]).toEqual([null, '1', null, 3e6]);
});

test('a backup is restored into a directory, whose files are set aside', async () => {
  const [file, box] = [await backedUp(), await durable()];
  await box.shop.keep('old', 'x');
  await box.stop();
  const restore = (...flags) => run(process.execPath, [SIDER, 'restore', file, '--dir', box.dir, ...flags]);
  expect((await restore()).code).toBe(3);
  const aside = /what it held is in (.*)/.exec((await restore('--replace')).stdout)[1];
  await expectEveryType((await box.start()).sider, 'shop');
  expect([await box.shop.get('old'), await (await durable({ dir: aside })).shop.get('old')]).toEqual([
    null,
    'x',
  ]);
});

test('a backup that is cut, damaged, absent or too large changes nothing', async () => {
  const [file, box] = [await backedUp(), await durable({ maxMemory: '2MiB' })];
  await box.shop.keep('old', 'x');
  const whole = fs.readFileSync(file);
  for (const [bytes, cause] of [
    [whole, 'does not fit'],
    [whole.subarray(0, 100), 'cut short'],
    [Buffer.from(whole).fill(1, 40, 41), 'damaged at offset 16'],
    [Buffer.from('this is some other kind of file'), 'does not start as'],
    [undefined, 'no such file'],
  ]) {
    if (bytes === undefined) fs.rmSync(file);
    else fs.writeFileSync(file, bytes);
    const { code, stderr } = await on(box, 'restore', file, '--replace');
    expect([code > 0, stderr]).toEqual([true, expect.stringContaining(cause)]);
  }
  expect(await (await box.crash()).shop.get('old')).toBe('x');
});

test('a backup holds the moment of its start, whatever is written while it is read', async () => {
  const { sider, shop } = await sandbox();
  const keys = times(20_000, String);
  await Promise.all(keys.flatMap((key) => [shop.count(key), shop.queue('jobs', key.padEnd(50))]));
  await sider.call(BACKUP_BEGIN);
  const pieces = [];
  for (let reply; (reply = await sider.call(BACKUP_READ)) !== null;) {
    pieces.push(reply[2]);
    if (pieces.length === 4) await shop.clearAll();
    await Promise.all(
      keys
        .filter((key) => key % 9 === pieces.length)
        .flatMap((key) => [shop.count(key), shop.dequeue('jobs'), shop.count(`new ${key}`)]),
    );
  }
  const [file, box] = [join(tempDir(), 'copy'), await sandbox()];
  fs.writeFileSync(file, Buffer.concat(pieces));
  expect((await on(box, 'restore', file)).stdout).toBe('20001 entries restored\n');
  expect(new Set(await Promise.all(keys.map((key) => box.shop.total(key))))).toEqual(new Set([1]));
  expect(await Promise.all(keys.map(async () => (await box.shop.dequeue('jobs')).trim()))).toEqual(keys);
});

test('transfers are bounded in number, and one that stalls is ended', async () => {
  const { server, clock } = await sandbox();
  const clients = times(3, () => clientOf(server.url));
  for (const client of clients.slice(1)) await client.call(BACKUP_BEGIN);
  expect((await failureOf(clients[0].call(BACKUP_BEGIN))).code).toBe('TOO_MANY');
  clock.advance('1m');
  expect([await clients[0].call(BACKUP_BEGIN), (await failureOf(clients[1].call(BACKUP_READ))).code]).toEqual(
    [true, 'BAD_ARGUMENT'],
  );
});

test('a backup holds jobs and schedules, and its restore wakes a worker that waits', async () => {
  const [from, to, file] = [await sandbox(), await durable(), join(tempDir(), 'copy.sider')];
  await storeJobs(from.sider, 'shop', from.clock);
  await from.shop.jobs('reports').add('restored');
  const started = new Promise((resolve) => to.shop.jobs('reports').work(({ data }) => resolve(data)));
  expect([
    (await on(from, 'backup', file)).code,
    (await on(to, 'restore', file)).code,
    await started,
  ]).toEqual([0, 0, 'restored']);
  await expectJobs((await to.crash()).sider, 'shop');
});
