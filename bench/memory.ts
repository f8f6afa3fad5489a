import { type ContenderName, CONTENDERS, LIMIT, remainingIn, type Store } from './contenders.js';
import { drive } from './load.js';
import { figure, printTable, SCALE, verdict } from './report.js';
import { Server } from './servers.js';
import { median } from './statistics.js';
import { VALUE } from './workloads.js';

const KEYS = Math.ceil(1_000_000 * SCALE);
const ROUNDS = SCALE < 1 ? 1 : 3;
const HOUR_MS = 3_600_000;
const TARGET = 0.75;

interface Dataset {
  readonly put: (store: Store, key: string) => Promise<unknown>;
  readonly isStored: (store: Store, key: string) => Promise<boolean>;
}

const DATASETS: Record<string, Dataset> = {
  'keeps with a ttl': {
    put: (store, key) => store.keep(key, VALUE),
    isStored: async (store, key) => (await store.get(key)) === VALUE,
  },
  'gcra keys': {
    put: (store, key) => store.take(key),
    isStored: async (store, key) => remainingIn(await store.take(key)) === LIMIT - 2,
  },
};

/** Measures a fresh server, so that its warm-up and its uncollected garbage count too. */
async function growthBytes(name: ContenderName, { put, isStored }: Dataset): Promise<number> {
  const server = await Server.start(CONTENDERS[name].server);
  const store = await CONTENDERS[name].open(server.port, HOUR_MS);
  const before = server.residentBytes();
  await drive((index) => put(store, `key:${index}`), 256, Infinity, KEYS);
  const growth = server.residentBytes() - before;
  for (const index of [0, KEYS - 1]) {
    if (!(await isStored(store, `key:${index}`))) throw new Error(`${name} lost a key`);
  }
  await store.close();
  await server.stop();
  return growth;
}

export async function memory(): Promise<void> {
  const rows: string[][] = [];
  for (const [label, dataset] of Object.entries(DATASETS)) {
    const ours: number[] = [];
    const theirs: number[] = [];
    for (let round = 0; round < ROUNDS; round++) {
      ours.push(await growthBytes('sider', dataset));
      theirs.push(await growthBytes('node-redis', dataset));
    }
    const ratio = median(ours) / median(theirs);
    const perKey = [ours, theirs].map((growths) => figure(median(growths) / KEYS));
    rows.push([label, ...perKey, figure(ratio, 2), verdict(ratio, 'at most', TARGET)]);
  }
  printTable(
    `Growth of resident memory for ${figure(KEYS)} keys`,
    ['keys', 'Sider, bytes a key', 'Redis, bytes a key', 'ratio', 'target'],
    rows,
  );
}
