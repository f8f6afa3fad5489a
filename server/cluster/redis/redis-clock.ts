import { type Clock, systemClock } from '../../../runtime/clock.js';
import type { Shards } from './shards.js';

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

  /** Returns the time now, and the time at which this node last connected to the key's server. */
  timesAt(key: string): { nowMs: number; connectedMs: number } {
    if (this.#injected !== undefined) return { nowMs: this.#injected.now(), connectedMs: this.#createdMs };
    const { offsetMs = 0, readyAtMs = 0 } = this.#shards.connectionFor(key) ?? {};
    return { nowMs: systemClock.now() + offsetMs, connectedMs: readyAtMs + offsetMs };
  }
}
