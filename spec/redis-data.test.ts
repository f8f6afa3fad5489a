// What the Redis commands promise on the embedded engine: transactions, scans, waits on several keys, and the disk.
import fs from 'node:fs';
import fc from 'fast-check';
import { expect, onTestFinished, test, vi } from 'vitest';
import { dirWith, filesIn } from './support/disk.js';
import { durable } from './support/durable.js';
import { times } from './support/fleet.js';
import { commandSequence } from './support/redis-commands.js';
import { waiting } from './support/resp.js';
import { failureOf, sandbox } from './support/sandbox.js';

test('a transaction is called off by a change to a watched key through any door, or by its expiry', async () => {
  const { resp, sider, clock } = await sandbox();
  const [redis, plain] = [await resp(), sider.scope('')];
  const changes = [
    () => plain.keep('k', 'v'),
    () => plain.clear('k'),
    () => plain.clearAll(),
    () => sider.send('flushall'),
    () => clock.advance('5s'),
  ];
  for (const change of [...changes, () => plain.keep('other', 'v'), () => plain.keepIfAbsent('k', 'v')]) {
    await redis.askAll('set k v ex 5', 'watch k');
    await change();
    expect((await redis.askAll('multi', 'count s n 1', 'exec'))[2]).toEqual(
      changes.includes(change) ? '*nil' : [expect.any(Number)],
    );
  }
});

test('a waiter is served after a transaction, and one that moves a value wakes the next', async () => {
  const { resp, sider } = await sandbox();
  const [mover, popper, writer] = await Promise.all(times(3, resp));
  const replies = Promise.all([mover.ask('blmove a b left right 0'), popper.ask('blpop c b 0')]);
  await waiting(sider, 2);
  await writer.askAll('set c text', 'multi', 'rpush a gone', 'del a', 'rpush z kept', 'rename z a', 'exec');
  expect([await replies, await writer.ask('exists a b')]).toEqual([['kept', ['b', 'kept']], 0]);
});

test('RENAME moves a counter with its steps, and leaves a lock where it is', async () => {
  const { resp, shop, clock } = await sandbox();
  const redis = await resp();
  await Promise.all([shop.count('n', { ttl: '1s' }), shop.count('n', { ttl: '1m' }), shop.acquire('lock')]);
  const refused = expect.stringMatching(/^-WRONGTYPE .* is a lock/);
  expect(
    await redis.askAll(
      'select shop',
      'rename n m',
      'rename lock x',
      'rename m lock',
      'flushall',
      'type lock',
    ),
  ).toEqual(['+OK', '+OK', refused, refused, '+OK', '+lock']);
  await Promise.all([shop.count('n', { ttl: '1s' }), shop.count('n', { ttl: '1m' })]);
  expect(await redis.askAll('rename n m', 'ttl m', 'setrange k 16777216 x')).toEqual([
    '+OK',
    60,
    expect.stringContaining('maximum allowed size'),
  ]);
  clock.advance('1s');
  expect([await shop.total('n'), await shop.total('m')]).toEqual([0, 1]);
});

test('SCAN and HSCAN miss nothing that stays, while the table grows and shrinks', async () => {
  const redis = await (await sandbox()).resp();
  const names = (prefix, count) => times(count, (n) => `${prefix}${n}`);
  for (const [add, remove, scan] of [
    [['mset'], ['del'], ['scan']],
    [
      ['hset', 'h'],
      ['hdel', 'h'],
      ['hscan', 'h'],
    ],
  ]) {
    const put = (all) => redis.ask([...add, ...all.flatMap((name) => [name, 'v'])]);
    await put(names('early', 3000));
    await put(names('stays', 3000));
    const seen = new Set();
    let [cursor, rounds] = ['0', 0];
    do {
      const page = await redis.ask([...scan, cursor, 'match', 'stays*', 'count', 500]);
      for (const name of page[1]) seen.add(name);
      cursor = page[0];
      if (rounds < 8) await put(names(`${rounds}:`, 4000));
      else await redis.ask([...remove, ...names(rounds < 16 ? `${rounds - 8}:` : 'early', 4000)]);
      rounds++;
    } while (cursor !== '0');
    expect([rounds > 5, names('stays', 3000).filter((name) => !seen.has(name))]).toEqual([true, []]);
  }
});

