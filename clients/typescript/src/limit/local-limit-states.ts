import { createHash } from 'node:crypto';
import { LimitState } from '../../../../protocol/rules/limit/limit-state.js';
import { entryIdOf, type LimitEntry } from './backend.js';

const MAX_ID_LENGTH = 100;

/** The state of each key, in this process. When it is full, it evicts the least recently used half. */
export class LocalLimitStates {
  readonly #generationSize: number;
  /** There are two generations, because a `Map` is slow to find its oldest key after many deletions. */
  #recent = new Map<string, LimitState>();
  #older = new Map<string, LimitState>();

  /** It remembers at least the `keptKeys` keys that were used last, and at most twice as many. */
  constructor(keptKeys: number) {
    this.#generationSize = keptKeys;
  }

  getOrCreate(entry: LimitEntry): LimitState {
    const id = shortId(entry);
    let state = this.#recent.get(id);
    if (state !== undefined) return state;
    state = this.#older.get(id) ?? new LimitState();
    if (this.#recent.size === this.#generationSize)
      [this.#older, this.#recent] = [this.#recent, new Map<string, LimitState>()];
    this.#recent.set(id, state);
    return state;
  }

  delete(entry: LimitEntry): void {
    if (this.#recent.size + this.#older.size === 0) return;
    for (const generation of [this.#recent, this.#older]) generation.delete(shortId(entry));
  }
}

function shortId({ config, key }: LimitEntry): string {
  const id = entryIdOf(config.scopeId, key);
  return id.length <= MAX_ID_LENGTH ? id : createHash('sha256').update(id, 'utf16le').digest('base64');
}
