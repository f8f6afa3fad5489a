// A stream's items are stored end to end in blocks outside the V8 heap, in the storage format:
//
//   block:  | trimmed | id | u32 length | body | id | u32 length | body | free |
//                     ^ start                                           ^ end
//
// An id is 16 big-endian bytes, so ids compare as their bytes do. A body is the item's fields and values, each after
// a u32 length. No byte before `end` is ever changed, so a snapshot can keep a view of a block.
import { copyBytes, int32At, setInt32At } from '../../protocol/wire/bytes.js';
import type { FieldReader } from '../../protocol/wire/field-reader.js';
import { BLOCK_HEAP_BYTES, MAX_BLOCK_BYTES, sizeToGrowTo } from './blocks.js';

/** Milliseconds in the upper 64 bits, and a sequence number in the lower. */
export type StreamId = bigint;

export const MAX_STREAM_ID = 2n ** 128n - 1n;

/** Receives an item's body as a range of its block, not a copy. */
export type VisitItem = (id: StreamId, bytes: Buffer, start: number, end: number) => void;

const ID_BYTES = 16;
const HEADER_BYTES = ID_BYTES + 4;
const STREAM_HEAP_BYTES = 300;

/** The bytes of the id that is being looked for. */
const wanted = Buffer.alloc(ID_BYTES);

function writeId(id: StreamId, bytes: Buffer, at: number): void {
  bytes.writeBigUInt64BE(id >> 64n, at);
  bytes.writeBigUInt64BE(BigInt.asUintN(64, id), at + 8);
}

function idAt(bytes: Buffer, at: number): StreamId {
  return (bytes.readBigUInt64BE(at) << 64n) | bytes.readBigUInt64BE(at + 8);
}

function isBelowWanted(bytes: Buffer, at: number): boolean {
  for (let index = 0; index < ID_BYTES; index++)
    if (bytes[at + index] !== wanted[index]) return bytes[at + index]! < wanted[index]!;
  return false;
}

/** A block in a stream is never empty. */
class StreamBlock {
  bytes: Buffer;
  start = 0;
  end = 0;
  /** The offset of the last item. */
  last = 0;
  count = 0;

  constructor(size: number) {
    this.bytes = Buffer.allocUnsafeSlow(size);
  }

  after(at: number): number {
    return at + HEADER_BYTES + int32At(this.bytes, at + ID_BYTES);
  }

  offsetsBelowWanted(): number[] {
    const offsets: number[] = [];
    for (let at = this.start; at < this.end && isBelowWanted(this.bytes, at); at = this.after(at))
      offsets.push(at);
    return offsets;
  }

  /** Returns the offset of the first item that is not below the wanted id, or `end`. */
  seekWanted(): number {
    let at = this.start;
    while (at < this.end && isBelowWanted(this.bytes, at)) at = this.after(at);
    return at;
  }

  /** Moves the items to a new buffer, except for those from `from` up to `to`. */
  copy(size: number, from: number, to: number): void {
    const { bytes, start, end } = this;
    this.bytes = Buffer.allocUnsafeSlow(size);
    copyBytes(bytes, start, from, this.bytes, 0);
    copyBytes(bytes, to, end, this.bytes, from - start);
    [this.start, this.end] = [0, end - start - (to - from)];
    for (let at = 0; at < this.end; at = this.after(at)) this.last = at;
  }
}

/** A stream's items, in order of id. */
export class Stream {
  /** The highest id that the stream has ever held. */
  lastId: StreamId = 0n;
  length = 0;
  readonly #blocks: StreamBlock[] = [];
  #blockBytes = 0;

  get heapBytes(): number {
    return STREAM_HEAP_BYTES + BLOCK_HEAP_BYTES * this.#blocks.length;
  }

  get memoryBytes(): number {
    return this.heapBytes + this.#blockBytes;
  }

  /** Whether adding a body of this size would take more of the heap. */
  needsBlockFor(bodyBytes: number): boolean {
    const block = this.#blocks.at(-1);
    if (block === undefined) return true;
    const needed = HEADER_BYTES + bodyBytes;
    return block.end + needed > block.bytes.length && sizeToGrowTo(block.end - block.start, needed) === 0;
  }

  /** The id must be above that of every item. */
  add(id: StreamId, body: Buffer, start: number, end: number): void {
    const block = this.#append(body, start, end);
    writeId(id, block.bytes, block.last);
    this.lastId = id;
  }

  /** Visits up to `count` items with ids from `first` to `last`, inclusive, oldest first. */
  walk(first: StreamId, last: StreamId, count: number, visit: VisitItem): void {
    if (first > last) return;
    const firstIndex = this.#seek(first);
    for (let [index, left] = [firstIndex, count]; index < this.#blocks.length; index++) {
      const block = this.#blocks[index]!;
      for (let at = index === firstIndex ? block.seekWanted() : block.start; at < block.end;) {
        const id = idAt(block.bytes, at);
        if (id > last || left-- <= 0) return;
        visit(id, block.bytes, at + HEADER_BYTES, (at = block.after(at)));
      }
    }
  }

