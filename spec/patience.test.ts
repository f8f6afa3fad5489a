import { expect, test } from 'vitest';
import { SiderStore } from '../clients/typescript/src/http/index.js';
import { fleet, times } from './support/fleet.js';
import { admittedInTurn } from './support/limits.js';
import { ManualClock } from './support/manual-clock.js';
import { serve } from './support/processes.js';
import { tcpServer } from './support/proxy.js';
import { clientOf, sandbox, turn } from './support/sandbox.js';
import { connect } from 'node:net';

const QUOTA = { limit: 100_000, per: '1d' };

/** Returns an object whose `result` is set once the promise resolves. */
function watch(promise) {
  const watched = { result: undefined };
  void promise.then((result) => (watched.result = result));
  return watched;
}

async function advance(clock, ms) {
  await turn();
  clock.advance(ms);
  await turn();
}

test('a stopped server costs each kind of decision one patience, and later ones nothing', async () => {
  const server = await serve();
  const clock = new ManualClock();
  const sider = clientOf(server.url, { clock, patience: undefined });
  const shop = sider.scope('shop');
  const [api, leased] = [
    shop.limiter('api', QUOTA),
    shop.limiter('leased', { limit: 9, per: '1d', lease: true }),
  ];
  await admittedInTurn(7, () => leased.take('ada'));
  server.child.kill('SIGSTOP');
  const calls = [
    api.take('ada'),
    api.peek('ada'),
    api.wait('ada'),
    api.block('bob', '1s'),
    leased.take('ada'),
    leased.take('ada'),
    shop.takeAll(['a', 'b'].map((key) => ({ limiter: api, key }))),
    new SiderStore(shop).increment('ada').then(({ totalHits }) => ({ degraded: totalHits === 1 })),
  ].map(watch);
  await advance(clock, 249);
  expect(calls.filter(({ result }) => result !== undefined)).toEqual([]);
  await advance(clock, 1);
  expect(calls.map(({ result }) => result.degraded)).toEqual(calls.map(() => true));
  expect((await api.take('ada')).degraded).toBe(true);
  server.child.kill('SIGCONT');
  await expect.poll(async () => (await api.take('ada')).degraded).toBe(false);
});

test('each limiter has its own patience', async () => {
  const { shops, proxy, clock } = await fleet(1, { proxied: true });
  const [hasty, patient] = ['20ms', '2s'].map((patience) => shops[0].limiter('api', { ...QUOTA, patience }));
  proxy.replyBudget = 0;
  const first = watch(hasty.take('ada'));
  await advance(clock, 20);
  const second = watch(patient.take('ada'));
  await advance(clock, 1999);
  expect([first.result.degraded, second.result]).toEqual([true, undefined]);
  await advance(clock, 1);
  expect(second.result.degraded).toBe(true);
});

test('a connection that is never answered costs one patience', async () => {
  const clock = new ManualClock();
  const api = clientOf((await tcpServer(() => {})).url, { clock, patience: 250 })
    .scope('shop')
    .limiter('api', QUOTA);
  const first = watch(api.take('ada'));
  await advance(clock, 250);
  expect([first.result.degraded, (await api.take('ada')).degraded]).toEqual([true, true]);
});

test('a stall of this process does not count', async () => {
  const { shops, proxy, clock } = await fleet(1, { proxied: true, patience: 250 });
  for (const socket of proxy.sockets) socket.pause();
  const take = shops[0].limiter('api', QUOTA).take('ada');
  await turn();
  clock.jump('3s');
  await advance(clock, 100);
  for (const socket of proxy.sockets) socket.resume();
  expect((await take).degraded).toBe(false);
});

/** A limiter whose replies arrive only when the test releases them. */
async function withHeldReplies() {
  const REPLY_BYTES = 12 + 4 + 4 + 5 * 9;
  const { server, clock } = await sandbox();
  let [held, isHolding, toClient] = [Buffer.alloc(0), false, undefined];
  const proxy = await tcpServer((client) => {
    const upstream = connect({ host: '127.0.0.1', port: server.port }).on('error', () => {});
    (toClient = client).on('close', () => upstream.destroy()).pipe(upstream);
    upstream.on('data', (chunk) => (isHolding ? (held = Buffer.concat([held, chunk])) : client.write(chunk)));
  });
  const sider = clientOf(proxy.url, { clock, patience: 250 });
  await sider.ping();
  isHolding = true;
  async function release(count) {
    await expect.poll(() => held.length).toBeGreaterThanOrEqual(count * REPLY_BYTES);
    toClient.write(held.subarray(0, count * REPLY_BYTES));
    held = held.subarray(count * REPLY_BYTES);
  }
  return { clock, release, api: sider.scope('shop').limiter('api', QUOTA) };
}

test('a server that is slow but answering is not away: a late call falls back, and the next is still sent', async () => {
  const { api, clock, release } = await withHeldReplies();
  const [first, late] = [api.take('ada'), api.take('ada')];
  await advance(clock, 200);
  await release(1);
  expect((await first).degraded).toBe(false);
  await advance(clock, 50);
  expect((await late).degraded).toBe(true);
  const next = api.take('ada');
  await release(2);
  expect(await next).toMatchObject({ degraded: false, remaining: 99_997 });
});

test("the time in which the server works off the client's own burst does not count", async () => {
  const { api, clock, release } = await withHeldReplies();
  const takes = times(4000, () => api.take('ada'));
  for (let done = 200; done <= 4000; done += 200) {
    await release(200);
    await takes[done - 1];
    await advance(clock, 50);
  }
  expect((await Promise.all(takes)).filter(({ degraded }) => degraded)).toEqual([]);
});
