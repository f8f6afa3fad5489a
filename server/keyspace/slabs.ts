import { SiderError } from '../../protocol/errors.js';
import { viewOf } from '../../protocol/wire/bytes.js';

/**
 * Identifies a slot. The low `SLOT_BITS` bits are its index in its page, and the higher bits are the page's
 * index.
 */
export type Ref = number;
/** Page 0 does not exist, so no slot has this ref. */
export const NO_REF = 0;

const PAGE_BYTES = 64 * 1024;
const MIN_SLOT_BYTES = 32;
/** A slot that is larger than this gets a page to itself. */
const MAX_SHARED_SLOT_BYTES = 16 * 1024;
const SLOT_BITS = 11;
export const MAX_SLOTS = 1 << SLOT_BITS;
const SLOT_MASK = (1 << SLOT_BITS) - 1;
/** Keeps a ref within 31 bits. That many pages hold at least 16 GiB, or 64 GiB if the entries are small. */
const MAX_PAGES = 2 ** (31 - SLOT_BITS);
/** How many empty pages are kept for reuse with any slot size. The rest are left to the garbage collector. */
const MAX_SPARE_PAGES = 1024;
const FRAGMENTATION_SLACK_BYTES = 4 * 1024 * 1024;
const NONE = -1;
/** The heap that a page's objects take. */
const PAGE_HEAP_BYTES = 700;
/** What a page of objects takes besides, apart from a pointer for each slot. */
const OBJECTS_HEAP_BYTES = 300;
const POINTER_BYTES = 8;

/** Rounds up to a slot size. Sizes rise by 8 bytes up to 128, and then by an eighth of the last power of two. */
export function slotBytesFor(bytes: number): number {
  if (bytes <= MIN_SLOT_BYTES) return MIN_SLOT_BYTES;
  const step = bytes <= 128 ? 8 : 1 << (28 - Math.clz32(bytes - 1));
  return (bytes + step - 1) & -step;
}

/**
 * A buffer that is divided into equal slots. The first four bytes of a free slot hold the index of the next
 * free one.
 */
export class Page {
  readonly bytes: Buffer;
  readonly view: DataView;
  index = 0;
  slotBytes = 0;
  /** Each slot's part of the heap that the page takes. */
  slotHeapBytes = 0;
  /** The slots from this index on have never been allocated. */
  touchedSlots = 0;
  liveSlots = 0;
  firstFreeSlot = NONE;
  /** The page's index in the list of partial pages for its slot size, or `NONE` if it is not in that list. */
  partialIndex = NONE;
  /** No entry in the page expires before this time, so the sweep can skip the page until then. */
  earliestDeadlineMs = Infinity;
  /** By slot, the values that live on the heap. */
  objects: (object | undefined)[] | undefined = undefined;
  /** By slot, the memory and then the heap that were last charged for each of those values. */
  objectBytes: Float32Array | undefined = undefined;
  /** By slot, when the entry was last used, on the logical clock of `Eviction`. */
  lastUses: Int32Array | undefined = undefined;

  constructor(size: number) {
    this.bytes = Buffer.allocUnsafeSlow(size);
    this.view = viewOf(this.bytes);
  }

  get slotCount(): number {
    return Math.floor(this.bytes.length / this.slotBytes);
  }

  ref(slot: number): Ref {
    return (this.index << SLOT_BITS) | slot;
  }

  offsetOf(ref: Ref): number {
    return (ref & SLOT_MASK) * this.slotBytes;
  }
}

export function pageIndexOf(ref: Ref): number {
  return ref >> SLOT_BITS;
}

export function slotOf(ref: Ref): number {
  return ref & SLOT_MASK;
}

function objectsHeapBytes({ objects }: Page): number {
  return objects === undefined ? 0 : OBJECTS_HEAP_BYTES + POINTER_BYTES * objects.length;
}

/** Rounds to a binary fraction, so that adding and subtracting it leaves no error behind. */
function slotHeapBytesOf(page: Page): number {
  return Math.ceil((1024 * (PAGE_HEAP_BYTES + objectsHeapBytes(page))) / page.slotCount) / 1024;
}

/** A slab allocator for memory outside the V8 heap. */
export class Slabs {
  /** The pages by index, with gaps where pages have been freed. */
  readonly pages: (Page | undefined)[] = [undefined];
  /** The size of all pages that hold something. */
  usedBytes = 0;
  /** The size of their slots that are in use. */
  liveBytes = 0;
  /** The heap that those pages take. */
  heapBytes = 0;
  /** The part of that heap which falls to the slots in use, and to those of them that hold an object. */
  liveHeapBytes = 0;
  objectSlotsHeapBytes = 0;
  readonly #freeIndexes: number[] = [];
  readonly #spare: Page[] = [];
  /**
   * The partial pages, which are those that have a free slot. There is a list for each slot size, at index size
   * / 8.
   */
  readonly #partial = Array.from({ length: MAX_SHARED_SLOT_BYTES / 8 + 1 }, (): Page[] => []);

  pageOf(ref: Ref): Page {
    return this.pages[ref >> SLOT_BITS]!;
  }

