import type { Item } from '../../../protocol/wire/items.js';
import { type Clock, systemClock } from '../../../runtime/clock.js';
import type { Shards } from './shards.js';

/** A node's estimate may be this far behind Redis's time when a write arrives there. */
const MAX_LAG_MS = 100;

/** The time on the Redis server that holds a key. Nodes use it so that they agree on deadlines. */
export class RedisClock {
  readonly #shards: Shards;
  readonly #injected: Clock | undefined;
  readonly #createdMs: number;

  /** An injected clock replaces that of every server. */
  constructor(shards: Shards, injected: Clock | undefined) {
    this.#shards = shards;
    this.#injected = injected;
    this.#createdMs = injected?.now() ?? 0;
  }

  nowAt(key: string): number {
    return this.timesAt(key).nowMs;
  }

  /**
   * Returns the latest time at which Redis should accept a write made at `nowMs`, or 0 for any. A node's clock stands
   * still while its machine is suspended, and deadlines by that clock would pass early.
   */
  latestFor(nowMs: number): number {
    return this.#injected === undefined ? nowMs + MAX_LAG_MS : 0;
  }

  /** Returns SET's option for a ttl. Redis counts the span itself, since this node's estimate of its time may be stale. */
  expiryArgs(ttlMs: number): [string, number] {
    return this.#injected === undefined ? ['px', ttlMs] : ['pxat', this.#injected.now() + ttlMs];
  }

  /** Takes a reply to TIME from the key's server. */
  correct(key: string, reply: Item): void {
    this.#shards.connectionFor(key)?.setTime(reply);
  }

  /** Returns the time now, and the time at which this node last connected to the key's server. */
  timesAt(key: string): { nowMs: number; connectedMs: number } {
    if (this.#injected !== undefined) return { nowMs: this.#injected.now(), connectedMs: this.#createdMs };
    const { offsetMs = 0, readyAtMs = 0 } = this.#shards.connectionFor(key) ?? {};
    return { nowMs: systemClock.now() + offsetMs, connectedMs: readyAtMs + offsetMs };
  }
}
