import type { Item } from '../../../protocol/wire/items.js';
import { type Address, idOf } from '../../../protocol/wire/request.js';
import { clearTimeout, setTimeout } from '../../../runtime/real-timers.js';
import { CLAIM_DUE_LOCKS, INDEX_LOCKS } from '../redis/operator-scripts.js';
import type { Redis } from '../redis/redis.js';
import type { Script } from '../redis/script.js';

/** Changes are gathered for this long, so a lock that is held for less costs no call. */
const FLUSH_MS = 20;
const LOCKS_PER_CALL = 1000;
/** A node that has claimed a due lock has this long to look at it, before another does. */
const CLAIM_MS = 5000;

/**
 * A sorted set in Redis with the key of each held lock, by when its first lease ends. It lets nodes list the locks, and
 * notice a lease that has ended, without a scan. No decision depends on it.
 */
export class LockIndex {
  readonly #redis: Redis;
  readonly #indexKey: string;
  /** By key, the score that the index should have now, and the one that it should get. 0 stands for none. */
  readonly #changes = new Map<string, [beforeMs: number, afterMs: number]>();
  #timer: NodeJS.Timeout | undefined = undefined;

  constructor(redis: Redis) {
    this.#redis = redis;
    this.#indexKey = redis.names.internalKey('locks');
  }

  update(key: string, beforeMs: number, afterMs: number): void {
    if (beforeMs === afterMs) return;
    const indexedMs = this.#changes.get(key)?.[0] ?? beforeMs;
    if (indexedMs === afterMs) return void this.#changes.delete(key);
    this.#changes.set(key, [indexedMs, afterMs]);
    this.#timer ??= setTimeout(() => void this.flush(), FLUSH_MS);
  }

  /** Never rejects. A lock whose change is lost is indexed again when it is next extended. */
  flush(): Promise<unknown> {
    clearTimeout(this.#timer);
    this.#timer = undefined;
    const calls: Promise<unknown>[] = [];
    for (const changes = [...this.#changes]; changes.length > 0;)
      calls.push(this.#run(INDEX_LOCKS, ...changes.splice(0, LOCKS_PER_CALL).flat(2)));
    this.#changes.clear();
    return Promise.allSettled(calls);
  }

  /** Returns the first `count` that are wanted. Some of them may be gone already. */
  async addresses(count: number, isWanted: (address: Address) => boolean): Promise<Address[]> {
    await this.flush();
    // A lock that is extended between two pages can be in both.
    const wanted = new Map<string, Address>();
    for (let from = 0; wanted.size < count; from += LOCKS_PER_CALL) {
      const last = from + LOCKS_PER_CALL - 1;
      const page = this.#addressesIn(
        await this.#redis.shards.request(this.#indexKey, 'zrange', this.#indexKey, from, last),
      );
      for (const address of page.filter(isWanted)) wanted.set(idOf(address), address);
      if (page.length < LOCKS_PER_CALL) break;
    }
    return [...wanted.values()].slice(0, count);
  }

  /** Calls `check` for each lock whose first lease should have ended. It returns when that lock's first lease ends, or 0. */
  async checkDue(check: (address: Address) => Promise<number>): Promise<void> {
    const { clock, names } = this.#redis;
    await this.flush();
    const nowMs = clock.nowAt(this.#indexKey);
    const due = this.#addressesIn(await this.#run(CLAIM_DUE_LOCKS, nowMs, nowMs + CLAIM_MS, LOCKS_PER_CALL));
    const recheck = async (address: Address): Promise<void> => {
      const endsMs = await check(address);
      this.#changes.set(names.keyOf(address), [nowMs + CLAIM_MS, endsMs]);
    };
    await Promise.allSettled(due.map(recheck));
    await this.flush();
  }

  #run({ sha }: Script, ...args: (string | number)[]): Promise<Item> {
    return this.#redis.shards.request(this.#indexKey, 'evalsha', sha, 1, this.#indexKey, ...args);
  }

  #addressesIn(keys: Item): Address[] {
    return (keys as Buffer[]).map((key) => this.#redis.names.addressOf(key.toString('latin1'))!);
  }
}
