import { systemClock } from '../../../runtime/clock.js';
import type { Redis } from '../redis/redis.js';

/** A node adds a busy queue to the index again after this long, in case an earlier try was lost. */
const REFRESH_MS = 60_000;
const MAX_REMEMBERED = 10_000;

/** A sorted set in Redis with the key of every job queue, so that listing them needs no scan. */
export class QueueIndex {
  readonly #redis: Redis;
  readonly #indexKey: string;
  /** The keys that this node has added since `#forgetAtMs` was set. */
  readonly #added = new Set<string>();
  #forgetAtMs = 0;

  constructor(redis: Redis) {
    this.#redis = redis;
    this.#indexKey = redis.names.internalKey('jobs');
  }

  /** Follows a write to a queue. `done` runs at once if the index needs no write, and also if the write fails. */
  add(key: string, isNew: boolean, done: () => void): void {
    if (systemClock.now() >= this.#forgetAtMs || this.#added.size === MAX_REMEMBERED) {
      this.#added.clear();
      this.#forgetAtMs = systemClock.now() + REFRESH_MS;
    }
    if (this.#added.has(key) && !isNew) return done();
    this.#added.add(key);
    this.#redis.shards.call(this.#indexKey, ['zadd', this.#indexKey, 0, key], done);
  }

  /** Returns the first keys that start with `prefix` and whose queues exist. It removes the others on the way. */
  async keys(prefix: string, limit: number): Promise<string[]> {
    const { shards } = this.#redis;
    const range = [`[${prefix}`, `(${prefix.slice(0, -1)}0`, 'limit', 0, limit];
    const found = (await shards.request(this.#indexKey, 'zrangebylex', this.#indexKey, ...range)) as Buffer[];
    const keys = found.map((key) => key.toString('latin1'));
    const exist = await Promise.all(keys.map((key) => this.#removeUnlessExists(key)));
    return keys.filter((_, at) => exist[at]);
  }

  /** The queue and the index may be on different servers, so it checks again for a queue that was made meanwhile. */
  async #removeUnlessExists(key: string): Promise<boolean> {
    const { shards } = this.#redis;
    const exists = async (): Promise<boolean> => (await shards.request(key, 'exists', key)) === 1;
    if (await exists()) return true;
    await shards.request(this.#indexKey, 'zrem', this.#indexKey, key);
    if (!(await exists())) return false;
    await shards.request(this.#indexKey, 'zadd', this.#indexKey, 0, key);
    return true;
  }
}
