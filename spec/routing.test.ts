// A client that is given several nodes.
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { entryHash, nodeHash, rendezvousScore, scopeHash } from '../clients/typescript/src/routing/hash.js';
import { times } from './support/fleet.js';
import { ManualClock } from './support/manual-clock.js';
import { node, orCode } from './support/nodes.js';
import { proxyTo } from './support/proxy.js';
import { redisServer, waiting } from './support/resp.js';
import { clientOf, sandbox, turn } from './support/sandbox.js';

const KEYS = times(60, (n) => `k${n}`);

/** Starts three nodes, each behind a proxy. */
async function threeNodes(context) {
  const redis = await redisServer(context);
  const nodes = await Promise.all(
    times(3, async () => {
      const toRedis = await proxyTo(redis.port);
      const each = await node(`redis://127.0.0.1:${toRedis.port}`);
      return { ...each, toRedis, proxy: await proxyTo(each.server.port, { allowHalfOpen: true }) };
    }),
  );
  const urls = nodes.map(({ proxy }) => proxy.url);
  /** The position of the node that a key hashes to, among those in `among`. */
  const ownerOf = (key, among = [0, 1, 2]) => {
    const scoreAt = (at) =>
      rendezvousScore(nodeHash(new URL(urls[at]).host), entryHash(scopeHash('shop'), key));
    return among.toSorted((a, b) => scoreAt(b) - scoreAt(a))[0];
  };
  /** The position of the node that a call goes to. A call is longer than a ping. */
  const nodeOf = async (call) => {
    const before = nodes.map(({ proxy }) => proxy.bytesFromClients);
    await call();
    const sent = nodes.map(({ proxy }, at) => proxy.bytesFromClients - before[at]);
    return sent.indexOf(Math.max(...sent));
  };
  const nodesOf = async (shop) => {
    const found = [];
    for (const key of KEYS) found.push(await nodeOf(() => orCode(shop.count(key))));
    return found;
  };
  /** Resolves when the client has a connection to every node. */
  const routingClient = async (list = urls, options = {}) => {
    const sider = clientOf(list, options);
    await expect.poll(() => nodesOf(sider.scope('shop'))).toEqual(KEYS.map((key) => ownerOf(key)));
    return { sider, shop: sider.scope('shop') };
  };
  const keyOn = (at, prefix = '') => times(200, (n) => `x${n}`).find((key) => ownerOf(prefix + key) === at);
  return { nodes, urls, ownerOf, nodeOf, nodesOf, routingClient, keyOn };
}

test('clients agree on the node of a limit, counter or rater, whatever the order of their lists', async (context) => {
  const { urls, ownerOf, nodeOf, routingClient } = await threeNodes(context);
  const { shop } = await routingClient([urls[2], urls[0], urls[1], urls[0]]);
  await routingClient();
  const limiter = shop.limiter('api', { limit: 5, per: '1d' });
  for (const key of ['a', 'b', 'ü', '€uro', 'e', 'f']) {
    const calls = [
      [`r${key}`, () => shop.rate(`r${key}`, 'ok')],
      [`r${key}`, () => shop.rates(Buffer.from(`r${key}`))],
      [key, () => shop.send('count', key, 1)],
      [`api:${key}`, () => limiter.take(key)],
      [`api:${key}`, () => limiter.reset(key)],
      [`api:${key}`, () => shop.takeAll([key, 'other'].map((each) => ({ limiter, key: each })))],
    ];
    for (const [entry, call] of calls) expect(await nodeOf(call)).toBe(ownerOf(entry));
    expect([
      await nodeOf(() => shop.keep(`v${key}`, 'v')),
      await nodeOf(() => shop.acquire(`l${key}`)),
    ]).toEqual([2, 2]);
  }
});

test('a limit stays exact when clients disagree', async (context) => {
  const { urls } = await threeNodes(context);
  const limiters = [urls, urls.slice(1), urls.slice(0, 2), urls[2]].map((list) =>
    clientOf(list).scope('shop').limiter('api', { limit: 50, per: '1d', algorithm: 'sliding' }),
  );
  const admitted = new Map();
  await Promise.all(
    limiters.flatMap((limiter) =>
      KEYS.slice(0, 8).map(async (key) => {
        while ((await limiter.take(key)).allowed) admitted.set(key, (admitted.get(key) ?? 0) + 1);
      }),
    ),
  );
  expect([...admitted.values()]).toEqual(times(8, () => 50));
});

