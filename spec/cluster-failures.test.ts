// What a node does while a Redis Cluster moves slots or is down. spec/cluster.test.ts has the same under load.
import { expect, test } from 'vitest';
import { hashSlotOf } from '../server/cluster/redis/slots.js';
import { times } from './support/fleet.js';
import { isReady, moveSlot, node, nodeProcess, orCode, redisCluster } from './support/nodes.js';
import { Resp } from './support/resp.js';

/** Starts to move the key's slot to another master, and moves only the keys in `moved`. */
async function migration(masters, key, moved) {
  const replies = await Promise.all(masters.map((master) => master.ask(['exists', key])));
  const from = replies.findIndex((reply) => typeof reply === 'number');
  return moveSlot(hashSlotOf(key), masters[from], masters[(from + 1) % masters.length], masters, moved);
}

const mastersOf = ({ servers }) => Promise.all(servers.slice(0, 3).map(({ port }) => Resp.open(port)));

test('while slots migrate, replies are true, nodes start, and keys on both sides are served', async (context) => {
  const cluster = await redisCluster(context);
  const [masters, { shop }] = [await mastersOf(cluster), await node(cluster.url)];

  // Each of these empties its key, on the master that the slot is leaving.
  const limiter = shop.limiter('{e}', { limit: 5, per: '1d' });
  const lock = await shop.acquire('{e}lock');
  await Promise.all([
    limiter.take('reset'),
    limiter.take('refund'),
    shop.count('{e}n'),
    shop.queue('{e}q', 'v'),
  ]);
  let finish = await migration(masters, 'sider/shop/{e}', []);
  expect([
    await lock.release(),
    await limiter.reset('reset'),
    await limiter.refund('refund'),
    await shop.clear('{e}n'),
    await shop.dequeue('{e}q'),
  ]).toMatchObject([true, { degraded: false }, { degraded: false, remaining: 5 }, undefined, 'v']);
  await finish();

  // One script for all these keys gets TRYAGAIN, since half of them have moved.
  const keys = times(20, (n) => `{t}${n}`);
  const countAll = () => Promise.all(keys.map((key) => shop.count(key)));
  await Promise.all([countAll(), shop.send('mset', '{t}a', 1, '{t}b', 2)]);
  const half = [...keys.slice(10), '{t}a'].map((key) => `sider/shop/${key}`);
  finish = await migration(masters, 'sider/shop/{t}', half);
  expect(await countAll()).toEqual(times(20, () => 2));
  expect(await shop.send('mget', '{t}a', '{t}b').catch(({ code, message }) => [code, message])).toEqual([
    'ENGINE_AWAY',
    expect.stringContaining('TRYAGAIN'),
  ]);
  expect(`${(await Promise.all([shop.send('mget', '{t}a', '{t}b'), finish()]))[0]}`).toBe('1,2');

  await migration(masters, 'sider/#id', undefined);
  const late = await node(cluster.url);
  await expect.poll(() => isReady(late.sider)).toBe(true);
  expect(await late.shop.total('{t}0')).toBe(2);
});

test.for([
  ['host names', '--cluster-announce-hostname localhost --cluster-preferred-endpoint-type hostname'],
  ['no endpoints', '--cluster-preferred-endpoint-type unknown-endpoint'],
])('a Cluster that announces %s is followed, and named while it is down', async ([, flags], context) => {
  const cluster = await redisCluster(context, flags.split(' '));
  const [masters, { shop, readyz, prints }] = [await mastersOf(cluster), await nodeProcess(cluster.url)];
  const countAll = () => Promise.all(times(30, (n) => orCode(shop.count(`n${n}`))));
  await expect.poll(readyz).toMatch(/^200/);
  expect(await countAll()).toEqual(times(30, () => 1));
  const finish = await migration(masters, 'sider/shop/n0', undefined);
  expect(await countAll()).toEqual(times(30, () => 2));
  await finish();
  expect(await countAll()).toEqual(times(30, () => 3));

  await Promise.all(masters.map((master) => master.ask('cluster delslots 0')));
  await expect.poll(readyz).toMatch(/^503 .*CLUSTERDOWN/);
  expect(await orCode(shop.count('n0'))).toBe('ENGINE_AWAY');
  await prints('CLUSTERDOWN');
  await masters[0].ask('cluster addslots 0');
  await expect.poll(() => orCode(shop.count('n0'))).toBe(4);
});
