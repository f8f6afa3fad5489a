// The client's own work in one turn of the event loop is bounded, however much it looks after.
import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { expect, onTestFinished, test } from 'vitest';
import { MAX_EXTENSIONS } from '../clients/typescript/src/lock/extension-queue.js';
import { ITEMS_PER_TURN } from '../clients/typescript/src/transport/for-each-paced.js';
import { BACKLOG_CALLS_PER_TURN } from '../clients/typescript/src/transport/send-queue.js';
import { fail, OPTIONS, repeat, succeed } from './support/breakers.js';
import { fleet, times } from './support/fleet.js';
import { admittedInTurn } from './support/limits.js';
import { failureOf, turn } from './support/sandbox.js';

const MANY = 1200;
/** A slice can run on each side of the immediate that takes the readings. */
const BOUND = 2 * ITEMS_PER_TURN + 8;
const LONG = { proxied: true, timeout: '1h', patience: '1h' };

/** Reads a number in every turn. `rise` is the most that it grew in one, `peak` its highest, and `total` all its growth. */
function watch(read) {
  const first = read();
  const seen = { rise: 0, peak: first, total: 0 };
  let immediate;
  (function sample() {
    const value = read();
    seen.rise = Math.max(seen.rise, value - first - seen.total);
    seen.peak = Math.max(seen.peak, value);
    seen.total = value - first;
    immediate = setImmediate(sample);
  })();
  onTestFinished(() => clearImmediate(immediate));
  return seen;
}

async function expectSpread(seen, total, bound = BOUND) {
  await expect.poll(() => seen.total).toBeGreaterThanOrEqual(total);
  expect(seen.rise).toBeLessThanOrEqual(bound);
}

async function withBreakers() {
  const box = await fleet(1, LONG);
  const [sider] = box.clients;
  const [calls, pending] = [watch(() => sider.stats.calls), watch(() => sider.stats.pending)];
  const breakers = times(MANY, (at) => box.shops[0].breaker(`tenant ${at}`, OPTIONS));
  await expectSpread(calls, MANY, 2 * BOUND);
  await box.quiet();
  return { ...box, operator: box.sider, sider, breakers, pending };
}

test('breakers are declared, swept and freed a few at a time, and few of their requests are ever unanswered', async () => {
  const { sider, clock, quiet, pending } = await withBreakers();
  const calls = watch(() => sider.stats.calls);
  for (let minute = 0; minute < 6; minute++) {
    const before = calls.total;
    clock.advance('1m');
    await expectSpread(calls, before + MANY);
    await quiet();
  }
  expect(sider.stats.breakers).toBe(0);
  expect(pending.peak).toBeLessThanOrEqual(2 * BOUND);
});

test('batches of successes that fall due together are reported a few at a time', async () => {
  const { sider, breakers, clock, quiet } = await withBreakers();
  await Promise.all(breakers.map((breaker) => repeat(2, succeed, breaker))).then(quiet);
  const calls = watch(() => sider.stats.calls);
  clock.advance('1s');
  await expectSpread(calls, MANY);
});

test('breakers rejoin a few at a time, and one that is in use does not wait for its turn', async () => {
  const { sider, breakers, cut, proxy, clock, operator, quiet } = await withBreakers();
  await cut();
  const last = breakers.at(-1);
  expect([last.degraded, (await repeat(5, fail, last)).at(-1)]).toEqual([true, 'BREAKER_OPEN']);
  const calls = watch(() => sider.stats.calls);
  const connected = new Promise((resolve) => sider.once('connect', resolve));
  proxy.heal();
  clock.advance(50);
  await connected;
  await last.ready().then(() => sider.ping());
  expect([last.degraded, calls.total < MANY]).toEqual([false, true]);
  await expectSpread(calls, MANY);
  await quiet();
  expect(breakers.filter(({ degraded }) => degraded)).toEqual([]);
  expect(`${await operator.send('breaker state', 'shop', `tenant ${MANY - 1}`)}`).toBe('open');
});

test('the leases of many keys are reported a few at a time', async () => {
  const { clients, shops, clock, quiet } = await fleet(1, LONG);
  const api = shops[0].limiter('api', { limit: 1000, per: '1d', lease: true });
  await Promise.all(times(1000, (key) => admittedInTurn(9, () => api.take(key)))).then(quiet);
  const calls = watch(() => clients[0].stats.calls);
  clock.jump(600);
  clock.advance(0);
  await expectSpread(calls, 1000);
});

test('locks are extended a few at a time, with a bound on the unanswered', async () => {
  const { clients, shops, clock, proxy, quiet } = await fleet(1, LONG);
  const locks = await Promise.all(times(MANY, (at) => shops[0].acquire(`job ${at}`, { lease: '9s' })));
  const calls = watch(() => clients[0].stats.calls);
  for (const socket of proxy.sockets) socket.pause();
  clock.advance('3s');
  await expectSpread(calls, MAX_EXTENSIONS);
  for (let turns = 0; turns < MANY / ITEMS_PER_TURN; turns++) await turn();
  expect(calls.total).toBe(MAX_EXTENSIONS);
  for (const socket of proxy.sockets) socket.resume();
  await expectSpread(calls, MANY, MAX_EXTENSIONS);
  await quiet();
  clock.jump('6s');
  expect(locks.filter(({ isHeld }) => !isHeld)).toEqual([]);
});

