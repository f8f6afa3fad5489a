import type { Address } from '../../../protocol/wire/request.js';
import { breakerType } from '../../commands/breaker.js';
import type { Redis } from '../redis/redis.js';
import { INDEX_BREAKER } from '../redis/scripts.js';
import type { StateHeader } from './stored-state.js';

/** A breaker's expiry in the index is rounded up to a multiple of this, so that the index is seldom written. */
const EXPIRY_STEP_MS = 5 * 60_000;
const MAX_ADDRESSES = 10_000;

function indexedUntilMs(state: StateHeader | undefined): number {
  return state?.type === breakerType ? Math.ceil(state.deadlineMs / EXPIRY_STEP_MS) * EXPIRY_STEP_MS : 0;
}

/** Whether this change of any entry has to be written to the index. */
export function needsIndexing(before: StateHeader | undefined, after: StateHeader | undefined): boolean {
  return indexedUntilMs(after) !== indexedUntilMs(before);
}

/** A sorted set in Redis with the key of every breaker, so that listing them needs no scan. */
export class BreakerIndex {
  readonly #redis: Redis;
  readonly #indexKey: string;

  constructor(redis: Redis) {
    this.#redis = redis;
    this.#indexKey = redis.names.internalKey('breakers');
  }

  /** Writes a change that needs indexing. `done` runs even if the write fails. */
  update(
    key: string,
    before: StateHeader | undefined,
    after: StateHeader | undefined,
    done: () => void,
  ): void {
    const untilMs = indexedUntilMs(after);
    const args = [key, untilMs === Infinity ? 'inf' : untilMs, (after ?? before)!.nowMs];
    this.#redis.shards.call(this.#indexKey, ['evalsha', INDEX_BREAKER.sha, 1, this.#indexKey, ...args], done);
  }

  /** Returns those that expire last. Some of them may be gone already. */
  async addresses(): Promise<Address[]> {
    const { shards, names } = this.#redis;
    const keys = await shards.request(this.#indexKey, 'zrange', this.#indexKey, 0, MAX_ADDRESSES - 1, 'rev');
    return (keys as Buffer[]).map((key) => names.addressOf(key.toString('latin1'))!);
  }
}