  /** Stores an object in a slot that has none. */
  setObject(ref: Ref, object: object): void {
    const page = this.pageOf(ref);
    if (page.objects === undefined) this.#addObjectsTo(page);
    page.objects![slotOf(ref)] = object;
    this.objectSlotsHeapBytes += page.slotHeapBytes;
  }

  allocate(bytes: number): Ref {
    const slotBytes = slotBytesFor(bytes);
    const partial = this.#partialPages(slotBytes);
    const page = partial?.at(-1) ?? this.#addPage(slotBytes);
    let slot = page.firstFreeSlot;
    if (slot === NONE) slot = page.touchedSlots++;
    else page.firstFreeSlot = page.view.getInt32(slot * slotBytes, true);
    this.liveBytes += slotBytes;
    this.liveHeapBytes += page.slotHeapBytes;
    if (++page.liveSlots === page.slotCount) this.#removeFromPartial(page);
    return page.ref(slot);
  }

  free(ref: Ref): void {
    const page = this.pageOf(ref);
    this.liveBytes -= page.slotBytes;
    this.liveHeapBytes -= page.slotHeapBytes;
    if (page.objects?.[slotOf(ref)] !== undefined) {
      page.objects[slotOf(ref)] = undefined;
      this.objectSlotsHeapBytes -= page.slotHeapBytes;
    }
    if (--page.liveSlots === 0) return this.#removePage(page);
    page.view.setInt32(page.offsetOf(ref), page.firstFreeSlot, true);
    page.firstFreeSlot = slotOf(ref);
    if (page.partialIndex === NONE) this.#addToPartial(page);
  }

  /** Whether the pages have enough empty space to make defragmenting worthwhile. */
  get isFragmented(): boolean {
    return this.usedBytes > this.liveBytes * 1.25 + FRAGMENTATION_SLACK_BYTES;
  }

  /**
   * Whether this page is partial and another partial page has the same slot size. If so, it also makes sure
   * that the next allocation of that size does not use this page.
   */
  hasFreeSlotOutside(page: Page): boolean {
    const partial = this.#partialPages(page.slotBytes);
    if (partial === undefined || partial.length < 2 || page.partialIndex === NONE) return false;
    if (partial.at(-1) === page) {
      const first = partial[0]!;
      [partial[0], partial[page.partialIndex]] = [page, first];
      [first.partialIndex, page.partialIndex] = [page.partialIndex, 0];
    }
    return true;
  }

  /** Gives a page the arrays for values that are objects. */
  #addObjectsTo(page: Page): void {
    page.objects = new Array<object | undefined>(page.slotCount).fill(undefined);
    page.objectBytes = new Float32Array(2 * page.slotCount);
    this.heapBytes += objectsHeapBytes(page);
    this.liveHeapBytes += page.liveSlots * (slotHeapBytesOf(page) - page.slotHeapBytes);
    page.slotHeapBytes = slotHeapBytesOf(page);
  }

  #partialPages(slotBytes: number): Page[] | undefined {
    return slotBytes <= MAX_SHARED_SLOT_BYTES ? this.#partial[slotBytes >> 3] : undefined;
  }

  #addPage(slotBytes: number): Page {
    if (this.#freeIndexes.length === 0 && this.pages.length === MAX_PAGES) {
      throw new SiderError('OUT_OF_MEMORY', `the keyspace is full at ${this.usedBytes} bytes`);
    }
    const shared = slotBytes <= MAX_SHARED_SLOT_BYTES;
    const page = shared ? (this.#spare.pop() ?? new Page(PAGE_BYTES)) : new Page(slotBytes);
    page.index = this.#freeIndexes.pop() ?? this.pages.length;
    page.slotBytes = slotBytes;
    page.slotHeapBytes = slotHeapBytesOf(page);
    this.pages[page.index] = page;
    this.usedBytes += page.bytes.length;
    this.heapBytes += PAGE_HEAP_BYTES;
    this.#addToPartial(page);
    return page;
  }

  #removePage(page: Page): void {
    this.#removeFromPartial(page);
    this.pages[page.index] = undefined;
    this.#freeIndexes.push(page.index);
    this.usedBytes -= page.bytes.length;
    this.heapBytes -= PAGE_HEAP_BYTES + objectsHeapBytes(page);
    page.objects = page.objectBytes = page.lastUses = undefined;
    page.touchedSlots = 0;
    page.firstFreeSlot = NONE;
    page.earliestDeadlineMs = Infinity;
    if (page.bytes.length === PAGE_BYTES && this.#spare.length < MAX_SPARE_PAGES) this.#spare.push(page);
  }

  #addToPartial(page: Page): void {
    const partial = this.#partialPages(page.slotBytes);
    if (partial !== undefined) page.partialIndex = partial.push(page) - 1;
  }

  #removeFromPartial(page: Page): void {
    if (page.partialIndex === NONE) return;
    const partial = this.#partialPages(page.slotBytes)!;
    const last = partial.pop()!;
    if (last !== page) (partial[page.partialIndex] = last).partialIndex = page.partialIndex;
    page.partialIndex = NONE;
  }
}
