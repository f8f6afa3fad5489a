import type { ChurnMap } from '../../../../runtime/churn-map.js';
import type { CallTracker } from '../transport/call.js';
import type { ConnectionManager } from '../transport/connection-manager.js';

/** The unanswered calls of one entry. They are all on one connection, which keeps them in order. */
export class InFlight implements CallTracker {
  readonly entry: number;
  readonly connection: ConnectionManager;
  /** How many calls have come here only to stay in order. */
  detours = 0;
  readonly #table: ChurnMap<number, InFlight>;
  #count = 0;
  #onIdle: (() => void) | undefined = undefined;

  /** It is in `table` for as long as it has calls. */
  constructor(table: ChurnMap<number, InFlight>, entry: number, connection: ConnectionManager) {
    this.#table = table;
    this.entry = entry;
    this.connection = connection;
  }

  onStart(): void {
    if (this.#count++ === 0) this.#table.set(this.entry, this);
  }

  onEnd(): void {
    if (--this.#count > 0) return;
    if (this.#onIdle === undefined) this.#table.delete(this.entry);
    else this.#onIdle();
  }

  /**
   * Returns the record for the entry's later calls. Nothing more is written to `connection` until the calls here have
   * ended. That cannot deadlock, because a call only ever waits for calls that were made before it.
   */
  moveTo(connection: ConnectionManager): InFlight {
    if (connection === this.connection) return this;
    const next = new InFlight(this.#table, this.entry, connection);
    const lift = connection.pipeline.sendQueue.addFence();
    next.onStart();
    this.#onIdle = () => {
      lift();
      next.onEnd();
    };
    return next;
  }
}

/** Tracks a call that is about several entries. */
export function trackAll(trackers: readonly CallTracker[]): CallTracker {
  return {
    onStart: () => trackers.forEach((tracker) => tracker.onStart()),
    onEnd: () => trackers.forEach((tracker) => tracker.onEnd()),
  };
}
