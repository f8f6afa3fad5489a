import { LIMIT, remainingIn, type Store } from './contenders.js';
import { drive } from './load.js';
import { SCALE } from './report.js';

export const TTL_MS = 60_000;
export const VALUE = '0123456789abcdef';

const KEYS = Array.from({ length: Math.ceil(10_000 * SCALE) }, (_, index) => `key:${index}`);
const PARTITIONS = ['ok', 'failed'];

/** The stride is coprime with the number of keys, so it visits them all, in a scattered order. */
const keyOf = (index: number): string => KEYS[((index % KEYS.length) * 7919) % KEYS.length]!;

export interface Workload {
  prepare?(store: Store): Promise<unknown>;
  run(store: Store, index: number): Promise<unknown>;
  /** Checks that the store holds the data that this many operations should have produced. */
  verify(store: Store, operations: number): Promise<boolean>;
}

async function addsUpTo(store: Store, operations: number, partitions?: string[]): Promise<boolean> {
  const totals = await Promise.all(KEYS.map((key) => store.total(key, partitions)));
  return totals.reduce((sum, total) => sum + total) === operations;
}

async function holdsValues(store: Store, operations: number): Promise<boolean> {
  const values = await Promise.all(KEYS.slice(0, operations).map((_, index) => store.get(keyOf(index))));
  return values.every((value) => value === VALUE);
}

async function hasTaken(store: Store, operations: number): Promise<boolean> {
  const replies = await Promise.all(KEYS.map((key) => store.take(key)));
  return replies.reduce<number>((sum, reply) => sum + LIMIT - 1 - remainingIn(reply), 0) === operations;
}

export const WORKLOADS = {
  take: { run: (store, index) => store.take(keyOf(index)), verify: hasTaken },
  COUNT: { run: (store, index) => store.count(keyOf(index)), verify: addsUpTo },
  RATE: {
    run: (store, index) => store.rate(keyOf(index), PARTITIONS[index % 11 === 0 ? 1 : 0]!),
    verify: (store, operations) => addsUpTo(store, operations, PARTITIONS),
  },
  KEEP: { run: (store, index) => store.keep(keyOf(index), VALUE), verify: holdsValues },
  GET: {
    prepare: (store) => drive((index) => store.keep(keyOf(index), VALUE), 256, Infinity, KEYS.length),
    run: (store, index) => store.get(keyOf(index)),
    verify: holdsValues,
  },
} as const satisfies Record<string, Workload>;

export type WorkloadName = keyof typeof WORKLOADS;