test.for(['is killed', 'loses Redis'])(
  'a node that %s moves only its own share, and gets it back',
  async (fault, context) => {
    const { nodes, ownerOf, nodesOf, routingClient } = await threeNodes(context);
    const { shop } = await routingClient();
    const proxy = fault === 'is killed' ? nodes[1].proxy : nodes[1].toRedis;
    proxy.fail();
    await expect.poll(() => nodesOf(shop)).toEqual(KEYS.map((key) => ownerOf(key, [0, 2])));
    proxy.heal();
    await expect.poll(() => nodesOf(shop)).toEqual(KEYS.map((key) => ownerOf(key)));
  },
);

test.for([0, 1])(
  'a node that is stopped under load fails no call and reorders none (%i)',
  async (at, context) => {
    const { nodes, routingClient, keyOn } = await threeNodes(context);
    const { shop } = await routingClient();
    const calls = [];
    let isStopped = false;
    const load = (async () => {
      for (let left = 20; left > 0; left -= Number(isStopped)) {
        calls.push(...times(10, () => shop.count(keyOn(at))));
        await Promise.all([turn(), calls.at(-200)]);
      }
    })();
    await nodes[at].server.close().then(() => (isStopped = true));
    await load;
    expect(await Promise.all(calls)).toEqual(times(calls.length, (n) => n + 1));
  },
);

test('a silent node holds up no other, and its limits move after one wait', async (context) => {
  const { nodes, urls, routingClient, keyOn } = await threeNodes(context);
  const clock = new ManualClock();
  const { shop } = await routingClient(urls, { clock, patience: '250ms', heartbeat: '1d' });
  const limiter = shop.limiter('api', { limit: 5, per: '1d' });
  nodes[1].proxy.requestBudget = 0;
  let first;
  void limiter.take(keyOn(1, 'api:')).then((result) => (first = result));
  expect(await limiter.take(keyOn(2, 'api:'))).toMatchObject({ degraded: false });
  await expect.poll(() => (clock.advance(50), first)).toMatchObject({ degraded: true });
  expect(await limiter.take(keyOn(1, 'api:'))).toMatchObject({ degraded: false });
});

test('calls that must wait for a silent node hold up no others', async (context) => {
  const { nodes, urls, routingClient, keyOn } = await threeNodes(context);
  const clock = new ManualClock();
  const { sider, shop } = await routingClient(urls, { clock, patience: '250ms', heartbeat: '1d' });
  const limiter = shop.limiter('api', { limit: 5, per: '1d' });
  const [silent, healthy] = [keyOn(1, 'api:'), keyOn(2, 'api:')];
  const takeBoth = () => shop.takeAll([healthy, silent].map((key) => ({ limiter, key })));
  nodes[1].proxy.requestBudget = 0;
  const stuck = [shop.total(`api:${silent}`), shop.send('exists', `api:${silent}`, 'v')].map(orCode);
  expect([await limiter.override('acme', { limit: 9, per: '1d' }), await shop.get('other')]).toEqual([
    undefined,
    null,
  ]);

  let both;
  void Promise.all([limiter.take(healthy), takeBoth()]).then((results) => (both = results[1]));
  await shop.get('other');
  await expect.poll(() => (clock.advance(50), both)).toMatchObject({ degraded: true });
  expect([await takeBoth(), await limiter.take(healthy)]).toMatchObject([
    { degraded: true },
    { degraded: false },
  ]);

  stuck.push(orCode(shop.clearAll()));
  expect([await sider.scope('bank').count('n'), await shop.lock('job', () => 'held')]).toEqual([1, 'held']);
  nodes[1].proxy.cut();
  expect(await Promise.all(stuck)).toEqual(['CONNECTION_LOST', 0, undefined]);
});

