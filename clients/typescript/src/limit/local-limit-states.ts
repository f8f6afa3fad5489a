import { createHash } from 'node:crypto';
import { LimitState } from '../../../../protocol/rules/limit/limit-state.js';
import { type Address, idOf } from '../../../../protocol/wire/request.js';

export const MAX_LOCAL_KEYS = 20_000;
const MAX_ID_LENGTH = 100;

/**
 * The state of each key, for deciding locally while the server is unavailable. When it is full, it evicts the
 * least recently used keys.
 */
export class LocalLimitStates {
  /** There are two generations, because a `Map` is slow to find its oldest key after many deletions. */
  #recent = new Map<string, LimitState>();
  #older = new Map<string, LimitState>();

  getOrCreate(address: Address): LimitState {
    const id = shortId(address);
    let state = this.#recent.get(id);
    if (state !== undefined) return state;
    state = this.#older.get(id) ?? new LimitState();
    if (this.#recent.size === MAX_LOCAL_KEYS / 2)
      [this.#older, this.#recent] = [this.#recent, new Map<string, LimitState>()];
    this.#recent.set(id, state);
    return state;
  }

  delete(address: Address): void {
    if (this.#recent.size + this.#older.size === 0) return;
    for (const generation of [this.#recent, this.#older]) generation.delete(shortId(address));
  }
}

function shortId(address: Address): string {
  const id = idOf(address);
  return id.length <= MAX_ID_LENGTH ? id : createHash('sha256').update(id, 'latin1').digest('base64');
}
