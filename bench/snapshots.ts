import { setTimeout as sleep } from 'node:timers/promises';
import { Redis } from 'ioredis';
import { createClient } from 'sider-client';
import { CONTENDERS, type Store } from './contenders.js';
import { drive } from './load.js';
import { figure, printTable, SCALE, verdict } from './report.js';
import { Server, type ServerKind, type Storage, storageOf } from './servers.js';
import { median } from './statistics.js';
import { VALUE } from './workloads.js';

const KEYS = Math.ceil(1_000_000 * SCALE);
const ROUNDS = SCALE < 1 ? 1 : 5;
const HOUR_MS = 3_600_000;
const [START_TARGET, WAIT_TARGET_MS] = [1.5, 50];
const KINDS = ['sider', 'redis'] as const;

function open(kind: ServerKind, { port }: Server): Promise<Store> {
  return CONTENDERS[kind === 'sider' ? kind : 'node-redis'].open(port, HOUR_MS);
}

/** Resolves when the server has replaced its journal by a snapshot. */
async function compact(kind: ServerKind, { port }: Server): Promise<void> {
  if (kind === 'sider') {
    await using sider = createClient(`127.0.0.1:${port}`);
    await sider.send('snapshot', '1h');
    return;
  }
  const redis = new Redis(port, '127.0.0.1');
  const finish = async (): Promise<void> => {
    while (/aof_rewrite_(in_progress|scheduled):1/.test(await redis.info('persistence'))) await sleep(20);
  };
  await finish();
  await redis.bgrewriteaof();
  await finish();
  await redis.quit();
}

/** Overwrites scattered keys, 256 at a time, until `during` settles. Returns the time of the slowest call. */
async function longestWaitMs(store: Store, during: Promise<void>): Promise<number> {
  let [longestMs, index, isOver] = [0, 0, false];
  async function caller(): Promise<void> {
    while (!isOver) {
      const sentMs = performance.now();
      await store.keep(`key:${(index++ * 7919) % KEYS}`, VALUE);
      longestMs = Math.max(longestMs, performance.now() - sentMs);
    }
  }
  await Promise.all([during.finally(() => (isOver = true)), ...Array.from({ length: 256 }, caller)]);
  return longestMs;
}

/**
 * Fills a server, and returns the longest wait during each of several snapshots. It leaves a final snapshot on
 * disk, with no journal after it.
 */
async function fillAndCompact(kind: ServerKind, storage: Storage): Promise<number[]> {
  const server = await Server.start(kind, storage);
  const store = await open(kind, server);
  await drive((index) => store.keep(`key:${index}`, VALUE), 256, Infinity, KEYS);
  await compact(kind, server);
  const waitsMs: number[] = [];
  while (waitsMs.length < ROUNDS) waitsMs.push(await longestWaitMs(store, compact(kind, server)));
  await store.close();
  await compact(kind, server);
  await server.stop();
  return waitsMs;
}

async function startMs(kind: ServerKind, storage: Storage): Promise<number> {
  const beganMs = performance.now();
  const server = await Server.start(kind, storage);
  const tookMs = performance.now() - beganMs;
  const store = await open(kind, server);
  if ((await store.get(`key:${KEYS - 1}`)) !== VALUE) throw new Error(`${kind} lost a key`);
  await store.close();
  await server.stop();
  return tookMs;
}

export async function snapshots(): Promise<void> {
  const storage = { sider: storageOf('everysec'), redis: storageOf('everysec') };
  const waits = {
    sider: await fillAndCompact('sider', storage.sider),
    redis: await fillAndCompact('redis', storage.redis),
  };
  const starts = { sider: [] as number[], redis: [] as number[] };
  for (let round = 0; round < ROUNDS; round++)
    for (const kind of KINDS) starts[kind].push(await startMs(kind, storage[kind]));
  const ratio = median(starts.sider) / median(starts.redis);
  const longest = KINDS.map((kind) => Math.max(...waits[kind]));
  printTable(
    `Snapshots of ${figure(KEYS)} keys`,
    ['ms', 'Sider', 'Redis', 'ratio', 'target'],
    [
      [
        'start',
        ...KINDS.map((kind) => figure(median(starts[kind]))),
        figure(ratio, 2),
        verdict(ratio, 'at most', START_TARGET),
      ],
      ['longest wait in a snapshot, median', ...KINDS.map((kind) => figure(median(waits[kind]), 1))],
      [
        'longest wait in any',
        ...longest.map((ms) => figure(ms, 1)),
        '',
        verdict(longest[0]!, 'at most', WAIT_TARGET_MS),
      ],
    ],
  );
}
