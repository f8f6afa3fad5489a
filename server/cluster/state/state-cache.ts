import { type KeyContent, NO_KEY } from '../redis/scripts.js';

/** The bound on each of the cache's two generations. */
const GENERATION_BYTES = 16 * 1024 * 1024;
const ENTRY_OVERHEAD_BYTES = 320;

export interface CachedState {
  /** The state as Redis has it. It is text, so that it does not keep alive the larger buffer that it arrived in. */
  text: string;
  /** For the cache: the generation that holds the state, or 0. */
  cacheGeneration: number;
}

export function contentOf(text: string): KeyContent {
  return text === '' ? NO_KEY : { redisType: 'zset', bytes: Buffer.from(text, 'latin1') };
}

/**
 * The last state that this node saw of each entry, which saves a read before most writes. A stale state is harmless,
 * because Redis checks it. When the new generation is full, the old one is dropped.
 */
export class StateCache<State extends CachedState> {
  #recent = new Map<string, State>();
  #older = new Map<string, State>();
  #recentBytes = 0;
  #generation = 1;

  get(key: string): State | undefined {
    return this.#recent.get(key) ?? this.#older.get(key);
  }

  /** Gives the state a new text. It must be the one that `get` returned for the key, if that returned any. */
  set(key: string, state: State, text: string): void {
    if (state.cacheGeneration === this.#generation) {
      this.#recentBytes += text.length - state.text.length;
    } else {
      this.#recentBytes += text.length + key.length + ENTRY_OVERHEAD_BYTES;
      this.#recent.set(key, state);
      state.cacheGeneration = this.#generation;
    }
    state.text = text;
    if (this.#recentBytes <= GENERATION_BYTES) return;
    this.#older = this.#recent;
    this.#recent = new Map();
    this.#recentBytes = 0;
    this.#generation++;
  }

  delete(key: string): void {
    const old = this.#recent.get(key);
    if (old !== undefined) this.#recentBytes -= old.text.length + key.length + ENTRY_OVERHEAD_BYTES;
    this.#recent.delete(key);
    this.#older.delete(key);
  }
}
