import { REDIS } from '../../protocol/redis/table.js';
import type { Address } from '../../protocol/wire/request.js';
import { NEEDS_HANDLER, REMOVE } from './redis/scripts.js';
import type { Shards } from './redis/shards.js';
import type { StateStore } from './state/state-store.js';

/** Deletes an entry of any type. */
export class Deleter {
  readonly #shards: Shards;
  readonly #states: StateStore;

  constructor(shards: Shards, states: StateStore) {
    this.#shards = shards;
    this.#states = states;
  }

  /** Returns whether the entry existed. A lock or a breaker goes through DEL's handler, which has rules for them. */
  async delete(key: string, address: Address): Promise<boolean> {
    const count = await this.#shards.request(key, 'evalsha', REMOVE.sha, 1, key);
    return (count === NEEDS_HANDLER ? await this.#states.run(REDIS.del, address) : count) === 1;
  }
}
