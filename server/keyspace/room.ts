import { SiderError } from '../../protocol/errors.js';
import type { EntryType } from './entry-type.js';

/** How far the pages may pass the limit, by their empty slots, before writes wait for them to be packed. */
const PAGE_SHARE = 1.5;
const PAGE_SLACK_BYTES = 8 * 1024 * 1024;

const OVERDRAFT_BYTES = 1024 * 1024;

export interface MemoryLimits {
  readonly maxBytes: number;
  /** For the part that is objects, which V8 has a limit of its own for. */
  readonly maxHeapBytes: number;
}

/** The memory that a keyspace holds, against what it may. */
export class Room {
  maxBytes = Infinity;
  maxHeapBytes = Infinity;
  objectBytes = 0;
  heapBytes = 0;
  /** The part that eviction cannot free. */
  preciousBytes = 0;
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

  limitTo({ maxBytes, maxHeapBytes }: MemoryLimits): void {
    this.maxBytes = maxBytes;
    this.maxHeapBytes = maxHeapBytes;
  }

  reweigh({ heapBytes = Infinity, isPrecious }: EntryType, before: number, weight: number): void {
    this.objectBytes += weight - before;
    this.heapBytes += Math.min(weight, heapBytes) - Math.min(before, heapBytes);
    if (isPrecious) this.preciousBytes += weight - before;
  }

  has(bytes: number): boolean {
    return this.usedBytes + bytes <= this.maxBytes && !this.isHeapFull;
  }

  /** For work that must not stop half way: checks for `bytes` once, and lets it pass the limit by as much again. */
  reserve(bytes: number, work: () => void): void {
    this.check(bytes);
    this.overdraw(bytes, work);
  }

  overdraw(bytes: number, work: () => void): void {
    const { maxBytes, maxHeapBytes } = this;
    this.maxBytes += bytes + OVERDRAFT_BYTES;
    this.maxHeapBytes += bytes + OVERDRAFT_BYTES;
    try {
      work();
    } finally {
      this.limitTo({ maxBytes, maxHeapBytes });
    }
  }

  check(bytes = 0): void {
    if (this.isHeapFull) {
      const advice = 'remove some, or raise the heap with NODE_OPTIONS=--max-old-space-size';
      throw full(
        `counters, raters and the like fill their share of the V8 heap, ${this.maxHeapBytes} bytes; ${advice}`,
      );
    }
    if (!this.has(bytes)) {
      throw full(
        `${this.usedBytes} of ${this.maxBytes} bytes are in use; remove entries, or raise --max-memory`,
      );
    }
    if (this.#slabs.usedBytes > this.maxBytes * PAGE_SHARE + PAGE_SLACK_BYTES) {
      throw full('free memory is scattered, and is being gathered; try again soon');
    }
  }
}

function full(why: string): SiderError {
  return new SiderError('OUT_OF_MEMORY', `there is no room for the write: ${why}`);
}
