import { CLEARED_SCOPE, FIRST_ENTRY_TYPE, type Records } from './records.js';
import type { Page, Ref } from './slabs.js';

/** The cost of examining a record or a page, where a removal costs 1. */
const VISIT_COST = 1 / 16;
/** While memory is fragmented, the sweep moves the entries out of any page that is at most this full. */
const SPARSE_OCCUPANCY = 0.7;

export interface SweepActions {
  /** Returns how many plain removals that has cost. */
  expire(entry: Ref): number;
  remove(entry: Ref): void;
  move(entry: Ref): void;
}

/**
 * Walks the pages in order, removes the entries that have expired or whose scope was cleared, and empties
 * sparse pages. Entries that are created together tend to expire together, so it can skip most pages after
 * checking their earliest deadline.
 */
export class Sweep {
  /** The number of cleared scopes that still own entries. While it is above 0, no page can be skipped. */
  clearedScopes = 0;
  /**
   * Set during a snapshot, which needs entries to stay in their slots. The sweep then removes only expired
   * entries.
   */
  isPaused = false;
  readonly #records: Records;
  readonly #actions: SweepActions;
  #nextPage = 0;

  constructor(records: Records, actions: SweepActions) {
    this.#records = records;
    this.#actions = actions;
  }

  get canFreeCleared(): boolean {
    return this.clearedScopes > 0 && !this.isPaused;
  }

  /** Resumes where it stopped, and exceeds the budget by at most one page. Returns true after the last page. */
  run(nowMs: number, budget: number): boolean {
    const { pages } = this.#records.slabs;
    for (let left = budget; this.#nextPage < pages.length; left -= VISIT_COST) {
      if (left <= 0) return false;
      const page = pages[this.#nextPage++];
      if (
        page === undefined ||
        (page.earliestDeadlineMs > nowMs && !this.canFreeCleared && !this.#shouldDefragment(page))
      )
        continue;
      left -= page.touchedSlots * VISIT_COST;
      left -= this.#sweepPage(page, nowMs);
    }
    this.#nextPage = 0;
    return true;
  }

  #sweepPage(page: Page, nowMs: number): number {
    const records = this.#records;
    const shouldDefragment = this.#shouldDefragment(page);
    let freed = 0;
    let earliestMs = Infinity;
    // Removing a page's last record sets its `touchedSlots` to 0.
    for (let slot = 0; slot < page.touchedSlots; slot++) {
      const ref = page.ref(slot);
      if (records.type(ref) < FIRST_ENTRY_TYPE) continue;
      const deadlineMs = records.deadlineMs(ref);
      if (deadlineMs <= nowMs) freed += this.#actions.expire(ref) - 1;
      else if (this.canFreeCleared && records.type(records.owner(ref)) === CLEARED_SCOPE)
        this.#actions.remove(ref);
      else if (shouldDefragment && records.slabs.hasFreeSlotOutside(page)) this.#actions.move(ref);
      else {
        earliestMs = Math.min(earliestMs, deadlineMs);
        continue;
      }
      freed++;
    }
    page.earliestDeadlineMs = earliestMs;
    return freed;
  }

  #shouldDefragment(page: Page): boolean {
    const { slabs } = this.#records;
    return (
      !this.isPaused &&
      slabs.isFragmented &&
      page.liveSlots <= page.slotCount * SPARSE_OCCUPANCY &&
      slabs.hasFreeSlotOutside(page)
    );
  }
}
