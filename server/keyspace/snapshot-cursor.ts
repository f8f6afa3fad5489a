import { FIRST_ENTRY_TYPE, type Records, SCOPE } from './records.js';
import { MAX_SLOTS, pageIndexOf, type Ref, slotOf } from './slabs.js';

/**
 * Passes each entry that existed at the start to `onEntry`, exactly once and as it was then. It walks the pages
 * in order. If an entry that it has not reached is about to change, it passes that entry early, so it never has
 * to keep a copy.
 */
export class SnapshotCursor {
  readonly #records: Records;
  readonly #startMs: number;
  readonly #onEntry: (entry: Ref) => void;
  readonly #pageCount: number;
  #page = 0;
  #slot = 0;
  /** By page, a flag for each slot ahead of the cursor that it must skip. */
  readonly #visited: (Uint8Array | undefined)[] = [];
  readonly #clearedSince = new Set<Ref>();

  constructor(records: Records, startMs: number, onEntry: (entry: Ref) => void) {
    this.#records = records;
    this.#startMs = startMs;
    this.#onEntry = onEntry;
    this.#pageCount = records.slabs.pages.length;
  }

  /** Examines one slot. Returns false after the last. */
  step(): boolean {
    if (this.#page === this.#pageCount) return false;
    const page = this.#records.slabs.pages[this.#page];
    if (page === undefined || this.#slot >= page.touchedSlots) {
      this.#visited[this.#page++] = undefined;
      this.#slot = 0;
    } else {
      const slot = this.#slot++;
      if (!this.#visited[this.#page]?.[slot] && this.#wasLive(page.ref(slot))) this.#onEntry(page.ref(slot));
    }
    return true;
  }

  beforeChange(entry: Ref): void {
    if (this.markVisited(entry)) this.#onEntry(entry);
  }

  /**
   * Makes the cursor skip an entry, such as a new one. Returns true if the cursor would otherwise have reached
   * it.
   */
  markVisited(entry: Ref): boolean {
    const [page, slot] = [pageIndexOf(entry), slotOf(entry)];
    if (page < this.#page || page >= this.#pageCount || (page === this.#page && slot < this.#slot))
      return false;
    const visited = (this.#visited[page] ??= new Uint8Array(MAX_SLOTS));
    if (visited[slot]) return false;
    visited[slot] = 1;
    return true;
  }

  /** The scope's entries still belong in the snapshot. The sweep does not free them until the snapshot ends. */
  scopeCleared(scope: Ref): void {
    this.#clearedSince.add(scope);
  }

  #wasLive(ref: Ref): boolean {
    const records = this.#records;
    if (records.type(ref) < FIRST_ENTRY_TYPE || records.deadlineMs(ref) <= this.#startMs) return false;
    const scope = records.owner(ref);
    return records.type(scope) === SCOPE || this.#clearedSince.has(scope);
  }
}
