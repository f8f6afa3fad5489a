import { SiderError } from '../../protocol/errors.js';

/**
 * With their empty slots, the pages may take this multiple of the limit, plus the slack. Beyond that, writes
 * are refused until the sweep has defragmented them.
 */
const MAX_PAGE_RATIO = 1.5;
const PAGE_SLACK_BYTES = 8 * 1024 * 1024;
/**
 * Data outside the heap still takes a little of it, for the objects of its pages. That may exceed the heap's share by
 * an eighth, so that plain values can be written when objects have filled the share.
 */
const PAGE_HEAP_RATIO = 1.125;

const OVERCOMMIT_BYTES = 1024 * 1024;

export interface MemoryLimits {
  readonly maxBytes: number;
  /** The limit for objects on the V8 heap. It is separate because V8 has a heap limit of its own. */
  readonly maxHeapBytes: number;
}

/** The room that a write needs. `heapBytes` is 0 if it adds no object to the heap. */
export interface Room {
  readonly bytes: number;
  readonly heapBytes: number;
}

/** Refuses a write. It says what the write needs, so that eviction can free just that. */
export class OutOfMemoryError extends SiderError {
  readonly needed: Room;

  constructor(reason: string, needed: Room) {
    super('OUT_OF_MEMORY', `there is no room for the write: ${reason}`);
    this.needed = needed;
  }
}

/** A part of the keyspace that takes memory of its own, apart from the entries' objects. */
interface Structure {
  readonly usedBytes: number;
  readonly heapBytes: number;
}

interface Pages extends Structure {
  readonly liveBytes: number;
  readonly liveHeapBytes: number;
  readonly objectSlotsHeapBytes: number;
}

/** Tracks the memory that a keyspace uses, and checks it against the limits. */
export class MemoryBudget {
  maxBytes = Infinity;
  maxHeapBytes = Infinity;
  /** The memory of the entries' objects, and the part of that which is on the heap. */
  objectBytes = 0;
  objectHeapBytes = 0;
  /** The memory, and the heap, that eviction cannot free. */
  pinnedBytes = 0;
  pinnedHeapBytes = 0;
  /** The heap that other keyspaces take: one that is being restored, or a cleared one that a snapshot still reads. */
  otherHeapBytes = 0;
  /**
   * Set if entries are evicted. Plain values then grow until they fill all the heap that they may. So the heap that only
   * they may use, which `PAGE_HEAP_RATIO` adds to `maxHeapBytes`, does not count against objects.
   */
  evicts = false;
  readonly #slabs: Pages;
  readonly #table: Structure;

  constructor(slabs: Pages, table: Structure) {
    this.#slabs = slabs;
    this.#table = table;
  }

  get usedBytes(): number {
    return this.#slabs.liveBytes + this.#table.usedBytes + this.objectBytes;
  }

  get heapBytes(): number {
    return this.objectHeapBytes + this.#slabs.heapBytes + this.#table.heapBytes + this.otherHeapBytes;
  }

  get isHeapFull(): boolean {
    return this.heapBytes > this.maxHeapBytes;
  }

  /** Whether plain values take more heap than is reserved for them, so that evicting them makes room for objects. */
  get hasPlainExcess(): boolean {
    return this.#plainExcessBytes > 0;
  }

