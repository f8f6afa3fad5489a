// Two nodes, as processes, on a real Redis Cluster of three masters and three replicas.
import { expect, test, vi } from 'vitest';
import { hashSlotOf } from '../server/cluster/redis/slots.js';
import { times } from './support/fleet.js';
import { moveSlot, node, redisCluster } from './support/nodes.js';
import { serve } from './support/processes.js';
import { Resp } from './support/resp.js';
import { clientOf, failureOf } from './support/sandbox.js';

const KEYS = times(48, (n) => `k${n}`);

/** Each worker makes its nth write to its key, and counts those that were acknowledged and those left in doubt. */
const KINDS = [
  { write: (shop, key) => shop.count(key), read: (shop, key) => shop.total(key) },
  { write: (shop, key) => shop.send('incr', key), read: async (shop, key) => Number(await shop.get(key)) },
  { write: (shop, key) => shop.queue(key, 'x'), read: (shop, key) => shop.queueLength(key) },
];

test('under load, slots move and a node and a master are killed: no call hangs, none is applied twice, and service resumes', async (context) => {
  const { servers, url } = await redisCluster(context);
  const nodes = await Promise.all(times(2, () => serve(['--port', '0', '--engine', url])));
  const urls = nodes.map((each) => each.url);
  const shops = [urls, urls.toReversed()].map((list) => clientOf(list).scope('shop'));
  const masters = await Promise.all(servers.slice(0, 3).map(({ port }) => Resp.open(port)));
  const tallies = KEYS.map((key, at) => ({ key, ...KINDS[at % KINDS.length], acknowledged: 0, unknown: 0 }));
  const codes = new Set();
  let isOver = false;
  async function work(tally, shop) {
    while (!isOver) {
      await tally.write(shop, tally.key).then(
        () => tally.acknowledged++,
        async (error) => {
          codes.add(error.code);
          tally.unknown += Number(error.outcomeUnknown);
          await new Promise((resolve) => setTimeout(resolve, 20));
        },
      );
    }
  }
  const everyKeyIsServed = async () => {
    const before = tallies.map(({ acknowledged }) => acknowledged);
    await expect
      .poll(() => tallies.every(({ acknowledged }, at) => acknowledged > before[at] + 3), { timeout: 40_000 })
      .toBe(true);
  };
  const underLoad = async (fault) => {
    isOver = false;
    const load = Promise.all(tallies.flatMap((tally) => shops.map((shop) => work(tally, shop))));
    await everyKeyIsServed()
      .then(fault)
      .then(everyKeyIsServed)
      .finally(() => (isOver = true));
    await load;
    return Promise.all(
      tallies.map(async ({ read, key, acknowledged, unknown }) => ({
        stored: await vi.waitFor(() => read(shops[0], key), { timeout: 20_000 }),
        acknowledged,
        unknown,
      })),
    );
  };

  const moved = await underLoad(async () => {
    expect((await Promise.all(masters.map((master) => master.ask('dbsize')))).every((size) => size > 5)).toBe(
      true,
    );
    const slots = (await masters[0].ask('keys sider/shop/*')).map(hashSlotOf);
    for (const slot of slots.slice(0, 8))
      await moveSlot(slot, masters[0], masters[1], masters).then((finish) => everyKeyIsServed().then(finish));
  });
  expect([moved.filter(({ stored, acknowledged }) => stored !== acknowledged), codes]).toEqual([
    [],
    new Set(),
  ]);

  const lostNode = await underLoad(() => nodes[0].child.kill('SIGKILL'));
  expect(
    lostNode.filter(
      ({ stored, acknowledged, unknown }) => stored < acknowledged || stored > acknowledged + unknown,
    ),
  ).toEqual([]);

  // Redis replicates asynchronously, so a failover may lose the last writes. It may not double any.
  const lostMaster = await underLoad(
    () => (servers[0].process.child.kill('SIGKILL'), servers[0].process.done),
  );
  expect(
    lostMaster.filter(
      ({ stored, acknowledged, unknown }, at) =>
        stored <= lostNode[at].stored || stored > acknowledged + unknown,
    ),
  ).toEqual([]);
  expect(
    [...codes].filter(
      (code) => !['CONNECTION_LOST', 'NOT_SENT', 'ENGINE_LOST', 'ENGINE_AWAY'].includes(code),
    ),
  ).toEqual([]);
});

test("across shards, a connection's writes take effect in order, a scope is walked whole, and what cannot be atomic is refused", async (context) => {
  const { url } = await redisCluster(context);
  const [a, b] = [await node(url), await node(url)];
  const taken = (async () => {
    const values = [];
    while (values.length < 200) values.push(await b.shop.get(await b.shop.dequeue('jobs', { wait: '1m' })));
    return values;
  })();
  await Promise.all(
    times(200, (n) => [a.shop.keep(`job${n}`, `${n}`), a.shop.queue('jobs', `job${n}`)]).flat(),
  );
  expect([await taken, await a.shop.send('dbsize'), (await a.shop.send('keys', 'job1*')).length]).toEqual([
    times(200, String),
    200,
    111,
  ]);
  const refused = [
    a.shop.send('mget', 'job1', 'job2'),
    a.shop.batch((tx) => [tx.keep('job1', ''), tx.keep('job2', '')]),
    a.shop.batch((tx) => [tx.count('n')]),
    a.sider.send('snapshot'),
  ];
  expect((await Promise.all(refused.map(failureOf))).map(({ code }) => code)).toEqual(
    times(4, () => 'UNSUPPORTED'),
  );
  expect([
    await a.shop.get('job1'),
    await a.shop.send('mset', '{u}a', 1, '{u}b', 2),
    await b.shop.clearAll(),
    await a.shop.send('dbsize'),
  ]).toEqual(['1', true, undefined, 0]);
});

test('takeAll on keys of different masters, from two nodes at once, never over-admits and leaves no refused charge', async (context) => {
  const { url } = await redisCluster(context);
  const shops = [await node(url), await node(url)].map(({ shop }) => shop);
  const limiterOf = (shop, name, limit) => shop.limiter(name, { limit, per: '1d', algorithm: 'sliding' });
  const take = (shop, key) =>
    shop.takeAll([
      { limiter: limiterOf(shop, 'all', 100), key: 'k' },
      { limiter: limiterOf(shop, 'each', 3), key },
    ]);
  expect(
    new Set(KEYS.map((key) => Math.floor((3 * hashSlotOf(`sider/shop/each:${key}`)) / 16_384))).size,
  ).toBe(3);
  const results = await Promise.all(
    KEYS.map((key) => Promise.all(times(8, (call) => take(shops[call % 2], key)))),
  );
  const counts = results.map((each) => each.filter(({ allowed }) => allowed).length);
  const left = await Promise.all(
    KEYS.map(async (key) => (await limiterOf(shops[0], 'each', 3).peek(key)).remaining),
  );
  expect([counts.reduce((sum, count) => sum + count), left]).toEqual([100, counts.map((count) => 3 - count)]);
});
