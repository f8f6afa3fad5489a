import type { ChurnMap } from '../../../../runtime/churn-map.js';
import { defer } from '../transport/async-context.js';
import type { Call, CallTracker } from '../transport/call.js';
import type { ConnectionManager } from '../transport/connection-manager.js';
import type { HashedEntry } from './call-entries.js';

/**
 * The unanswered calls of one entry. They are all on one connection, which keeps them in order. While it is not blocked,
 * it is itself the tracker of a call on its entry alone.
 */
export class InFlight implements CallTracker {
  readonly entry: HashedEntry;
  connection: ConnectionManager;
  /** How many calls have come here only to stay in order. */
  detours = 0;
  /** Whether the entry's earlier calls are still unanswered on another connection. */
  isBehind = false;
  /** Set if a call has given up waiting for those. */
  isStuck = false;
  readonly #table: ChurnMap<number, InFlight>;
  #count = 0;
  #next: InFlight | undefined = undefined;
  /** The calls that have been parked here, in order. Those before `#head` no longer are. */
  #parked: DependentCall[] | undefined = undefined;
  #head = 0;

  /** It is in `table` for as long as it has calls. */
  constructor(table: ChurnMap<number, InFlight>, entry: HashedEntry, connection: ConnectionManager) {
    this.#table = table;
    this.entry = entry;
    this.connection = connection;
  }

  /** Whether a new call has to be parked. */
  get isBlocked(): boolean {
    return this.isBehind || this.firstParked !== undefined;
  }

  get firstParked(): DependentCall | undefined {
    const parked = this.#parked;
    if (parked === undefined) return undefined;
    while (parked[this.#head]?.isParked === false) this.#head++;
    const first = parked[this.#head];
    if (this.#head * 2 > parked.length) [this.#parked, this.#head] = [first && parked.slice(this.#head), 0];
    return first;
  }

  park(call: DependentCall): void {
    (this.#parked ??= []).push(call);
  }

  onStart(): boolean {
    if (this.#count++ === 0) this.#table.set(this.entry.hash, this);
    return false;
  }

  onEnd(): void {
    if (--this.#count > 0) return;
    const next = this.#next;
    if (next === undefined) return this.#table.delete(this.entry.hash);
    next.isBehind = next.isStuck = false;
    next.onEnd();
    unparkLater([next]);
  }

  /** Returns the record for the entry's later calls, which are parked until the calls here have ended. */
  moveTo(connection: ConnectionManager): InFlight {
    if (connection === this.connection) return this;
    const next = (this.#next = new InFlight(this.#table, this.entry, connection));
    next.isBehind = true;
    next.onStart();
    return next;
  }
}

/**
 * Tracks a call that is about several entries, or that may have to wait. It only ever waits for calls that were made before
 * it, so there can be no deadlock.
 */
export class DependentCall implements CallTracker {
  readonly connection: ConnectionManager;
  isParked = false;
  onEnded: (() => void) | undefined = undefined;
  /** The records that count this call. */
  readonly #own: readonly InFlight[];
  /** Those, and the others whose parked calls it must not overtake. */
  readonly #all: readonly InFlight[];
  #call: Call | undefined = undefined;

  constructor(connection: ConnectionManager, own: readonly InFlight[], earlier: readonly InFlight[]) {
    this.connection = connection;
    this.#own = own;
    this.#all = [...own, ...earlier.filter(({ isBlocked }) => isBlocked)];
  }

  get isStuck(): boolean {
    return this.#all.some(({ isStuck }) => isStuck);
  }

  onStart(call: Call): boolean {
    this.#call = call;
    this.isParked = this.#all.some(({ isBlocked }) => isBlocked);
    for (const record of this.#own) record.onStart();
    if (this.isParked) for (const record of this.#all) record.park(this);
    return this.isParked;
  }

  onEnd(): void {
    if (this.isParked) {
      this.isParked = false;
      for (const record of this.#all) record.isStuck = record.isBehind;
      unparkLater(this.#all);
    }
    for (const record of this.#own) record.onEnd();
    this.onEnded?.();
  }

  /** Sends the call if it is its turn. Returns the records whose next call may then have its turn. */
  tryUnpark(): readonly InFlight[] {
    if (this.#all.some((record) => record.isBehind || record.firstParked !== this)) return [];
    this.isParked = false;
    this.#call!.unpark?.();
    return this.#all;
  }
}

/** A call ends in the middle of its pipeline's work, which must not be entered again. */
function unparkLater(records: readonly InFlight[]): void {
  defer(() => {
    const left = [...records];
    for (let record = left.pop(); record !== undefined; record = left.pop())
      for (const next of record.firstParked?.tryUnpark() ?? []) left.push(next);
  });
}
