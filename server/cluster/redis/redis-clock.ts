import type { Item } from '../../../protocol/wire/items.js';
import { type Clock, systemClock } from '../../../runtime/clock.js';
import { MAX_LAG_MS } from './script.js';
import type { Shard } from './shard.js';
import type { Topology } from './topology.js';

/** The time on the Redis server that holds a key. Nodes use it so that they agree on deadlines. */
export class RedisClock {
  readonly #topology: Topology;
  readonly #injected: Clock | undefined;
  readonly #createdMs: number;

  /** An injected clock replaces that of every server. */
  constructor(topology: Topology, injected: Clock | undefined) {
    this.#topology = topology;
    this.#injected = injected;
    this.#createdMs = injected?.now() ?? 0;
  }

  /**
   * Whether Redis should compare a write's time with its own. A node's estimate is behind after its machine was
   * suspended, and ahead after Redis's clock was set back. Either way, deadlines could pass early.
   */
  get isChecked(): boolean {
    return this.#injected === undefined;
  }

  nowAt(key: string): number {
    return this.nowOn(this.#topology.ownerOf(key));
  }

  /** `localMs` is a reading of the system's clock, which many entries can share. */
  nowOn(shard: Shard | undefined, localMs = systemClock.now()): number {
    return this.#injected?.now() ?? localMs + (shard?.connection.clockOffset.ms ?? 0);
  }

  /** Returns the time from which the server is known to have kept its data. */
  startOn(shard: Shard | undefined): number {
    return this.#injected === undefined ? this.nowOn(shard, shard?.servesSinceMs ?? 0) : this.#createdMs;
  }

  /**
   * Fencing tokens come from the server's clock, in microseconds. After that was set back, they go on from where it had
   * been. Returns the time that they have reached, or 0 if the clock is not behind them.
   */
  tokensAheadOn(shard: Shard | undefined, lastToken: number, nowMs: number): number {
    const [peakMs, tokenMs] = [shard?.connection.clockOffset.peakMs ?? 0, Math.floor(lastToken / 1000)];
    const isAhead = this.#injected === undefined && (peakMs > nowMs || tokenMs > nowMs + MAX_LAG_MS);
    return isAhead ? Math.max(peakMs, tokenMs) : 0;
  }

  /** Returns SET's option for a ttl. Redis counts the span itself, since this node's estimate of its time may be stale. */
  expiryArgs(ttlMs: number): [string, number] {
    return this.#injected === undefined ? ['px', ttlMs] : ['pxat', this.#injected.now() + ttlMs];
  }

  /** Takes a reply to TIME from the key's server. It was asked for at `sentMs` or later, by the system's clock. */
  correct(key: string, reply: Item, sentMs: number): void {
    this.#topology.ownerOf(key)?.connection.setTime(reply, sentMs);
  }
}
