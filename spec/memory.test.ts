import { expect, test } from 'vitest';
import { LOCK_ACQUIRE, SCHEDULE_CLAIM } from '../protocol/commands/index.js';
import { REDIS } from '../protocol/redis/table.js';
import { requestFor } from '../protocol/wire/request.js';
import { DEFAULT_SIZE_BOUNDS } from '../protocol/wire/size-bounds.js';
import { EmbeddedEngine } from '../server/embedded/embedded-engine.js';
import { NULL_SESSION } from '../server/engine/session.js';
import { createLog } from '../server/log.js';
import { compile } from './support/compile.js';
import { tempDir } from './support/disk.js';
import { durable } from './support/durable.js';
import { times } from './support/fleet.js';
import { ManualClock } from './support/manual-clock.js';
import { run, serve, SIDER } from './support/processes.js';
import { clientOf, failureOf, sandbox } from './support/sandbox.js';

const GROWTHS = {
  keeps: (sider, n) => sider.send('keep', 'shop', `${n}`, 'x'.repeat(n % 500)),
  scopes: (sider, n) => sider.send('keep', n === 0 ? 'shop' : `${n}`, '0', ''),
  counters: (sider, n) => sider.send('count', 'shop', `${n}`, 1),
  "one counter's deadlines": (sider, n) => sider.send('count', 'shop', `${n >> 8}`, 1, 60_000 + n),
  raters: (sider, n) => sider.send('rate', 'shop', `${n >> 6}`, 1, `${n}`, '1h'),
  'one queue': (sider) => sider.send('queue', 'shop', 'jobs', 'x'.repeat(100)),
  queues: (sider, n) => sider.send('queue', 'shop', `${n}`, 'x'),
  'one job queue': (sider, n) => sider.send('jobs add', 'shop', 'mail', `"${'x'.repeat(100)}"`, 0, 0, `${n}`),
  'job queues': (sider, n) => sider.send('jobs add', 'shop', `${n}`, '1'),
  schedules: (sider, n) => sider.call(SCHEDULE_CLAIM, 'shop', `${n}`, 1, '1m', '1h'),
  limits: (sider, n) => sider.send('limit take', 'shop', `${n}`, '1/1h'),
  'sliding limits': (sider, n) => sider.send('limit take', 'shop', `${n}`, '1/1h:sliding'),
  blocks: (sider, n) => sider.send('limit block', 'shop', `${n}`, '1h'),
  locks: (sider, n) => sider.call(LOCK_ACQUIRE, 'shop', `${n}`, 1, '1m', 1),
  breakers: (sider, n) => sider.send('breaker open', 'shop', `${n}`),
  hashes: (sider, n) => sider.scope('shop').send('hset', `${n}`, 'f', 'v'),
  'one hash': (sider, n) => sider.scope('shop').send('hset', 'h', `${n}`, 'x'.repeat(100)),
  streams: (sider, n) => sider.scope('shop').send('xadd', `${n}`, '*', 'f', 'v'),
  'one stream': (sider) => sider.scope('shop').send('xadd', 's', '*', 'f', 'x'.repeat(100)),
};

/** Its share for the data is 25.6 MiB. */
const SMALL_HEAP = { env: { NODE_OPTIONS: '--max-old-space-size=64' } };

/** Writes until one is refused, and gives how many were made and why it stopped. */
async function fill(write, most = 400_000) {
  for (let made = 0; made < most; made += 1000) {
    const results = await Promise.allSettled(times(1000, (index) => write(made + index)));
    const refused = results.findIndex(({ status }) => status === 'rejected');
    if (refused >= 0) return { made: made + refused, error: results[refused].reason };
  }
  return { made: most };
}

test.for(Object.keys(GROWTHS))('at the limit, %s are refused while reads and removals work', async (kind) => {
  const { sider, shop, clock } = await sandbox({ maxMemory: '1MiB' });
  await shop.keep('early', 'x'.repeat(50_000));
  const { made, error } = await fill((n) => GROWTHS[kind](sider, n));
  expect([made > 100, error?.code, error?.message]).toEqual([
    true,
    'OUT_OF_MEMORY',
    expect.stringContaining('--max-memory'),
  ]);
  expect((await shop.get('early')).length).toBe(50_000);
  await shop.clearAll();
  clock.advance('1m');
  expect(await shop.count('again')).toBe(1);
});

