// Runs one case of client-upkeep.ts, in a process of its own.
import { subscribe } from 'node:diagnostics_channel';
import { once } from 'node:events';
import type { Socket } from 'node:net';
import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import { type Breaker, createClient, type HeldLock } from 'sider-client';
import { serveParent } from '../child.js';
import { PATIENCE, SCALE } from '../report.js';
import { type LongestPauses, watchLoop } from './loop-pauses.js';

export interface UpkeepResult extends LongestPauses {
  /** Calls of one other breaker and one other limiter, and how many of them were decided without the server. */
  readonly decisions: number;
  readonly degraded: number;
  readonly lostLocks: number;
}

const MANY = Math.ceil(20_000 * SCALE);
const BUSY_KEYS = Math.ceil(4096 * SCALE);
const SLICE = 200;
const TIMEOUT_MS = 5000;

let socket: Socket;
subscribe('net.client.socket', (message) => ({ socket } = message as { socket: Socket }));
const sider = createClient(`127.0.0.1:${process.argv[3]}`, { patience: PATIENCE, timeout: TIMEOUT_MS });
const shop = sider.scope('shop');
const locks: (HeldLock | null)[] = [];

/** Makes things a slice at a time, as the requests of a service would. */
async function make<Item>(count: number, makeOne: (name: string) => Promise<Item>): Promise<Item[]> {
  const items: Item[] = [];
  while (items.length < count) {
    const length = Math.min(SLICE, count - items.length);
    items.push(...(await Promise.all(Array.from({ length }, (_, at) => makeOne(`${items.length + at}`)))));
    await nextTurn();
  }
  return items;
}

function makeBreakers(): Promise<Breaker[]> {
  return make(MANY, async (name) => {
    const breaker = shop.breaker(`tenant ${name}`);
    await breaker.run(() => {});
    return breaker;
  });
}

async function holdLocks(): Promise<void> {
  for (const held of await make(MANY, (name) => shop.acquire(`job ${name}`))) locks.push(held);
}

/** Measures the event loop during `work`. Where the server stays reachable, unrelated calls go on meanwhile. */
async function measure(
  work: () => Promise<unknown>,
  isReachable = (): boolean => true,
): Promise<UpkeepResult> {
  const breaker = shop.breaker('unrelated');
  const limiter = shop.limiter('unrelated', { limit: 1e9, per: '1s' });
  await breaker.ready();
  const stopWatching = watchLoop();
  let [isDone, decisions, degraded] = [false, 0, 0];
  void work().then(() => (isDone = true));
  for (; !isDone; await sleep(10)) {
    if (!isReachable()) continue;
    await breaker.run(() => {});
    degraded += Number((await limiter.take('ada')).degraded) + Number(breaker.degraded);
    decisions += 2;
  }
  return {
    ...stopWatching(),
    decisions,
    degraded,
    lostLocks: locks.filter((held) => !held?.isHeld).length,
  };
}

const CASES = {
  idle: () => measure(() => sleep(3000 * SCALE)),

  async breakers() {
    // The first sweep comes a minute after the first breaker.
    const swept = sleep(64_000 * SCALE);
    await makeBreakers();
    return measure(() => swept);
  },

  async leases() {
    const api = shop.limiter('api', { limit: 1e6, per: '1h', lease: true });
    const burst = (key: string): Promise<unknown> =>
      Promise.all(Array.from({ length: 9 }, () => api.take(key)));
    await make(BUSY_KEYS, burst);
    // One more burst renews every lease at the same time. It is the caller's work, so it is not measured.
    await Promise.all(Array.from({ length: BUSY_KEYS }, (_, key) => burst(`${key}`)));
    return measure(() => sleep(2000 * SCALE));
  },

  async locks() {
    await holdLocks();
    return measure(() => sleep(7000 * SCALE));
  },

  async timeouts() {
    await shop.breaker('unrelated').ready();
    socket.pause();
    const calls = Array.from({ length: MANY }, () => shop.get('k').catch(() => {}));
    const timedOut = Promise.all(calls);
    return measure(
      () => timedOut.then(() => socket.resume()).then(() => sider.ping()),
      () => false,
    );
  },

  async reconnect() {
    await makeBreakers();
    await make(MANY, (name) => shop.subscribe(`news ${name}`, () => {}));
    await holdLocks();
    return measure(
      async () => {
        socket.destroy();
        await once(sider, 'connect');
        await sleep(8000 * SCALE);
      },
      () => sider.stats.reconnects > 0,
    );
  },
} satisfies Record<string, () => Promise<UpkeepResult>>;

export type CaseName = keyof typeof CASES;

await sider.ping();
serveParent((name: CaseName) => CASES[name]());
