import type { Row, SortedRows } from '../../protocol/rules/sorted-rows.js';
import { roomForRow, RowPage, SearchKey } from './row-page.js';

/** A larger row has a page to itself. */
const MAX_PAGE_BYTES = 32 * 1024;
const MIN_PAGE_BYTES = 256;
/** A full page is split, instead of copied whole, if its live rows take more than this. */
const SPLIT_ABOVE_BYTES = 0.75 * MAX_PAGE_BYTES;
/** For a row of this size, a page is split at the row's place, so that no large row is copied for a small one. */
const LARGE_ROW_BYTES = MAX_PAGE_BYTES / 8;
/** A page that is mostly garbage is compacted if it is larger than this. */
const SHRINK_ABOVE_BYTES = 4096;
const PAGE_HEAP_BYTES = 400;

const searchKey = new SearchKey();
/**
 * By a key's first byte, the page and the row at which the last such key was found. A queue works at a few places,
 * so the next is mostly beside it. All maps share the hints, since a wrong one costs only a search.
 */
const [pageHints, rowHints] = [new Int32Array(256), new Int32Array(256)];

const exactSize = (liveBytes: number): number => liveBytes;

function sizeToGrow(liveBytes: number): number {
  return liveBytes > SPLIT_ABOVE_BYTES
    ? liveBytes
    : Math.min(Math.max(2 * liveBytes, MIN_PAGE_BYTES), MAX_PAGE_BYTES);
}

/** Sorted rows outside the V8 heap, in a list of pages. No change copies more than a page. */
export class SortedMap implements SortedRows {
  /** In order of their keys. None is empty. */
  readonly #pages: RowPage[] = [];
  #pageBytes = 0;
  #generation = 0;
  /** The place that the last `#seek` found. */
  #position = 0;
  #index = 0;

  get heapBytes(): number {
    return this.#pages.length * PAGE_HEAP_BYTES;
  }

  get memoryBytes(): number {
    return this.heapBytes + this.#pageBytes;
  }

  get(key: Buffer): Buffer | undefined {
    return this.#seek(key) ? this.#pages[this.#position]!.rowAt(this.#index).value : undefined;
  }

  set(key: Buffer, value: Buffer): void {
    if (this.#seek(key)) {
      this.#removeFound();
      this.#seek(key);
    }
    const room = roomForRow(key, value);
    for (let page = this.#pages[this.#position]; !page || this.#isShared(page) || page.freeBytes < room;)
      page = this.#makeRoom(page, room);
    this.#pages[this.#position]!.insert(this.#index, key, value);
  }

  delete(key: Buffer): void {
    if (this.#seek(key)) this.#removeFound();
  }

  range(from: Buffer, to: Buffer, limit: number): Row[] {
    const rows: Row[] = [];
    this.#seek(from);
    searchKey.set(to);
    for (let at = this.#position, index = this.#index; at < this.#pages.length; at++, index = 0) {
      const page = this.#pages[at]!;
      for (; index < page.count; index++) {
        if (rows.length === limit || page.compare(index, searchKey) >= 0) return rows;
        rows.push(page.rowAt(index));
      }
    }
    return rows;
  }

  /** It takes a step for each page of the range. */
  count(from: Buffer, to: Buffer): number {
    this.#seek(from);
    const [first, skipped] = [this.#position, this.#index];
    this.#seek(to);
    let count = this.#index - skipped;
    for (let at = first; at < this.#position; at++) count += this.#pages[at]!.count;
    return count;
  }

  /** Returns the rows as they are now, a page at a time, whenever they are read. */
  snapshot(): Iterable<Buffer> {
    this.#generation++;
    return packEach(this.#pages.slice());
  }

  /** Finds the place of a key, and returns whether a row has it. */
  #seek(key: Buffer): boolean {
    const pages = this.#pages;
    const kind = key[0]!;
    searchKey.set(key);
    let position = Math.max(Math.min(pageHints[kind]!, pages.length - 1), 0);
    let found = ~0;
    if (pages.length > 0) {
      found = pages[position]!.search(searchKey, rowHints[kind]!);
      // A key that falls beyond either end of the page may belong to another.
      const isBefore = found === ~0 && position > 0;
      const isAfter =
        found === ~pages[position]!.count && (pages[position + 1]?.compare(0, searchKey) ?? 1) <= 0;
      if (isBefore || isAfter) {
        position = isBefore
          ? this.#searchPages(0, position - 1)
          : this.#searchPages(position + 1, pages.length - 1);
        found = pages[position]!.search(searchKey, 0);
      }
    }
    this.#position = pageHints[kind] = position;
    this.#index = rowHints[kind] = found < 0 ? ~found : found;
    return found >= 0;
  }

  /** Returns the last page whose first key is not above the search key, or else `first`. */
  #searchPages(first: number, last: number): number {
    let [low, high] = [first, last];
    while (low < high) {
      const middle = (low + high + 1) >>> 1;
      if (this.#pages[middle]!.compare(0, searchKey) <= 0) low = middle;
      else high = middle - 1;
    }
    return low;
  }

  /** Whether a snapshot may be reading the page, which must then be replaced by a copy before any change. */
  #isShared(page: RowPage): boolean {
    return page.generation < this.#generation;
  }

  #removeFound(): void {
    let page = this.#pages[this.#position]!;
    if (page.count === 1) return this.#replace(1);
    if (this.#isShared(page)) this.#replace(1, (page = page.copy(0, page.count, exactSize)));
    page.remove(this.#index);
    if (page.bytes.length > SHRINK_ABOVE_BYTES && page.liveBytes < page.bytes.length / 8)
      this.#replace(1, page.copy(0, page.count, sizeToGrow));
  }

  /** Takes one step towards room at the place that was found, and returns the page that has that place afterwards. */
  #makeRoom(page: RowPage | undefined, room: number): RowPage {
    const index = this.#index;
    const sizeWithRow = (liveBytes: number): number => sizeToGrow(liveBytes + room);
    if (page === undefined) {
      this.#replace(0, new RowPage(sizeToGrow(room)));
    } else if (page.liveBytes + room <= SPLIT_ABOVE_BYTES) {
      this.#replace(1, page.copy(0, page.count, sizeWithRow));
    } else if (index === page.count || index === 0) {
      if (index > 0) this.#position++;
      this.#index = 0;
      // Keys that arrive in falling order would otherwise get a page each.
      const fitsInNext = (this.#pages[this.#position]?.liveBytes ?? Infinity) + room <= SPLIT_ABOVE_BYTES;
      if (!fitsInNext) this.#replace(0, new RowPage(sizeToGrow(room)));
    } else {
      this.#split(page, room >= LARGE_ROW_BYTES || index >= page.count >> 1 ? index : page.count >> 1);
    }
    return this.#pages[this.#position]!;
  }

  /** Rows mostly arrive in order, so a split at the new row's place leaves full pages behind. */
  #split(page: RowPage, at: number): void {
    this.#replace(1, page.copy(0, at, exactSize), page.copy(at, page.count, exactSize));
  }

  /** Replaces `count` pages at the place that was found. */
  #replace(count: number, ...added: RowPage[]): void {
    for (const { bytes } of this.#pages.splice(this.#position, count, ...added))
      this.#pageBytes -= bytes.length;
    for (const page of added) {
      this.#pageBytes += page.bytes.length;
      page.generation = this.#generation;
    }
  }
}

function* packEach(pages: readonly RowPage[]): Generator<Buffer> {
  for (const page of pages) yield page.packedRows();
}