test('every type is charged at least the heap that it takes, and not much more, from 1 to 10,000 items', async () => {
  // With these flags, no other thread allocates and no compiled code comes or goes between two measurements.
  const flags = ['--expose-gc', '--predictable', '--no-flush-bytecode', '--no-opt', '--no-maglev'];
  const { stdout, stderr } = await run(process.execPath, [
    ...flags,
    await compile('spec/support/heap-charges.ts'),
  ]);
  expect(stderr).toBe('');
  const [rows, noiseBytes] = [JSON.parse(stdout), 16_000];
  expect(rows.length).toBeGreaterThan(100);
  expect(rows.filter(({ charged, real }) => real > charged + noiseBytes || real < 0.4 * charged)).toEqual([]);
});

test.for(['counters', 'queues', 'breakers', 'hashes', 'streams'])(
  'a process with a small V8 heap refuses %s, and still takes what needs none of it',
  async (kind) => {
    const sider = clientOf((await serve(undefined, SMALL_HEAP)).url);
    const shop = sider.scope('other');
    const writeToOld = () =>
      Promise.all([
        shop.queue('q', 'v'),
        shop.send('hset', 'h', 'f', 'v'),
        shop.send('xadd', 's', '*', 'f', 'v'),
      ]);
    await writeToOld();
    expect((await fill((n) => GROWTHS[kind](sider, n))).error?.message).toContain('V8 heap');
    await writeToOld();
    expect(await fill((n) => shop.keep(`${n}`, 'x'.repeat(1000)), 5000)).toEqual({ made: 5000 });
    const limiter = shop.limiter('api', { limit: 5, per: '1h' });
    expect(await shop.takeAll([1, 2].map((key) => ({ limiter, key })))).toMatchObject({ degraded: false });
    await shop.send('mset', 'a', 1, 'b', 2);
    await shop.batch((batch) => [batch.keep('c', 'v')]);
    expect((await failureOf(shop.batch((batch) => [batch.keep('d', 'v'), batch.count('n')]))).code).toBe(
      'OUT_OF_MEMORY',
    );
    expect([await shop.get('c'), await shop.get('d')]).toEqual(['v', null]);
  },
);

test('data that the heap cannot hold stops the start with advice, and opens whole on a larger heap', async () => {
  const box = await durable();
  await fill((n) => GROWTHS.breakers(box.sider, n), 40_000);
  await box.stop();
  const refused = await run(process.execPath, [SIDER, 'serve', '--port', '0', '--dir', box.dir], SMALL_HEAP);
  expect(refused.stderr).toMatch(/^[^\n]*does not fit[^\n]*--max-old-space-size[^\n]*\n$/);
  expect(await (await box.start()).shop.send('dbsize')).toBe(40_000);
});

/** An engine with no doors, whose share of the heap is small. */
async function engineWith(eviction, maxHeapBytes = 200_000) {
  const engine = new EmbeddedEngine({
    sizeBounds: DEFAULT_SIZE_BOUNDS,
    memory: { maxBytes: 2 ** 30, maxHeapBytes },
    eviction,
    clock: new ManualClock(),
    log: createLog('silent'),
  });
  await engine.open();
  /** Returns the error, if there is one. */
  const send = (name, ...words) => {
    let failure;
    const request = requestFor(REDIS[name], ...['', ...words].map((word) => Buffer.from(`${word}`)));
    engine.execute(request, { ...NULL_SESSION, error: (_, error) => (failure = error) });
    return failure;
  };
  const sendUntilRefused = (words, most = 2000) => times(most, (n) => n).findIndex((n) => send(...words(n)));
  return { engine, send, sendUntilRefused };
}

test('lru evicts only what frees the memory that is short, and only if that lets the write in', async () => {
  const { engine, send, sendUntilRefused } = await engineWith('lru');
  for (let n = 0; n < 100; n++)
    expect([send('set', `s${n}`, 'v'), send('hset', `h${n}`, 'f', 'v')]).toEqual([undefined, undefined]);
  // A long stream takes little of the heap, and plain values need none.
  expect(sendUntilRefused(() => ['xadd', 'stream', '*', 'f', 'x'.repeat(100)])).toBe(-1);
  expect(send('rpush', 'q', ...times(600, () => 'x'.repeat(17_000))).code).toBe('OUT_OF_MEMORY');
  expect(engine.keyspace.entries).toBe(201);
  const queues = sendUntilRefused((n) => ['rpush', `q${n}`, 'v']);
  expect([queues > 300, engine.keyspace.entries - queues < 103]).toEqual([true, true]);
  const { entries } = engine.keyspace;
  expect([send('set', 'new', 'v'), engine.keyspace.entries]).toEqual([undefined, entries + 1]);
  expect(entries - queues).toBeGreaterThan(100);
});