test("a lost node's backlog goes to another, in order", async (context) => {
  const { nodes, routingClient, ownerOf } = await threeNodes(context);
  const { sider, shop } = await routingClient();
  const key = times(50, (n) => `${n}`.padEnd(1000, 'x')).find((each) => ownerOf(each) === 1);
  nodes[1].proxy.requestBudget = 0;
  const calls = [];
  while (sider.stats.backlog < 100) calls.push(orCode(shop.count(key)));
  nodes[1].proxy.fail();
  const results = await Promise.all(calls);
  const lost = results.indexOf(1);
  expect([results.length - lost >= 100, results]).toEqual([
    true,
    calls.map((_, at) => (at < lost ? 'CONNECTION_LOST' : at - lost + 1)),
  ]);
});

test('while every node has lost Redis, the client stays where its calls wait', async (context) => {
  const { nodes, urls } = await threeNodes(context);
  const sider = clientOf(urls);
  const value = sider.scope('shop').dequeue('q', { wait: '1m' });
  await waiting(sider, 1);
  for (const { toRedis } of nodes) toRedis.fail();
  // The client asks the other nodes when its own says that it has lost Redis, and again a second later.
  await expect.poll(() => sider.stats.calls).toBeGreaterThanOrEqual(sider.stats.calls + 9);
  nodes[0].toRedis.heal();
  await expect.poll(() => orCode(nodes[0].shop.queue('q', 'v'))).toBe(undefined);
  expect([await value, sider.stats.reconnects]).toEqual(['v', 0]);
});

test('an entry that is always busy still moves to its own node, with its calls in order', async (context) => {
  const { nodes, urls, keyOn } = await threeNodes(context);
  const [shop, key] = [clientOf(urls).scope('shop'), keyOn(1)];
  const calls = times(100, () => shop.count(key));
  while (nodes[1].proxy.bytesFromClients < 10_000 && calls.length < 100_000) {
    await calls.at(-100);
    calls.push(shop.count(key));
  }
  expect(calls.length).toBeLessThan(100_000);
  expect(await Promise.all(calls)).toEqual(times(calls.length, (n) => n + 1));
});

test("one entry's calls take effect in the order in which they were made, whichever way each goes", async (context) => {
  const { routingClient, keyOn } = await threeNodes(context);
  const { shop } = await routingClient();
  const [counters, limits] = [times(3, (at) => keyOn(at)), times(3, (at) => keyOn(at, 'api:'))];
  const limiter = shop.limiter('api', { limit: 1000, per: '1d', algorithm: 'sliding' });
  const used = ({ remaining }) => 1000 - remaining;
  /** Each makes a call, updates the model, and returns the call with the result that the model expects. */
  const steps = {
    count: (model, a) => [shop.count(counters[a]), ++model.totals[a]],
    total: (model, a) => [shop.total(counters[a]), model.totals[a]],
    has: (model, a) => [shop.has(counters[a]), model.totals[a] > 0],
    clear: (model, a) => [shop.clear(counters[a]), void (model.totals[a] = 0)],
    batch: (model, a) => [
      shop.batch((tx) => [tx.keep('v', ''), tx.has(counters[a])]),
      [undefined, model.totals[a] > 0],
    ],
    exists: (model, a, b) => [
      shop.send('exists', counters[a], counters[b]),
      Math.sign(model.totals[a]) + Math.sign(model.totals[b]),
    ],
    take: (model, a) => [limiter.take(limits[a]).then(used), ++model.used[a]],
    takeAll: (model, a) => [
      shop
        .takeAll([a, (a + 1) % 3].map((at) => ({ limiter, key: limits[at] })))
        .then(({ allowed }) => allowed),
      Boolean(++model.used[a] && ++model.used[(a + 1) % 3]),
    ],
    clearAll: (model) => [
      shop.clearAll(),
      void [model.totals.fill(0), model.used.fill(0), (model.queued = 0)],
    ],
    queue: (model) => [shop.queue('q', 'v'), void model.queued++],
    dequeue: (model, a) => [
      shop.dequeue('q', { signal: new AbortController().signal, wait: a > 0 && model.queued > 0 ? '1m' : 0 }),
      model.queued > 0 ? (model.queued--, 'v') : null,
    ],
    wait: () => [turn(), undefined],
  };
  const step = fc.tuple(fc.constantFrom('count', 'take', ...Object.keys(steps)), fc.nat(2), fc.nat(2));
  await fc.assert(
    fc.asyncProperty(fc.array(step, { minLength: 10, maxLength: 40 }), async (plan) => {
      const [model, made] = [{ totals: [0, 0, 0], used: [0, 0, 0], queued: 0 }, []];
      await shop.clearAll();
      for (const [name, a, b] of plan) {
        made.push(steps[name](model, a, b));
        if (name === 'wait') await made.at(-1)[0];
      }
      expect(await Promise.all(made.map(([call]) => call))).toEqual(made.map(([, expected]) => expected));
    }),
    { numRuns: 60 },
  );
});

