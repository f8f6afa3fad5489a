import { expect, test } from 'vitest';
import { LOCK_ACQUIRE } from '../protocol/commands/index.js';
import { tempDir } from './support/disk.js';
import { durable } from './support/durable.js';
import { times } from './support/fleet.js';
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
  limits: (sider, n) => sider.send('limit take', 'shop', `${n}`, '1/1h'),
  'sliding limits': (sider, n) => sider.send('limit take', 'shop', `${n}`, '1/1h:sliding'),
  blocks: (sider, n) => sider.send('limit block', 'shop', `${n}`, '1h'),
  locks: (sider, n) => sider.call(LOCK_ACQUIRE, 'shop', `${n}`, 1, '1m', 1),
  breakers: (sider, n) => sider.send('breaker open', 'shop', `${n}`),
};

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

test.for(['counters', 'raters', 'queues', 'sliding limits', 'locks', 'breakers'])(
  'a process with a small V8 heap refuses %s, and lives',
  async (kind) => {
    const { url } = await serve(undefined, { env: { NODE_OPTIONS: '--max-old-space-size=40' } });
    const sider = clientOf(url);
    expect((await fill((n) => GROWTHS[kind](sider, n))).error?.message).toContain('V8 heap');
    await sider.ping();
  },
);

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
  expect([before.slice(0, 5000).includes(true), before.slice(-500).includes(false)]).toEqual([false, false]);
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
