// Jobs, schedules and caps across several nodes, in real time.
import { readFileSync } from 'node:fs';
import { connect } from 'node:net';
import { expect, test } from 'vitest';
import { hang, succeed } from './support/breakers.js';
import { expectJobs } from './support/every-type.js';
import { times } from './support/fleet.js';
import { counts, plain } from './support/jobs.js';
import { ManualClock } from './support/manual-clock.js';
import { isReady, node, redisCluster, twoNodes } from './support/nodes.js';
import { tcpServer } from './support/proxy.js';
import { redisServer } from './support/resp.js';
import { failureOf } from './support/sandbox.js';

async function workTogether(nodes, jobs) {
  const seen = [];
  const queues = nodes.map(({ shop }) => shop.jobs('mail'));
  const workers = queues.map((queue) => queue.work(({ data }) => seen.push(data), { concurrency: 8 }));
  await Promise.all(
    times(16, async (producer) => {
      for (let n = producer; n < jobs; n += 16)
        await queues[producer % queues.length].add(n, n % 3 ? {} : { id: `${n}`, priority: 1 });
    }),
  );
  await expect.poll(() => queues[0].counts()).toEqual(counts());
  await Promise.all(workers.map((worker) => worker.close()));
  return seen.sort((a, b) => a - b);
}

test('producers and workers on three nodes run each job once', async (context) => {
  const { a, b, url } = await twoNodes(context);
  expect(await workTogether([a, b, await node(url)], 1500)).toEqual(times(1500, (n) => n));
});

test('they do on a Cluster too, and any node lists the queues of every shard', async (context) => {
  const { url } = await redisCluster(context);
  const nodes = [await node(url), await node(url)];
  for (const { sider } of nodes) await expect.poll(() => isReady(sider)).toBe(true);
  expect(await workTogether(nodes, 200)).toEqual(times(200, (n) => n));
  await Promise.all(times(8, (n) => nodes[0].shop.jobs(`queue ${n}`).add(n)));
  expect((await nodes[1].sider.send('jobs list')).length).toBe(9);
});

test('a full Redis refuses an add by name, and still lets workers drain the queue', async (context) => {
  const { a, direct } = await twoNodes(context);
  const mail = a.shop.jobs('mail');
  await Promise.all(times(3, (n) => mail.add(n)));
  await direct.ask('config set maxmemory 1');
  const [error, rows] = await Promise.all([
    failureOf(mail.add(3)),
    a.sider.send('jobs take', 'shop', 'mail', 9).then(plain),
  ]);
  await a.sider.send('jobs finish', 'shop', 'mail', rows.map(([lease]) => lease).join());
  expect([error.code, rows.map((row) => row[4]), await mail.counts()]).toEqual([
    'OUT_OF_MEMORY',
    ['0', '1', '2'],
    counts(),
  ]);
  expect(await direct.ask('zcard sider/shop/mail')).toBe(1);
});

test('a recall of permits reaches the clients of another node', async (context) => {
  const { a, b } = await twoNodes(context);
  const breakers = [a, b].map(({ shop }) => shop.breaker('payments', { maxConcurrent: 4 }));
  await Promise.all(times(4, () => succeed(breakers[0])));
  // Permits that are not recalled would be renewed for longer than this waits.
  const calls = [];
  await expect
    .poll(() => (calls.push(hang(breakers[1])), calls.filter(({ hasStarted }) => hasStarted).length))
    .toBe(4);
  expect(await succeed(breakers[0])).toBe('BREAKER_FULL');
});

test('what is new has format 3 in Redis, a breaker only while it has permits, and stored data of that format opens', async (context) => {
  // In its first minute a node stores new breakers in format 4, so that clients can restore them.
  const clock = new ManualClock(4_100_000_000_123);
  const { a, direct, url } = await twoNodes(context, { clock });
  const format = (key) =>
    direct.ask(['eval', "return redis.call('ZRANGE', KEYS[1], 0, 0)[1]:byte()", 1, `sider/shop/${key}`]);
  const other = await node(url, { clock });
  clock.advance('1m');
  await a.shop.breaker('payments').ready();
  await Promise.all([
    a.shop.jobs('mail').add(1),
    a.shop.every('report', '1d', () => {}).ready(),
    succeed(other.shop.breaker('payments', { maxConcurrent: 4 })),
  ]);
  expect([await format('mail'), await format('report'), await format('payments')]).toEqual([3, 3, 3]);
  await other.sider.close();
  await expect.poll(() => format('payments')).toBe(1);

  const stored = JSON.parse(readFileSync('spec/fixtures/redis-format-3.json', 'utf8'));
  for (const [key, members] of Object.entries(stored))
    for (const hex of members) await direct.ask(['zadd', key, 0, Buffer.from(hex, 'hex')]);
  await expectJobs((await node(url, { clock: new ManualClock(4_100_000_000_124) })).sider, 'stored');
});

test('a lease that Redis was slow to store begins when the node says that it did', async (context) => {
  const redis = await redisServer(context);
  const clock = new ManualClock(4_100_000_000_123);
  let isSlow = false;
  // Each of the take's calls to Redis takes a second.
  const proxy = await tcpServer((near) => {
    const far = connect(redis.port, '127.0.0.1').on('error', () => {});
    near.on('data', (chunk) => (isSlow && chunk.includes('evalsha') && clock.jump('1s'), far.write(chunk)));
    far.pipe(near).on('close', () => far.destroy());
  });
  const { sider, shop } = await node(`redis://127.0.0.1:${proxy.port}`, { clock });
  await shop.jobs('mail', { attempts: 1 }).add('x');
  const sentMs = clock.now();
  isSlow = true;
  const [[, , , , , waitedMs]] = await sider.send('jobs take', 'shop', 'mail', 1, '1m');
  isSlow = false;
  clock.jump(sentMs + waitedMs + 59_999 - clock.now());
  expect([waitedMs > 0, await shop.jobs('mail').counts()]).toEqual([true, counts({ leased: 1 })]);
  clock.jump(1);
  expect(await shop.jobs('mail').counts()).toEqual(counts({ dead: 1 }));
});
