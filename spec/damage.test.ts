import fs from 'node:fs';
import { join } from 'node:path';
import { crc32 } from 'node:zlib';
import { expect, onTestFinished, test, vi } from 'vitest';
import { startServer } from '../server/index.js';
import { dirWith, filesIn, tempDir } from './support/disk.js';
import { durable } from './support/durable.js';
import { times } from './support/fleet.js';
import { ManualClock } from './support/manual-clock.js';
import { needs, run, serve, SIDER } from './support/processes.js';
import { clientOf, failureOf } from './support/sandbox.js';

const JOURNAL = 'journal-000002.sider';
const SNAPSHOT = 'snapshot-000002.sider';
const sider = (...args) => run(process.execPath, [SIDER, ...args]);
const refusal = async (dir) => (await failureOf(startServer({ port: 0, logLevel: 'silent', dir }))).message;

/** A snapshot with a total of 100, and a journal of four records that each add 1. `ends` are where those end. */
async function stored() {
  const box = await durable();
  await box.shop.count('n', { step: 100 });
  await box.snapshot();
  const ends = [];
  while (ends.length < 4) {
    await box.shop.count('n');
    ends.push(fs.statSync(join(box.dir, JOURNAL)).size);
  }
  const files = filesIn(box.dir);
  await box.stop();
  return { files, ends };
}

function flipped(bytes, at) {
  const copy = Buffer.from(bytes);
  copy[at] ^= 1 << (at % 8);
  return copy;
}

test('a journal cut at any byte opens with its whole records, and can be written on', async () => {
  const { files, ends } = await stored();
  for (let length = 0; length <= files[JOURNAL].length; length++) {
    const box = await durable({ dir: dirWith({ ...files, [JOURNAL]: files[JOURNAL].subarray(0, length) }) });
    const total = 101 + ends.filter((end) => end <= length).length;
    expect([await box.shop.count('n'), await (await box.crash()).shop.total('n')]).toEqual([total, total]);
    await box.stop();
  }
});

test.for([JOURNAL, SNAPSHOT])(
  'any flipped byte of %s stops the start, names the place, and alters nothing',
  async (name) => {
    const { files, ends } = await stored();
    for (let at = 0; at < files[name].length; at++) {
      const damaged = { ...files, [name]: flipped(files[name], at) };
      const dir = dirWith(damaged);
      const offset = name === JOURNAL ? `${[0, 16, ...ends].findLast((start) => start <= at)}:` : '';
      expect(await refusal(dir)).toContain(`${join(dir, name)} is damaged at offset ${offset}`);
      expect(filesIn(dir)).toEqual(damaged);
    }
  },
);

test('a snapshot that is cut or missing, or a missing journal, stops the start', async () => {
  const { files } = await stored();
  for (let length = 0; length < files[SNAPSHOT].length; length++)
    expect(await refusal(dirWith({ ...files, [SNAPSHOT]: files[SNAPSHOT].subarray(0, length) }))).toContain(
      'cut short',
    );
  expect(await refusal(dirWith({ [JOURNAL]: files[JOURNAL] }))).toContain(`${SNAPSHOT} is missing`);
  expect(await refusal(dirWith({ [SNAPSHOT]: files[SNAPSHOT] }))).toContain(`${JOURNAL} is missing`);
});

test('a tail of zeros, as a power cut leaves, is cut with a warning', async () => {
  const { files } = await stored();
  const dir = dirWith({ ...files, [JOURNAL]: Buffer.concat([files[JOURNAL], Buffer.alloc(4096)]) });
  const { url, stdout } = await serve(['--port', '0', '--dir', dir]);
  expect(stdout).toMatch(/"bytes":4096.*"warn".*torn tail/);
  expect(await clientOf(url).scope('shop').total('n')).toBe(104);
});

test('a newer format is refused by name, and not repaired', async () => {
  const { files } = await stored();
  files[SNAPSHOT].writeUInt32LE(9, 8);
  files[SNAPSHOT].writeUInt32LE(crc32(files[SNAPSHOT].subarray(0, 12)), 12);
  const dir = dirWith(files);
  for (const args of [
    ['serve', '--port', '0'],
    ['check', '--repair'],
  ]) {
    expect(await sider(...args, '--dir', dir)).toMatchObject({
      code: 1,
      stderr: expect.stringMatching(/^[^\n]*has format version 9[^\n]*\n$/),
    });
  }
  expect(filesIn(dir)).toEqual(files);
});

test('check reports damage, and with --repair keeps the sound records and the original', async () => {
  const { files, ends } = await stored();
  const damaged = { ...files, [JOURNAL]: flipped(files[JOURNAL], ends[0] + 1) };
  const dir = dirWith(damaged);
  expect(await sider('check', '--dir', dir)).toMatchObject({
    code: 1,
    stdout: expect.stringContaining(`damaged at offset ${ends[0]}`),
  });
  expect(filesIn(dir)).toEqual(damaged);
  const { code, stdout } = await sider('check', '--dir', dir, '--repair');
  expect([code, filesIn(/originals are in (.*)/.exec(stdout)[1])]).toEqual([
    0,
    { [JOURNAL]: damaged[JOURNAL] },
  ]);
  expect((await sider('check', '--dir', dir)).code).toBe(0);
  expect(await (await durable({ dir })).shop.total('n')).toBe(103);
});

