import { latin1At } from '../../../protocol/wire/bytes.js';
import { type KeyContent, NO_KEY } from '../redis/scripts.js';

/** The bound on each of the cache's two generations. */
const GENERATION_BYTES = 16 * 1024 * 1024;
const ENTRY_OVERHEAD_BYTES = 160;

/** A state is kept as text, so that it does not keep alive the larger buffer that it arrived in. */
type Cached = readonly [deadlineMs: number, state: string];

/**
 * The last state that this node saw of each entry, which saves a read before most writes. A stale state is harmless,
 * because Redis checks it. When the new generation is full, the old one is dropped.
 */
export class StateCache {
  #recent = new Map<string, Cached>();
  #older = this.#recent;
  #recentBytes = 0;

  /** An entry that is unknown or expired is guessed to be absent. */
  get(key: string, nowMs: number): KeyContent {
    const [deadlineMs = 0, state] = this.#recent.get(key) ?? this.#older.get(key) ?? [];
    return deadlineMs > nowMs ? { redisType: 'zset', bytes: Buffer.from(state!, 'latin1') } : NO_KEY;
  }

  set(key: string, deadlineMs: number, state: Buffer): void {
    const old = this.#recent.get(key);
    this.#recentBytes +=
      state.length + (old === undefined ? key.length + ENTRY_OVERHEAD_BYTES : -old[1].length);
    this.#recent.set(key, [deadlineMs, latin1At(state, 0, state.length)]);
    if (this.#recentBytes <= GENERATION_BYTES) return;
    this.#older = this.#recent;
    this.#recent = new Map();
    this.#recentBytes = 0;
  }
}