  get #plainExcessBytes(): number {
    const { liveHeapBytes, objectSlotsHeapBytes } = this.#slabs;
    return Math.max(liveHeapBytes - objectSlotsHeapBytes - this.maxHeapBytes * (PAGE_HEAP_RATIO - 1), 0);
  }

  /** The heap that would be in use with no plain values and no empty slots. */
  get #heapWithoutPlainBytes(): number {
    return this.heapBytes - this.#slabs.heapBytes + this.#slabs.objectSlotsHeapBytes;
  }

  setLimits({ maxBytes, maxHeapBytes }: MemoryLimits): void {
    this.maxBytes = maxBytes;
    this.maxHeapBytes = maxHeapBytes;
  }

  /** Charges memory to an entry's object, or frees it if the numbers are negative. */
  charge(bytes: number, heapBytes: number, isPinned = false): void {
    this.objectBytes += bytes;
    this.objectHeapBytes += heapBytes;
    if (!isPinned) return;
    this.pinnedBytes += bytes;
    this.pinnedHeapBytes += heapBytes;
  }

  hasBytes(bytes: number): boolean {
    return this.usedBytes + bytes <= this.maxBytes;
  }

  hasHeap(heapBytes: number): boolean {
    if (heapBytes === 0 || this.heapBytes + heapBytes <= this.maxHeapBytes) return true;
    return (
      this.evicts && this.#heapWithoutPlainBytes + this.#plainExcessBytes + heapBytes <= this.maxHeapBytes
    );
  }

  /** Whether the heap allows `bytes` more of pages. Their empty slots do not count, so removing any entry helps. */
  hasHeapForPages(bytes: number): boolean {
    if (this.heapBytes <= this.maxHeapBytes) return true;
    const { heapBytes, liveHeapBytes, usedBytes } = this.#slabs;
    const addedBytes = (heapBytes * bytes) / (usedBytes || 1);
    return this.heapBytes - heapBytes + liveHeapBytes + addedBytes <= this.maxHeapBytes * PAGE_HEAP_RATIO;
  }

  /** Whether the room would be there if every entry that may be evicted were gone. */
  couldFree({ bytes, heapBytes }: Room): boolean {
    if (this.pinnedBytes + this.#table.usedBytes + bytes > this.maxBytes) return false;
    if (heapBytes === 0)
      return this.pinnedHeapBytes + this.otherHeapBytes < this.maxHeapBytes * PAGE_HEAP_RATIO;
    return (
      this.#heapWithoutPlainBytes - (this.objectHeapBytes - this.pinnedHeapBytes) + heapBytes <=
      this.maxHeapBytes
    );
  }

  /** Runs work that must not fail halfway. It raises the limits by at least `bytes` while the work runs. */
  overcommit(bytes: number, work: () => void): void {
    const { maxBytes, maxHeapBytes } = this;
    this.maxBytes += bytes + OVERCOMMIT_BYTES;
    this.maxHeapBytes += bytes + OVERCOMMIT_BYTES;
    try {
      work();
    } finally {
      this.setLimits({ maxBytes, maxHeapBytes });
    }
  }

  /** Checks a write that makes an object or grows one. By default it only asks that the heap's share is not full. */
  check(bytes = 0, heapBytes = 1): void {
    if (!this.hasHeap(heapBytes))
      throw this.#heapError('counters, queues, hashes and other objects fill', bytes, heapBytes);
    this.checkOffHeap(bytes);
  }

  /** Checks a write that adds no object to the heap. */
  checkOffHeap(bytes: number): void {
    if (!this.hasBytes(bytes)) {
      const reason = `${this.usedBytes} of ${this.maxBytes} bytes are in use; remove entries, or raise --max-memory`;
      throw new OutOfMemoryError(reason, { bytes, heapBytes: 0 });
    }
    if (!this.hasHeapForPages(0)) throw this.#heapError('the entries fill', bytes, 0);
    const isScattered = this.#slabs.usedBytes > this.maxBytes * MAX_PAGE_RATIO + PAGE_SLACK_BYTES;
    if (isScattered || this.heapBytes > this.maxHeapBytes * MAX_PAGE_RATIO)
      throw new OutOfMemoryError('free memory is scattered, and is being gathered; try again soon', {
        bytes,
        heapBytes: 0,
      });
  }

  #heapError(what: string, bytes: number, heapBytes: number): OutOfMemoryError {
    const advice = 'remove some, or raise the heap with NODE_OPTIONS=--max-old-space-size';
    const reason = `${what} their share of the V8 heap, ${this.maxHeapBytes} bytes; ${advice}`;
    return new OutOfMemoryError(reason, { bytes, heapBytes });
  }
}