test('large plain values are refused, or evicted, before their pages fill the heap', async () => {
  const set = (n) => ['set', n, 'x'.repeat(17_000)];
  const [refusing, evicting] = [await engineWith('none'), await engineWith('lru')];
  const made = refusing.sendUntilRefused(set);
  expect([made > 300, refusing.send(...set(made)).message]).toEqual([
    true,
    expect.stringContaining('V8 heap'),
  ]);
  expect(evicting.sendUntilRefused(set)).toBe(-1);
  expect(Math.abs(evicting.engine.keyspace.entries - made)).toBeLessThan(20);
});

const FILLS = {
  'large values': [600, (n) => ['set', n, 'x'.repeat(17_000)]],
  'values that share pages': [30_000, (n) => ['set', n, 'x'.repeat(1000)]],
  'small values among hashes': [60_000, (n) => (n % 500 ? ['set', n, 'x'] : ['hset', n, 'f', 'v'])],
};

test.for(Object.keys(FILLS))('with lru, %s make way for objects, a few at a time', async (kind) => {
  const { engine, send, sendUntilRefused } = await engineWith('lru');
  const [count, write] = FILLS[kind];
  expect(sendUntilRefused(write, count)).toBe(-1);
  const { entries } = engine.keyspace;
  expect(entries).toBeLessThan(count);
  expect(send('rpush', 'q', ...times(600, () => 'x'.repeat(17_000))).code).toBe('OUT_OF_MEMORY');
  expect(engine.keyspace.entries).toBe(entries);
  expect(sendUntilRefused((n) => ['hset', `h${n}`, 'f', 'v'], 10)).toBe(-1);
  expect(engine.keyspace.entries).toBeGreaterThan(0.9 * entries);
});

test.for(['large values', 'values that share pages'])(
  'queues that fill the share leave %s their eighth',
  async (kind) => {
    // The sweep gathers no empty slots until they come to 4 MiB, which has to be a small part of the data.
    const { engine, sendUntilRefused } = await engineWith('lru', 800_000);
    const [{ keyspace }, [count, write]] = [engine, FILLS[kind]];
    sendUntilRefused(write, 3 * count);
    const { entries } = keyspace;
    const queues = sendUntilRefused((n) => {
      keyspace.sweep(engine.nowMs, Infinity);
      return ['rpush', `q${n}`, 'v'];
    }, 3000);
    expect(queues).toBeGreaterThan(1600);
    expect(keyspace.entries - queues).toBeGreaterThan(entries / 12);
  },
);

test('data that is flushed counts against the heap until a backup has read it', async () => {
  const { engine, send, sendUntilRefused } = await engineWith('none');
  const hset = (n) => ['hset', n, 'f', 'v'];
  const made = sendUntilRefused(hset);
  engine.backups.beginBackup(NULL_SESSION);
  expect([send('flushall'), sendUntilRefused(hset)]).toEqual([undefined, 0]);
  engine.backups.end(NULL_SESSION);
  expect([send('flushall'), sendUntilRefused(hset)]).toEqual([undefined, made]);
});

test('lru evicts what is unused, but never a lock, breaker or queue, and the journal agrees', async () => {
  const box = await durable({ maxMemory: '1MiB', eviction: 'lru' });
  await box.shop.queue('jobs', 'a');
  await box.shop.acquire('lock', { lease: '1h' });
  await box.sider.send('breaker open', 'shop', 'breaker');
  await box.shop.keep('hot', 'x');
  const write = (n) =>
    Promise.all([
      n % 2 ? box.shop.keep(`${n}`, 'x'.repeat(200)) : box.shop.count(`${n}`),
      box.shop.get('hot'),
    ]);
  expect(await fill(write, 20_000)).toEqual({ made: 20_000 });
  const present = async () => (await Promise.all(times(20_000, (n) => box.shop.get(`${n}`)))).map(Boolean);
  const before = await present();
  // Eviction samples at random, so up to about three of the older half survive. Blind eviction would leave some 280.
  expect(before.slice(0, 10_000).filter(Boolean).length).toBeLessThan(40);
  expect(before.slice(-500)).not.toContain(false);
  const { shop, sider } = await box.crash();
  expect(await present()).toEqual(before);
  expect([await shop.get('hot'), await shop.get('jobs'), await shop.acquire('lock')]).toEqual([
    'x',
    'a',
    null,
  ]);
  expect(await sider.send('breaker show', 'shop', 'breaker')).not.toBe(null);
  expect((await failureOf(shop.keep('huge', 'x'.repeat(2e6)))).code).toBe('OUT_OF_MEMORY');
  expect(await shop.get('hot')).toBe('x');
  expect((await fill((n) => GROWTHS['one queue'](sider, n))).error.code).toBe('OUT_OF_MEMORY');
});

