import { entryTypeTagged } from './entry-type.js';
import { FIRST_ENTRY_TYPE, type Records, SCOPE } from './records.js';
import { NO_REF, type Ref, slotOf } from './slabs.js';

export const EVICTION_POLICIES = ['none', 'lru'] as const;
export type EvictionPolicy = (typeof EVICTION_POLICIES)[number];

const SAMPLES = 16;
/** If few entries are evictable, sampling may find none. About this many slots are then searched in order. */
const SEARCHED_SLOTS = 20_000;

/** Approximates LRU as Redis does: it picks the least recently used entry of a random sample. */
export class Eviction {
  readonly #records: Records;
  /** A logical clock, which rises by one with each use of an entry and wraps at 32 bits. */
  #lruClock = 0;
  #nextPage = 0;

  constructor(records: Records) {
    this.#records = records;
  }

  touch(entry: Ref): void {
    const page = this.#records.slabs.pageOf(entry);
    (page.lastUses ??= new Int32Array(page.slotCount))[slotOf(entry)] = this.#lruClock =
      (this.#lruClock + 1) | 0;
  }

  /** Returns an entry to evict, or `NO_REF`. With `needsObject`, it considers only entries that hold an object. */
  pick(needsObject: boolean): Ref {
    const { pages } = this.#records.slabs;
    let [oldest, oldestAge] = [NO_REF, -1];
    for (let [tries, found] = [0, 0]; tries < 8 * SAMPLES && found < SAMPLES; tries++) {
      const page = pages[Math.floor(Math.random() * pages.length)];
      const ref = page?.ref(Math.floor(Math.random() * page.touchedSlots));
      if (ref === undefined || !this.#isEvictable(ref, needsObject)) continue;
      const age = (this.#lruClock - (page!.lastUses?.[slotOf(ref)] ?? 0)) >>> 0;
      if (age > oldestAge) [oldest, oldestAge] = [ref, age];
      found++;
    }
    return oldest === NO_REF ? this.#search(needsObject) : oldest;
  }

  #search(needsObject: boolean): Ref {
    const { pages } = this.#records.slabs;
    for (
      let [left, pagesLeft] = [SEARCHED_SLOTS, pages.length];
      left > 0 && pagesLeft > 0;
      left--, pagesLeft--
    ) {
      const page = pages[(this.#nextPage %= pages.length)];
      for (let slot = 0; page !== undefined && slot < page.touchedSlots; slot++, left--) {
        if (this.#isEvictable(page.ref(slot), needsObject)) return page.ref(slot);
      }
      this.#nextPage++;
    }
    return NO_REF;
  }

  #isEvictable(ref: Ref, needsObject: boolean): boolean {
    const records = this.#records;
    const tag = records.type(ref);
    if (tag < FIRST_ENTRY_TYPE || entryTypeTagged(tag).isPinned) return false;
    return records.type(records.owner(ref)) === SCOPE && (!needsObject || records.object(ref) !== undefined);
  }
}
