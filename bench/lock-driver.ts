// Eight clients, each with its own connection, take one lock again and again.
import { setImmediate } from 'node:timers/promises';
import { Redis } from 'ioredis';
import { Mutex } from 'redis-semaphore';
import { createClient } from 'sider-client';
import { serveParent } from './child.js';

const CLIENTS = 8;
const LEASE_MS = 10_000;

export interface LockFigures {
  readonly grantsPerSecond: number;
  /** Counts only the grants that went to a different client from the previous holder. */
  readonly handoversPerSecond: number;
  readonly longestWaitMs: number;
  /** The least-served client's grants, as a share of an even split. */
  readonly leastShare: number;
}

type Locker = (work: () => Promise<void>) => Promise<void>;

function siderLocker(port: number): Locker {
  const scope = createClient(`sider://127.0.0.1:${port}`).scope('bench');
  return (work) => scope.lock('lock', { lease: LEASE_MS, wait: '1m' }, work);
}

function redisLocker(port: number, retryInterval: number): Locker {
  const client = new Redis({ host: '127.0.0.1', port });
  const mutex = new Mutex(client, 'lock', { lockTimeout: LEASE_MS, acquireTimeout: 60_000, retryInterval });
  return async (work) => {
    await mutex.acquire();
    await work();
    await mutex.release();
  };
}

const [name, port] = process.argv.slice(2) as [string, string];
const lockers = Array.from({ length: CLIENTS }, () =>
  name === 'sider' ? siderLocker(Number(port)) : redisLocker(Number(port), Number(/\d+/.exec(name))),
);

serveParent(async (durationMs: number): Promise<LockFigures> => {
  const startMs = performance.now();
  const grants = lockers.map(() => 0);
  let [holder, last, handovers, longestWaitMs] = [-1, -1, 0, 0];
  await Promise.all(
    lockers.map(async (withLock, client) => {
      for (let requestedMs = startMs; requestedMs - startMs < durationMs; requestedMs = performance.now()) {
        await withLock(async () => {
          if (holder !== -1) throw new Error(`${name} granted the lock twice`);
          const nowMs = performance.now();
          longestWaitMs = Math.max(longestWaitMs, nowMs - requestedMs);
          if (nowMs - startMs < durationMs) {
            grants[client]!++;
            handovers += Number(client !== last);
          }
          holder = last = client;
          await setImmediate();
          holder = -1;
        });
      }
    }),
  );
  const total = grants.reduce((sum, count) => sum + count);
  return {
    grantsPerSecond: (total * 1000) / durationMs,
    handoversPerSecond: (handovers * 1000) / durationMs,
    longestWaitMs,
    leastShare: (Math.min(...grants) * CLIENTS) / total,
  };
});
