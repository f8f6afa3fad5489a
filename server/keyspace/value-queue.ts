// Values lie end to end in a chain of blocks, so a long queue is few objects for the collector to trace:
//
//   block:  | u32 length | value | u32 length | value | ...
import { copyBytes, int32At } from '../../protocol/bytes.js';

const LENGTH_BYTES = 4;
/** Blocks grow with the queue, up to this; a larger value has a block to itself. */
const LARGEST_BLOCK_BYTES = 64 * 1024;
const SMALLEST_BLOCK_BYTES = 64;
/** What the objects around a block's bytes take. */
const BLOCK_OVERHEAD_BYTES = 400;

interface Block {
  readonly bytes: Buffer;
  used: number;
  next: Block | undefined;
}

/** A first-in, first-out list of byte strings. */
export class ValueQueue {
  length = 0;
  weight = 80;
  #storedBytes = 0;
  #first: Block | undefined = undefined;
  #last: Block | undefined = undefined;
  #readAt = 0;

  /** The oldest value is this buffer from `oldestStart` to `oldestEnd`. The queue must not be empty. */
  get oldestBytes(): Buffer {
    return this.#first!.bytes;
  }

  get oldestStart(): number {
    return this.#readAt + LENGTH_BYTES;
  }

  get oldestEnd(): number {
    return this.oldestStart + int32At(this.oldestBytes, this.#readAt);
  }

  append(bytes: Buffer, start: number, end: number): void {
    const size = LENGTH_BYTES + end - start;
    const last = this.#last;
    const block = last !== undefined && last.used + size <= last.bytes.length ? last : this.#addBlock(size);
    block.bytes.writeUInt32LE(end - start, block.used);
    copyBytes(bytes, start, end, block.bytes, block.used + LENGTH_BYTES);
    block.used += size;
    this.#storedBytes += size;
    this.length++;
  }

  removeOldest(): void {
    const first = this.#first!;
    const end = this.oldestEnd;
    this.#storedBytes -= end - this.#readAt;
    this.length--;
    this.#readAt = end;
    if (end < first.used) return;
    this.#readAt = 0;
    this.weight -= first.bytes.length + BLOCK_OVERHEAD_BYTES;
    this.#first = first.next;
    if (first === this.#last) this.#last = undefined;
  }

  /** Where in `oldestBytes` the first block's values lie, with their lengths. */
  get firstPartRange(): [start: number, end: number] {
    return [this.#readAt, this.#first!.used];
  }

  /** The other blocks' values as they lie. A block is only ever added to, so these do not change. */
  laterParts(): Buffer[] {
    const parts: Buffer[] = [];
    for (let block = this.#first?.next; block !== undefined; block = block.next)
      parts.push(block.bytes.subarray(0, block.used));
    return parts;
  }

  #addBlock(needed: number): Block {
    const size = Math.max(needed, SMALLEST_BLOCK_BYTES, Math.min(this.#storedBytes, LARGEST_BLOCK_BYTES));
    const block: Block = { bytes: Buffer.allocUnsafeSlow(size), used: 0, next: undefined };
    this.weight += size + BLOCK_OVERHEAD_BYTES;
    if (this.#last === undefined) this.#first = block;
    else this.#last.next = block;
    return (this.#last = block);
  }
}
