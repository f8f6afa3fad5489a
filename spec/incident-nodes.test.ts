// Events, overrides and locks across several nodes.
import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { LOCK_ACQUIRE } from '../protocol/commands/index.js';
import { OLDER_NODE_GRACE_MS } from '../server/cluster/state/format-gate.js';
import { MAX_EXAMINED_LOCKS } from '../server/commands/lock-operator.js';
import { times } from './support/fleet.js';
import { expectIncident, storeIncident } from './support/incident.js';
import { listed } from './support/jobs.js';
import { ManualClock } from './support/manual-clock.js';
import { node, redisCluster, twoNodes } from './support/nodes.js';
import { proxyTo } from './support/proxy.js';
import { redisServer, Resp } from './support/resp.js';
import { clientOf, failureOf } from './support/sandbox.js';

const START_MS = 4_100_000_000_123;
const POLL = { interval: 20 };

test('on a Cluster, what one node is told reaches another, and a node that starts later', async (context) => {
  const { url } = await redisCluster(context);
  const clock = new ManualClock(START_MS);
  const [a, b] = [await node(url, { clock }), await node(url, { clock })];
  await storeIncident(a.sider, 'shop');
  await expect
    .poll(async () => (await b.shop.limiter('api', { limit: 1, per: '1h' }).peek('acme')).remaining, POLL)
    .toBe(69);
  await expect.poll(() => b.shop.locks(), POLL).toMatchObject([{ key: 'timed' }]);
  await expect.poll(() => listed(b.sider.events()), POLL).toEqual(await listed(a.sider.events()));
  await expectIncident((await node(url, { clock })).sider, 'shop');
});

test('a lock is logged as lost once, even if the node that granted it has gone', async (context) => {
  const { a, b, url, direct } = await twoNodes(context);
  const c = await node(url);
  await clientOf(a.server.url, { name: 'worker' }).call(LOCK_ACQUIRE, 'shop', 'job', 1, 500);
  await a.server.close();
  await expect.poll(() => direct.ask('exists sider/shop/job sider/#locks'), POLL).toBe(0);
  for (const { sider } of [b, c])
    await expect
      .poll(() => listed(sider.events()), POLL)
      .toMatchObject([{ type: 'lock.lost', details: { holder: 'worker', heldMs: 500 } }]);
});

test('while Redis is away an override is refused, and an event waits for it', async (context) => {
  const proxy = await proxyTo((await redisServer(context)).port);
  const { server, sider } = await node(`redis://127.0.0.1:${proxy.port}`);
  proxy.fail();
  await expect.poll(async () => String(await sider.send('info')), POLL).toContain('ready,0');
  expect((await failureOf(sider.send('limit override', 'shop', 'api:k', '5/1m'))).code).toBe('ENGINE_AWAY');
  await server.reload();
  proxy.heal();
  await expect.poll(() => listed(sider.events()).catch(() => []), POLL).toMatchObject([{ type: 'reload' }]);
});

test('states stay in the older formats until the last older node has been gone for a while', async (context) => {
  const { port } = await redisServer(context);
  const [direct, olderNode, clock] = [
    await Resp.open(port),
    await Resp.open(port),
    new ManualClock(START_MS),
  ];
  await olderNode.ask('subscribe sider/#notices');
  const { sider } = await node(`redis://127.0.0.1:${port}`, { clock });
  let scopes = 0;
  const formats = async () => {
    await storeIncident(sider, `s${++scopes}`);
    const members = ['api:ada', 'tripped', 'failing', 'held', 'timed'].map(
      (key) => `zrange sider/s${scopes}/${key} 0 0`,
    );
    return (await direct.askAll(...members)).map(([state]) => state.charCodeAt(0));
  };
  expect(await formats()).toEqual([1, 1, 1, 1, 1]);
  await olderNode.ask('unsubscribe');
  expect(await formats()).toEqual([1, 1, 1, 1, 1]);
  await expect
    .poll(() => (clock.advance(OLDER_NODE_GRACE_MS), formats()), { interval: 200 })
    .toEqual([4, 4, 4, 4, 4]);
});

test('the keys of Redis state format 4 are read whole', async (context) => {
  const { port } = await redisServer(context);
  const commands = JSON.parse(readFileSync('spec/fixtures/redis-format-4.json', 'utf8'));
  await (
    await Resp.open(port)
  ).askAll(
    ...commands.map(([name, key, ...hex]) => [name, key, ...hex.map((each) => Buffer.from(each, 'hex'))]),
  );
  await expectIncident(
    (await node(`redis://127.0.0.1:${port}`, { clock: new ManualClock(START_MS) })).sider,
    'stored',
  );
});

test("one scope's locks are listed however many another scope has", async (context) => {
  const { sider, shop } = await node(`redis://127.0.0.1:${(await redisServer(context)).port}`);
  await Promise.all(times(MAX_EXAMINED_LOCKS, (n) => sider.call(LOCK_ACQUIRE, 'bank', `k${n}`, 7, '10m')));
  await sider.call(LOCK_ACQUIRE, 'shop', 'last', 7, '1h');
  expect(await shop.locks()).toMatchObject([{ key: 'last' }]);
});
