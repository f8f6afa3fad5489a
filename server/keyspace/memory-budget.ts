import { SiderError } from '../../protocol/errors.js';
import type { EntryType } from './entry-type.js';

/**
 * With their empty slots, the pages may take this multiple of the limit, plus the slack. Beyond that, writes
 * are refused until the sweep has defragmented them.
 */
const MAX_PAGE_RATIO = 1.5;
const PAGE_SLACK_BYTES = 8 * 1024 * 1024;

const OVERCOMMIT_BYTES = 1024 * 1024;

export interface MemoryLimits {
  readonly maxBytes: number;
  /** The limit for objects on the V8 heap. It is separate because V8 has a heap limit of its own. */
  readonly maxHeapBytes: number;
}

/** Tracks the memory that a keyspace uses, and checks it against the limits. */
export class MemoryBudget {
  maxBytes = Infinity;
  maxHeapBytes = Infinity;
  objectBytes = 0;
  heapBytes = 0;
  /** The part of `objectBytes` that eviction cannot free. */
  pinnedBytes = 0;
  readonly #slabs: { readonly liveBytes: number; readonly usedBytes: number };
  readonly #table: { readonly usedBytes: number };

  constructor(
    slabs: { readonly liveBytes: number; readonly usedBytes: number },
    table: { readonly usedBytes: number },
  ) {
    this.#slabs = slabs;
    this.#table = table;
  }

  get usedBytes(): number {
    return this.#slabs.liveBytes + this.#table.usedBytes + this.objectBytes;
  }

  get isHeapFull(): boolean {
    return this.heapBytes > this.maxHeapBytes;
  }

  setLimits({ maxBytes, maxHeapBytes }: MemoryLimits): void {
    this.maxBytes = maxBytes;
    this.maxHeapBytes = maxHeapBytes;
  }

  update({ heapBytes = Infinity, isPinned }: EntryType, before: number, memoryBytes: number): void {
    this.objectBytes += memoryBytes - before;
    this.heapBytes += Math.min(memoryBytes, heapBytes) - Math.min(before, heapBytes);
    if (isPinned) this.pinnedBytes += memoryBytes - before;
  }

  has(bytes: number): boolean {
    return this.usedBytes + bytes <= this.maxBytes && !this.isHeapFull;
  }

  /**
   * Runs work that must not fail halfway. It checks once that `bytes` fit, and then raises the limits by at
   * least that much while the work runs.
   */
  reserve(bytes: number, work: () => void): void {
    this.check(bytes);
    this.overcommit(bytes, work);
  }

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

  check(bytes = 0): void {
    if (this.isHeapFull) {
      const advice = 'remove some, or raise the heap with NODE_OPTIONS=--max-old-space-size';
      throw outOfMemory(
        `counters, raters and the like fill their share of the V8 heap, ${this.maxHeapBytes} bytes; ${advice}`,
      );
    }
    if (!this.has(bytes)) {
      throw outOfMemory(
        `${this.usedBytes} of ${this.maxBytes} bytes are in use; remove entries, or raise --max-memory`,
      );
    }
    if (this.#slabs.usedBytes > this.maxBytes * MAX_PAGE_RATIO + PAGE_SLACK_BYTES) {
      throw outOfMemory('free memory is scattered, and is being gathered; try again soon');
    }
  }
}

function outOfMemory(reason: string): SiderError {
  return new SiderError('OUT_OF_MEMORY', `there is no room for the write: ${reason}`);
}