test('data opens whole under a lower limit', async () => {
  const box = await durable();
  await box.shop.keep('large', 'x'.repeat(2e6));
  const { shop } = await box.restart({ maxMemory: '1MiB' });
  expect([(await shop.get('large')).length, (await failureOf(shop.count('n'))).code]).toEqual([
    2e6,
    'OUT_OF_MEMORY',
  ]);
});

test('memory that removals leave scattered is gathered for values of another size', async () => {
  const { shop, clock } = await sandbox({ maxMemory: '24MiB' });
  const kept = [];
  for (const size of [1000, 1500, 2200, 3300]) {
    const { made } = await fill((n) => shop.keep(`${size} ${n}`, `${n}`.padEnd(size)));
    expect(made * size).toBeGreaterThan(15e6);
    await Promise.all(times(made, (n) => (n % 20 === 0 ? kept.push([size, n]) : shop.clear(`${size} ${n}`))));
    clock.advance('5s');
  }
  for (const [size, n] of kept) expect(await shop.get(`${size} ${n}`)).toBe(`${n}`.padEnd(size));
});

test('nothing is evicted for a write that cannot fit beside the queues', async () => {
  const { shop } = await sandbox({ maxMemory: '4MiB', eviction: 'lru' });
  await Promise.all([shop.queue('jobs', 'x'.repeat(3e6)), shop.keep('small', 'v')]);
  expect([(await failureOf(shop.keep('large', 'x'.repeat(2e6)))).code, await shop.get('small')]).toEqual([
    'OUT_OF_MEMORY',
    'v',
  ]);
});

test("a full server's backup fits one with the same limit, and no smaller one", async () => {
  const full = await sandbox({ maxMemory: '2MiB' });
  await fill((n) => GROWTHS.counters(full.sider, n));
  const file = `${tempDir()}/copy.sider`;
  const sider = (verb, { server }) => run(process.execPath, [SIDER, verb, file, '--url', server.url]);
  await sider('backup', full);
  expect([
    await sider('restore', await sandbox({ maxMemory: '2MiB' })),
    await sider('restore', await sandbox({ maxMemory: '1MiB' })),
  ]).toMatchObject([{ code: 0 }, { code: 3, stderr: expect.stringContaining('does not fit') }]);
});

test('a full server refuses a takeAll whole, and still charges the keys that it has, leased or not', async () => {
  const { shop } = await sandbox({ maxMemory: '2mb' });
  const limiter = shop.limiter('api', { limit: 1000, per: '100d', lease: true, onUnavailable: 'deny' });
  const takeAll = (...keys) => shop.takeAll(keys.map((key) => ({ limiter, key })));
  await takeAll('a', 'b');
  for (let round = 0; ; round++) {
    const writes = await Promise.allSettled(times(2000, (n) => shop.keep(`${round} ${n}`, '')));
    if (writes.some(({ status }) => status === 'rejected')) break;
  }
  expect([await takeAll('a', 'new'), await takeAll('a', 'b')]).toMatchObject([
    { allowed: false, degraded: true },
    { allowed: true, degraded: false, results: [{ remaining: 998 }, { remaining: 998 }] },
  ]);
  for (let left = 997; left > 980; left--)
    expect(await limiter.take('a')).toMatchObject({ remaining: left, degraded: false });
});

test('a server that refuses writes says so in its log, once', async () => {
  const server = await serve(['--port', '0', '--max-memory', '1MiB']);
  const shop = clientOf(server.url).scope('shop');
  const keep = async (key) => (await failureOf(shop.keep(key, 'x'.repeat(2e6)))).code;
  expect([await keep('a'), await keep('b')]).toEqual(['OUT_OF_MEMORY', 'OUT_OF_MEMORY']);
  server.child.kill();
  expect((await server.done).stdout.match(/raise --max-memory.*writes are being refused/g)).toHaveLength(1);
});
