import type { ClientInfo } from './client-info.js';
import type { ClientMemory } from './client-memory.js';

/** The charge for a connection covers this much, which is one ordinary request. */
export const COVERED_BYTES = 3000;
const SHORT_PIPELINE_BYTES = 64 * 1024;

/** Counts the heap that one connection's requests take on a node, which keeps each until Redis has answered it. */
export class UnansweredRequests {
  bytes = 0;
  /** The part of `bytes` that has been added since `takeNewBytes`. */
  #newBytes = 0;
  readonly #client: ClientInfo;
  readonly #memory: ClientMemory;
  readonly #maxRequestBytes: number;

  constructor(client: ClientInfo, memory: ClientMemory, maxRequestBytes: number) {
    this.#client = client;
    this.#memory = memory;
    this.#maxRequestBytes = maxRequestBytes;
  }

  get chargedBytes(): number {
    return Math.max(this.bytes - COVERED_BYTES, 0);
  }

  /**
   * While the heap is short, a connection runs one request at a time. A long pipeline stops sooner, so that it leaves
   * room for the largest request and none of its own is refused.
   */
  get allowMore(): boolean {
    if (this.bytes === 0) return true;
    return this.#memory.hasHeapFor(
      'wait',
      this.bytes > SHORT_PIPELINE_BYTES ? this.#maxRequestBytes : COVERED_BYTES,
    );
  }

  add(bytes: number): void {
    this.bytes += bytes;
    this.#newBytes += bytes;
    this.#memory.measure(this.#client);
  }

  takeNewBytes(): number {
    const bytes = this.#newBytes;
    this.#newBytes = 0;
    return bytes;
  }

  remove(bytes: number): void {
    this.bytes -= bytes;
    this.#memory.measure(this.#client);
  }
}
