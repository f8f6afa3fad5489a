import { SiderError } from '../../protocol/errors.js';
import { viewOf } from '../../protocol/wire/bytes.js';

/** Names a slot: its page's index above `SLOT_BITS`, and its place in the page below. */
export type Ref = number;
/** Page 0 does not exist, so no slot has this name. */
export const NO_REF = 0;

const PAGE_BYTES = 64 * 1024;
const MIN_SLOT_BYTES = 32;
/** A larger slot is a page by itself. */
const MAX_SHARED_SLOT_BYTES = 16 * 1024;
const SLOT_BITS = 11;
export const MAX_SLOTS = 1 << SLOT_BITS;
const SLOT_MASK = (1 << SLOT_BITS) - 1;
/** Keeps a ref within 31 bits. At least 16 GiB, and 64 GiB of small entries. */
const MAX_PAGES = 2 ** (31 - SLOT_BITS);
/** Empty pages kept for any size of slot. The rest go back to the system. */
const MAX_SPARE_PAGES = 1024;
const FRAGMENTATION_SLACK_BYTES = 4 * 1024 * 1024;
const NONE = -1;

/** Sizes go up by 8 bytes to 128, and then by an eighth. */
export function slotBytesFor(bytes: number): number {
  if (bytes <= MIN_SLOT_BYTES) return MIN_SLOT_BYTES;
  const step = bytes <= 128 ? 8 : 1 << (28 - Math.clz32(bytes - 1));
  return (bytes + step - 1) & -step;
}

/** Equal slots in one buffer. A free slot's first four bytes name the next free one. */
export class Page {
  readonly bytes: Buffer;
  readonly view: DataView;
  index = 0;
  slotBytes = 0;
  /** Slots from here on have never been handed out. */
  touchedSlots = 0;
  liveSlots = 0;
  firstFreeSlot = NONE;
  /** Its place among the pages of its size that have room. */
  openAt = NONE;
  /** No entry here expires before this, so the sweep can pass the page by. */
  earliestDeadlineMs = Infinity;
  /** By slot, the values that live on the heap. */
  objects: (object | undefined)[] | undefined = undefined;
  /** By slot, what each of those was last counted as. */
  objectBytes: Float64Array | undefined = undefined;
  /** By slot, for eviction. */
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

/** Hands out slots of memory outside the V8 heap. */
export class Slabs {
  /** By index, with gaps where pages have gone. */
  readonly pages: (Page | undefined)[] = [undefined];
  /** The size of all pages that hold something. */
  usedBytes = 0;
  /** The size of their slots that are in use. */
  liveBytes = 0;
  readonly #freeIndexes: number[] = [];
  readonly #spare: Page[] = [];
  /** Pages with room, by slot size in eighths. */
  readonly #open = Array.from({ length: MAX_SHARED_SLOT_BYTES / 8 + 1 }, (): Page[] => []);

  pageOf(ref: Ref): Page {
    return this.pages[ref >> SLOT_BITS]!;
  }

  allocate(bytes: number): Ref {
    const slotBytes = slotBytesFor(bytes);
    const open = this.#openPages(slotBytes);
    const page = open?.at(-1) ?? this.#addPage(slotBytes);
    let slot = page.firstFreeSlot;
    if (slot === NONE) slot = page.touchedSlots++;
    else page.firstFreeSlot = page.view.getInt32(slot * slotBytes, true);
    this.liveBytes += slotBytes;
    if (++page.liveSlots === page.slotCount) this.#close(page);
    return page.ref(slot);
  }

  free(ref: Ref): void {
    const page = this.pageOf(ref);
    this.liveBytes -= page.slotBytes;
    if (--page.liveSlots === 0) return this.#removePage(page);
    page.view.setInt32(page.offsetOf(ref), page.firstFreeSlot, true);
    page.firstFreeSlot = slotOf(ref);
    if (page.openAt === NONE) this.#reopen(page);
  }

  /** Whether enough lies empty in the pages to be worth moving entries for. */
  get isFragmented(): boolean {
    return this.usedBytes > this.liveBytes * 1.25 + FRAGMENTATION_SLACK_BYTES;
  }

  /** Whether a slot of this page's size is to be had in another page, without adding one. If so, that is used next. */
  hasFreeSlotOutside(page: Page): boolean {
    const open = this.#openPages(page.slotBytes);
    if (open === undefined || open.length < 2 || page.openAt === NONE) return false;
    if (open.at(-1) === page) {
      const first = open[0]!;
      [open[0], open[page.openAt]] = [page, first];
      [first.openAt, page.openAt] = [page.openAt, 0];
    }
    return true;
  }

  #openPages(slotBytes: number): Page[] | undefined {
    return slotBytes <= MAX_SHARED_SLOT_BYTES ? this.#open[slotBytes >> 3] : undefined;
  }

  #addPage(slotBytes: number): Page {
    if (this.#freeIndexes.length === 0 && this.pages.length === MAX_PAGES) {
      throw new SiderError('OUT_OF_MEMORY', `the keyspace is full at ${this.usedBytes} bytes`);
    }
    const shared = slotBytes <= MAX_SHARED_SLOT_BYTES;
    const page = shared ? (this.#spare.pop() ?? new Page(PAGE_BYTES)) : new Page(slotBytes);
    page.index = this.#freeIndexes.pop() ?? this.pages.length;
    if (page.slotBytes !== slotBytes) page.objects = page.objectBytes = page.lastUses = undefined;
    page.slotBytes = slotBytes;
    this.pages[page.index] = page;
    this.usedBytes += page.bytes.length;
    this.#reopen(page);
    return page;
  }

  #removePage(page: Page): void {
    this.#close(page);
    this.pages[page.index] = undefined;
    this.#freeIndexes.push(page.index);
    this.usedBytes -= page.bytes.length;
    page.touchedSlots = 0;
    page.firstFreeSlot = NONE;
    page.earliestDeadlineMs = Infinity;
    if (page.bytes.length === PAGE_BYTES && this.#spare.length < MAX_SPARE_PAGES) this.#spare.push(page);
  }

  #reopen(page: Page): void {
    const open = this.#openPages(page.slotBytes);
    if (open !== undefined) page.openAt = open.push(page) - 1;
  }

  #close(page: Page): void {
    if (page.openAt === NONE) return;
    const open = this.#openPages(page.slotBytes)!;
    const last = open.pop()!;
    if (last !== page) (open[page.openAt] = last).openAt = page.openAt;
    page.openAt = NONE;
  }
}
