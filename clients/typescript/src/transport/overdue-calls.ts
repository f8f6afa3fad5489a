import { setImmediate } from '../../../../runtime/real-timers.js';
import type { Call } from './call.js';
import { ITEMS_PER_TURN } from './for-each-paced.js';

/**
 * Ends overdue calls in the order in which they were found, a slice in each turn of the event loop. A slice grows by
 * the number of calls made since the last, so that it keeps up with callers of any rate.
 */
export class OverdueCalls {
  readonly #counts: { readonly callCount: number };
  readonly #expire: (call: Call) => void;
  /** The next to end is the last of `#older`. */
  #older: Call[] = [];
  #newer: Call[] = [];
  #isRunning = false;

  /** `expire` may be given a call that has ended since it was added. */
  constructor(counts: { readonly callCount: number }, expire: (call: Call) => void) {
    this.#counts = counts;
    this.#expire = expire;
  }

  add(calls: readonly Call[]): void {
    for (const call of calls) this.#newer.push(call);
    if (!this.#isRunning) this.#expireSlice(ITEMS_PER_TURN);
  }

  #expireSlice(size: number): void {
    this.#isRunning = true;
    for (let left = size; left > 0; left--) {
      if (this.#older.length === 0) [this.#older, this.#newer] = [this.#newer.reverse(), []];
      const call = this.#older.pop();
      if (call === undefined) return void (this.#isRunning = false);
      this.#expire(call);
    }
    const { callCount } = this.#counts;
    setImmediate(() => this.#expireSlice(ITEMS_PER_TURN + this.#counts.callCount - callCount));
  }
}