test('many locks are lost a few at a time, but a holder that asks knows at once', async () => {
  const { clients, shops, clock, cut } = await fleet(1, LONG);
  const locks = await Promise.all(times(MANY, (at) => shops[0].acquire(`job ${at}`)));
  let aborts = 0;
  for (const { signal } of locks) signal.addEventListener('abort', () => aborts++);
  const seen = watch(() => aborts);
  await cut();
  const retried = new Promise((resolve) => clients[0].once('reconnecting', resolve));
  clock.advance(50);
  await retried;
  expect([aborts < MANY, locks.at(-1).isHeld]).toEqual([true, false]);
  await expectSpread(seen, MANY);
});

test('subscriptions are restored a few at a time', async () => {
  const { clients, shops, shop, cut, reconnect } = await fleet(1, LONG);
  await Promise.all(times(MANY, (at) => shops[0].subscribe(`news ${at}`, () => {})));
  await cut();
  const calls = watch(() => clients[0].stats.calls);
  await reconnect();
  await expectSpread(calls, MANY);
  await expect.poll(() => shop.publish(`news ${MANY - 1}`, 'a')).toBe(1);
});

test.for([
  ['time out', (shop) => shop.get('k'), ({ clock }) => clock.advance('5s')],
  ['lose their connection', (shop) => shop.get('k'), ({ proxy }) => proxy.fail()],
  [
    'run out of patience',
    (shop) => shop.limiter('api', { limit: 1, per: '1s' }).take('ada'),
    ({ clock }) => clock.advance(250),
  ],
  [
    'pass the timeout of a breaker',
    (shop) => shop.breaker('b', { timeout: 100 }).run(() => new Promise(() => {})),
    ({ clock }) => clock.advance(100),
  ],
])('calls that %s together end a few at a time', async ([, call, cause]) => {
  const box = await fleet(1, { proxied: true, timeout: '5s', patience: 250 });
  await box.shops[0].breaker('b').ready();
  box.proxy.requestBudget = 0;
  let ended = 0;
  const count = () => ended++;
  for (let at = 0; at < MANY; at++) call(box.shops[0]).then(count, count);
  await turn();
  const seen = watch(() => ended);
  cause(box);
  await expectSpread(seen, MANY);
});

test('calls that time out in waves do not end any faster for it', async () => {
  const { shops, proxy, clock } = await fleet(1, { proxied: true, timeout: '5s' });
  proxy.requestBudget = 0;
  let ended = 0;
  for (let wave = 0; wave < 5; wave++) {
    for (let at = 0; at < MANY; at++) shops[0].get('k').catch(() => ended++);
    await turn();
    clock.advance(20);
  }
  const seen = watch(() => ended);
  for (const ms of [4900, 20, 20, 20, 20]) {
    clock.advance(ms);
    await new Promise(setImmediate);
  }
  await expectSpread(seen, 5 * MANY);
});

test('a flood of late replies is read one chunk in each turn', async () => {
  const [CHUNK_BYTES, REPLY_BYTES, CALLS] = [65_536, 12 + 4 + 4 + 300, 1000];
  const sockets = [];
  const noteSocket = ({ socket }) => sockets.push(socket);
  subscribe('net.client.socket', noteSocket);
  onTestFinished(() => void unsubscribe('net.client.socket', noteSocket));
  const { shops, clients, shop, proxy, clock } = await fleet(1, { proxied: true, timeout: '5s' });
  await shop.keep('k', 'v'.repeat(300));
  const [toClient] = proxy.sockets;
  const socket = sockets.find(({ localPort }) => localPort === toClient.remotePort);
  toClient.cork();
  const failures = times(CALLS, () => failureOf(shops[0].get('k')));
  await expect.poll(() => toClient.writableLength).toBe(CALLS * REPLY_BYTES);
  clock.advance('5s');
  await Promise.all(failures);
  const bytesRead = watch(() => socket.bytesRead);
  toClient.uncork();
  await expectSpread(bytesRead, CALLS * REPLY_BYTES, 2 * CHUNK_BYTES);
  await clients[0].ping();
});

test('a long backlog is sent over several turns, in order', async () => {
  const { clients, shops, cut, reconnect } = await fleet(1, LONG);
  await cut();
  const totals = times(5 * BACKLOG_CALLS_PER_TURN, () => shops[0].count('n'));
  const sent = watch(() => -clients[0].stats.backlog);
  await reconnect();
  await expectSpread(sent, totals.length, 2 * BACKLOG_CALLS_PER_TURN);
  expect(await Promise.all(totals)).toEqual(totals.map((_, at) => at + 1));
});