  /** Like `walk`, but newest first. */
  walkBack(first: StreamId, last: StreamId, count: number, visit: VisitItem): void {
    for (let [index, left] = [this.#seek(last), count]; index >= 0; index--) {
      const block = this.#blocks[index];
      if (block === undefined) continue;
      const offsets = block.offsetsBelowWanted();
      const next = offsets.length === 0 ? block.start : block.after(offsets.at(-1)!);
      if (next < block.end && idAt(block.bytes, next) === last) offsets.push(next);
      for (const at of offsets.reverse()) {
        const id = idAt(block.bytes, at);
        if (id < first || left-- <= 0) return;
        visit(id, block.bytes, at + HEADER_BYTES, block.after(at));
      }
    }
  }

  /** Returns the number of items whose id is lower. */
  countBelow(id: StreamId): number {
    const found = this.#seek(id);
    let count = this.#blocks[found]?.offsetsBelowWanted().length ?? 0;
    for (let index = 0; index < found; index++) count += this.#blocks[index]!.count;
    return count;
  }

  delete(id: StreamId): boolean {
    const index = this.#seek(id);
    const block = this.#blocks[index];
    if (block === undefined) return false;
    const at = block.seekWanted();
    if (idAt(block.bytes, at) !== id) return false;
    const next = block.after(at);
    if (block.count === 1) {
      this.#removeBlocks(index, 1);
      return true;
    }
    if (at === block.start) block.start = next;
    else this.#copy(block, block.end - block.start - (next - at), at, next);
    block.count--;
    this.length--;
    return true;
  }

  /** Removes the oldest `count` items. */
  trim(count: number): void {
    const length = this.length - count;
    let whole = 0;
    for (let left = count; left > 0 && this.#blocks[whole]!.count <= left; whole++)
      left -= this.#blocks[whole]!.count;
    if (whole > 0) this.#removeBlocks(0, whole);
    for (const block = this.#blocks[0]!; this.length > length; this.length--, block.count--)
      block.start = block.after(block.start);
  }

  /** `lastId` is written first. It is marked by an empty body, which no real item has. */
  parts(): Buffer[] {
    const head = Buffer.alloc(HEADER_BYTES);
    writeId(this.lastId, head, 0);
    return [head, ...this.#blocks.map(({ bytes, start, end }) => bytes.subarray(start, end))];
  }

  addPart(reader: FieldReader): void {
    const { bytes } = reader;
    while (reader.remaining > 0) {
      const at = reader.skip('id', ID_BYTES);
      const start = reader.skip('item', reader.uint32('length'));
      if (start === reader.at) {
        this.lastId = idAt(bytes, at);
        continue;
      }
      const block = this.#append(bytes, start, reader.at);
      copyBytes(bytes, at, at + ID_BYTES, block.bytes, block.last);
    }
    const block = this.#blocks.at(-1);
    // A repair may have dropped the part that held `lastId`.
    if (block !== undefined && idAt(block.bytes, block.last) > this.lastId)
      this.lastId = idAt(block.bytes, block.last);
  }

  /** Makes this the wanted id. Returns the index of the first block with an item that is not below it. */
  #seek(id: StreamId): number {
    writeId(id, wanted, 0);
    let [low, high] = [0, this.#blocks.length];
    while (low < high) {
      const middle = (low + high) >>> 1;
      const { bytes, last } = this.#blocks[middle]!;
      if (isBelowWanted(bytes, last)) low = middle + 1;
      else high = middle;
    }
    return low;
  }

  /** Adds an item, and returns its block. The caller must write its id. */
  #append(body: Buffer, start: number, end: number): StreamBlock {
    const needed = HEADER_BYTES + end - start;
    let block = this.#blocks.at(-1)!;
    if (this.needsBlockFor(end - start)) {
      block = new StreamBlock(this.length === 0 ? needed : Math.max(needed, MAX_BLOCK_BYTES));
      this.#blocks.push(block);
      this.#blockBytes += block.bytes.length;
    } else if (block.end + needed > block.bytes.length) {
      this.#copy(block, sizeToGrowTo(block.end - block.start, needed), block.end, block.end);
    }
    block.last = block.end;
    setInt32At(block.bytes, block.last + ID_BYTES, end - start);
    copyBytes(body, start, end, block.bytes, block.last + HEADER_BYTES);
    block.end += needed;
    block.count++;
    this.length++;
    return block;
  }

  #copy(block: StreamBlock, size: number, from: number, to: number): void {
    this.#blockBytes += size - block.bytes.length;
    block.copy(size, from, to);
  }

  #removeBlocks(index: number, count: number): void {
    for (const block of this.#blocks.splice(index, count)) {
      this.#blockBytes -= block.bytes.length;
      this.length -= block.count;
    }
  }
}
