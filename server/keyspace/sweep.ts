import { CLEARED_SCOPE, FIRST_ENTRY_TYPE, type Records } from './records.js';
import type { Page, Ref } from './slabs.js';

/** What looking at a record or a page costs, against a removal at 1. */
const LOOK_COST = 1 / 16;

/**
 * Walks the pages in order and removes the entries that are expired or whose scope is cleared.
 * Entries made together tend to expire together, so most pages are passed by on their earliest deadline.
 */
export class Sweep {
  /** Cleared scopes that still own entries. While there is one, no page can be passed by. */
  clearedScopes = 0;
  readonly #records: Records;
  readonly #remove: (entry: Ref) => void;
  #nextPage = 0;

  constructor(records: Records, remove: (entry: Ref) => void) {
    this.#records = records;
    this.#remove = remove;
  }

  /** Goes on from where it stopped, overrunning the budget by at most a page. True after the last page. */
  run(nowMs: number, budget: number): boolean {
    const { pages } = this.#records.slabs;
    for (let left = budget; this.#nextPage < pages.length; left -= LOOK_COST) {
      if (left <= 0) return false;
      const page = pages[this.#nextPage++];
      if (page === undefined || (page.earliestDeadlineMs > nowMs && this.clearedScopes === 0)) continue;
      left -= page.touchedSlots * LOOK_COST;
      left -= this.#sweepPage(page, nowMs);
    }
    this.#nextPage = 0;
    return true;
  }

  #sweepPage(page: Page, nowMs: number): number {
    const records = this.#records;
    let removed = 0;
    let earliestMs = Infinity;
    // Removing a page's last record sets its `touchedSlots` to 0.
    for (let slot = 0; slot < page.touchedSlots; slot++) {
      const ref = page.ref(slot);
      if (records.type(ref) < FIRST_ENTRY_TYPE) continue;
      const deadlineMs = records.deadlineMs(ref);
      if (deadlineMs <= nowMs || this.#isCleared(ref)) {
        this.#remove(ref);
        removed++;
      } else if (deadlineMs < earliestMs) {
        earliestMs = deadlineMs;
      }
    }
    page.earliestDeadlineMs = earliestMs;
    return removed;
  }

  #isCleared(entry: Ref): boolean {
    return this.clearedScopes > 0 && this.#records.type(this.#records.owner(entry)) === CLEARED_SCOPE;
  }
}