test("an override applies to the client's next take on every node, and a block ends its lease on any", async (context) => {
  const { nodes, urls, routingClient, keyOn } = await threeNodes(context);
  // This client's clock stands still, so only a push can end its lease.
  const { shop, sider } = await routingClient(urls, { clock: new ManualClock() });
  const quota = { limit: 10_000, per: '1d' };
  for (const [at, limit] of [11, 12, 13].entries()) {
    const [limiter, key] = [shop.limiter('api', quota), keyOn(at, 'api:')];
    await limiter.override(key, { limit, per: '1d' });
    expect((await limiter.take(key)).remaining).toBe(limit - 1);
  }
  const [leased, key] = [shop.limiter('hot', quota, { lease: true }), keyOn(1, 'hot:')];
  const isLocal = async () => {
    const { calls } = sider.stats;
    return (await leased.take(key)).allowed && sider.stats.calls === calls;
  };
  await expect.poll(isLocal).toBe(true);
  await nodes[2].shop.limiter('hot', quota).block(key, '1h');
  await expect.poll(async () => (await leased.peek(key)).allowed).toBe(false);
});

test('a server with data of its own, or a node of another prefix, gets no routed call; nor does any with routing off', async (context) => {
  const { nodes, urls, nodesOf } = await threeNodes(context);
  const [own, other] = [await sandbox(), await sandbox()];
  const foreign = await node(`redis://127.0.0.1:${nodes[0].toRedis.port}`, { enginePrefix: 'other' });
  for (const list of [
    [own.server.url, other.server.url, ...urls],
    [urls[0], other.server.url, foreign.server.url],
  ]) {
    const shop = clientOf(list).scope('shop');
    for (let round = 1; round <= 5; round++)
      expect(await Promise.all(KEYS.map((key) => shop.count(key)))).toEqual(KEYS.map(() => round));
  }
  expect([await other.shop.send('dbsize'), await foreign.shop.send('dbsize')]).toEqual([0, 0]);
  expect(await nodesOf(clientOf(urls, { routing: false }).scope('shop'))).toEqual(KEYS.map(() => 0));
});

test('close waits for the calls on every node, and leaves no connection', async (context) => {
  const { nodes, routingClient } = await threeNodes(context);
  const { sider, shop } = await routingClient();
  let answered = 0;
  for (const key of KEYS) void shop.count(key).then(() => answered++);
  expect(sider.stats.pending).toBe(KEYS.length);
  await sider.close();
  expect([answered, await orCode(shop.count('k1'))]).toEqual([KEYS.length, 'CLOSED']);
  await expect.poll(() => nodes.map(({ proxy }) => proxy.sockets.size)).toEqual([0, 0, 0]);
});

test('the hashes are those of the specification, treat text as its bytes, and spread entries evenly', () => {
  // FNV-1a's published value for "foobar".
  expect(nodeHash('foobar') >>> 0).toBe(0xbf9cf968);
  fc.assert(
    fc.property(fc.string({ unit: 'grapheme' }), fc.string({ unit: 'grapheme' }), (scope, key) => {
      expect([
        entryHash(scopeHash(scope), key),
        entryHash(scopeHash(Buffer.from(scope)), Buffer.from(key)),
      ]).toEqual(times(2, () => nodeHash(`${scope}\0${key}`)));
    }),
  );
  const [nodes, shares] = [times(4, (n) => nodeHash(`node-${n}:7963`)), [0, 0, 0, 0]];
  for (let n = 0; n < 40_000; n++) {
    const scores = nodes.map((each) => rendezvousScore(each, entryHash(scopeHash('shop'), `user:${n}`)));
    shares[scores.indexOf(Math.max(...scores))]++;
  }
  expect(shares).toEqual(times(4, () => expect.closeTo(10_000, -3)));
});