test('a directory has one server, and a killed one leaves no lock in the way', async () => {
  const dir = join(tempDir(), 'a'.repeat(150));
  const first = await serve(['--port', '0', '--dir', dir]);
  expect(await refusal(dir)).toContain('in use by another Sider');
  expect((await sider('check', '--dir', dir, '--repair')).stderr).toContain('in use by another Sider');
  first.child.kill('SIGKILL');
  await first.done;
  await (await durable({ dir })).stop();
  expect(fs.readdirSync(dir)).toEqual(['journal-000001.sider']);
});

function spyOnDisk(method) {
  const spy = vi.spyOn(fs, method);
  onTestFinished(() => spy.mockRestore());
  return spy;
}

const broken = (message) => () => {
  throw new Error(message);
};

test('the writes of one turn, from all clients, share a write and a flush that come before their replies', async () => {
  const { server } = await durable({ fsync: 'always' });
  const clients = times(5, () => clientOf(server.url));
  await Promise.all(clients.map((client) => client.ping()));
  const [writes, flushes] = [spyOnDisk('writeSync'), spyOnDisk('fdatasyncSync')];
  const flushesAtReply = await Promise.all(
    times(50, (index) =>
      clients[index % 5]
        .scope('shop')
        .count('n')
        .then(() => flushes.mock.calls.length),
    ),
  );
  expect([writes.mock.calls.length, new Set(flushesAtReply)]).toEqual([1, new Set([1])]);
});

test.for([
  ['everysec', 1],
  ['never', 0],
])('--fsync %s flushes %d times in a second', async ([fsync, count]) => {
  const { shop, clock } = await durable({ fsync });
  const flushes = spyOnDisk('fdatasync');
  await shop.count('n');
  clock.advance('1s');
  expect(flushes).toHaveBeenCalledTimes(count);
});

test.for(['writeSync', 'fdatasyncSync'])(
  'while %s fails, no write is acknowledged, reads go on, and writing resumes',
  async (method) => {
    const box = await durable({ fsync: 'always' });
    const { shop, clock } = box;
    await shop.keep('safe', 'x');
    const waited = failureOf(shop.dequeue('jobs', { wait: '1h' }));
    await box.sider.ping();
    const disk = spyOnDisk(method).mockImplementation(broken('EIO: i/o error'));
    const [unstored, read] = await Promise.all([failureOf(shop.queue('jobs', 'a')), shop.get('safe')]);
    expect([unstored.code, unstored.outcomeUnknown, (await waited).code, read]).toEqual([
      'NOT_STORED',
      true,
      'NOT_STORED',
      'x',
    ]);
    expect(await failureOf(shop.count('n'))).toMatchObject({
      code: 'DISK_FAILED',
      message: expect.stringContaining('EIO'),
    });
    expect((await shop.limiter('api', { limit: 1, per: '1s' }).take('ada')).degraded).toBe(true);
    disk.mockRestore();
    await expect.poll(() => (clock.advance('1s'), shop.count('n').catch(({ code }) => code))).toBe(1);
    await box.crash();
    expect([await box.shop.total('n'), await box.shop.get('safe')]).toEqual([1, 'x']);
  },
);

test('a real process whose file cannot grow acknowledges only what it has written', async (context) => {
  needs(context, 'prlimit', 'util-linux');
  const dir = tempDir();
  const server = await serve(['--port', '0', '--dir', dir]);
  const limitFiles = (size) => run('prlimit', ['--pid', `${server.child.pid}`, `--fsize=${size}:unlimited`]);
  const shop = clientOf(server.url).scope('shop');
  await limitFiles(5000);
  let acknowledged = 0;
  while (
    await shop.keep(`${acknowledged}`, 'x'.repeat(700)).then(
      () => true,
      () => false,
    )
  )
    acknowledged++;
  const copy = await durable({ dir: dirWith(filesIn(dir)) });
  expect([acknowledged, (await copy.shop.get('5'))?.length, (await shop.get('5')).length]).toEqual([
    6, 700, 700,
  ]);
  await limitFiles('unlimited');
  await expect.poll(() => shop.count('n').catch(({ code }) => code)).toBe(1);
  expect(await (await durable({ dir: dirWith(filesIn(dir)) })).shop.total('n')).toBe(1);
});

test.for([
  ['a snapshot', SNAPSHOT, (box) => box.snapshot()],
  ['a journal', 'journal-000001.sider', () => {}],
])('a repair that drops the first record of %s moves no deadline', async ([, name, finish]) => {
  const box = await durable();
  box.clock.stepWall(3_600_000);
  box.clock.advance('1s');
  for (const key of ['a', 'b', 'c']) await box.shop.keep(key, 'x'.repeat(100_000), { ttl: '30m' });
  await finish(box);
  expect(await ttlAfterRepair(box, name, 'c')).toBe(1_800_000);
});

test("a journal keeps its deadlines if a repair drops the snapshot's only record", async () => {
  const box = await durable();
  box.clock.stepWall(3_600_000);
  box.clock.advance('1s');
  for (const key of ['a', 'b']) await box.shop.keep(key, 'x');
  await box.snapshot();
  await box.shop.keep('c', 'x', { ttl: '30m' });
  expect(await ttlAfterRepair(box, SNAPSHOT, 'c')).toBe(1_800_000);
});

/** Damages the first record of a file, repairs it, and starts at the same date. */
async function ttlAfterRepair(box, name, key) {
  const files = filesIn(box.dir);
  const dir = dirWith({ ...files, [name]: flipped(files[name], 30) });
  await sider('check', '--dir', dir, '--repair');
  const { shop } = await durable({ dir, clock: new ManualClock(box.clock.wallNow()) });
  return shop.send('pttl', key);
}