test('after any commands, a crash or a snapshot gives back what was there', async () => {
  const property = fc.asyncProperty(commandSequence, fc.boolean(), async (commands, compacts) => {
    const box = await durable();
    const readings = commands.slice(-45);
    const before = (await (await box.resp()).askAll(...commands)).slice(-45);
    if (compacts) await box.snapshot();
    await box.crash();
    expect(await (await box.resp()).askAll(...readings)).toEqual(before);
    await box.stop();
  });
  await fc.assert(property, { numRuns: Math.ceil(fc.readConfigureGlobal().numRuns / 5), endOnFailure: true });
});

test('pops that waited, and large values that change during a snapshot, are stored as they were answered', async () => {
  const box = await durable();
  const [redis, waiter] = [await box.resp(), await box.resp()];
  const popped = waiter.askAll('blpop text q 0', 'brpoplpush q done 0');
  await waiting(box.sider, 1);
  await redis.askAll('set text v', 'rpush q a b c');
  await popped;
  const grow = (n) => [`rpush l ${n}${'x'.repeat(50)}`, `hset h ${n} ${'x'.repeat(50)}`, `xadd x * n ${n}`];
  await redis.askAll(...times(6000, grow).flat());
  await redis.ask('bgsave');
  for (let n = 0; n < 50; n++)
    await redis.askAll(
      'rpop l',
      'lpop l',
      `lpush l ${n}`,
      `lset l 3000 ${n}`,
      `hdel h ${n}`,
      `xtrim x maxlen ${5999 - n}`,
      ...grow(6000 + n),
    );
  const readings = ['lget q', 'lget done', 'lget l', 'hlen h', 'hget h 5999', 'xrange x - +'];
  const before = await redis.askAll(...readings);
  await expect
    .poll(() => Object.keys(filesIn(box.dir)).join())
    .toBe('journal-000002.sider,snapshot-000002.sider');
  await box.crash();
  expect(await (await box.resp()).askAll(...readings)).toEqual(before);
});

test('a transaction is all or nothing wherever a crash cuts it', async () => {
  const box = await durable();
  const large = (key) => ['set', key, 'x'.repeat(3 * 2 ** 20)];
  await (await box.resp()).askAll('multi', large('a'), large('b'), large('c'), 'exec');
  const [[name, journal]] = Object.entries(filesIn(box.dir));
  for (const share of [0.4, 0.7, 0.9999, 1]) {
    const { resp, stop } = await durable({
      dir: dirWith({ [name]: journal.subarray(0, Math.floor(journal.length * share)) }),
    });
    expect(await (await resp()).ask('dbsize')).toBe(share === 1 ? 3 : 0);
    await stop();
  }
});

test('when the disk fails, writes are not acknowledged, reads are answered, and popped values go back', async () => {
  const box = await durable();
  const redis = await box.resp();
  await redis.ask('rpush q a b c d');
  const disk = vi.spyOn(fs, 'writeSync').mockImplementation(() => {
    throw new Error('ENOSPC');
  });
  onTestFinished(() => disk.mockRestore());
  const unstored = expect.stringMatching(/^-NOT_STORED/);
  expect(await redis.askAll('llen q', 'lpop q 2', 'ping', 'rpop q')).toEqual([
    4,
    unstored,
    '+PONG',
    unstored,
  ]);
  expect(await redis.askAll('set k v', 'lget q')).toEqual([
    expect.stringMatching(/^-MISCONF/),
    ['a', 'b', 'c', 'd'],
  ]);
  await failureOf(box.snapshot());
  disk.mockRestore();
  box.clock.advance('1s');
  expect(await redis.ask('lpop q')).toBe('a');
  await box.crash();
  expect(await (await box.resp()).ask('lget q')).toEqual(['b', 'c', 'd']);
});

test.for([
  'set k# v',
  'append k xxxxxxxx#',
  'lpush l #',
  'hset h # v',
  'hset h# f v',
  'xadd x * f #',
  'mset a# v b# v',
  'incr n#',
])('memory is counted for %s', async (command) => {
  const redis = await (await sandbox({ maxMemory: '256KiB' })).resp();
  const replies = await redis.askAll(...times(30_000, (n) => command.replaceAll('#', n)));
  expect([replies[100], replies.at(-1)].map((reply) => /^-OOM/.test(reply))).toEqual([false, true]);
  const large = 'x'.repeat(200_000);
  expect(
    await redis.askAll(
      'flushdb',
      'multi',
      ['set', 'a', large],
      ['set', 'b', large],
      'exec',
      'dbsize',
      'set k v',
    ),
  ).toEqual(['+OK', '+OK', '+QUEUED', '+QUEUED', expect.stringMatching(/^-OOM/), 0, '+OK']);
});
