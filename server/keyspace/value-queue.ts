// Values are stored end to end in a linked list of blocks, so that a long queue is only a few objects for the
// garbage collector to trace. Each value has its length on both sides, so that a block can be walked either way:
//
//   block:  | free | u32 length | value | u32 length | u32 length | value | u32 length | free |
//                  ^ start                                                             ^ end
import { copyBytes, int32At, setInt32At } from '../../protocol/wire/bytes.js';
import type { FieldReader } from '../../protocol/wire/field-reader.js';
import { BLOCK_HEAP_BYTES, MAX_BLOCK_BYTES, sizeToGrowTo } from './blocks.js';

const LENGTH_BYTES = 4;
const FRAMING_BYTES = 2 * LENGTH_BYTES;
const MIN_BLOCK_BYTES = 64;
const QUEUE_HEAP_BYTES = 80;

export type Side = 'left' | 'right';

/** Receives a value as a range of its block, not a copy. The bytes are valid until the queue changes. */
export type Visit<Result = void> = (bytes: Buffer, start: number, end: number) => Result;

class QueueBlock {
  bytes: Buffer;
  start: number;
  end: number;
  count = 0;
  /** Whether a snapshot may be reading its bytes, which must then stay as they are. */
  isShared = false;
  left: QueueBlock | undefined = undefined;
  right: QueueBlock | undefined = undefined;

  /** The block starts empty, with all of its free space on `side`. */
  constructor(size: number, side: Side) {
    this.bytes = Buffer.allocUnsafeSlow(size);
    this.start = this.end = side === 'left' ? size : 0;
  }

  freeBytesOn(side: Side): number {
    return side === 'left' ? this.start : this.bytes.length - this.end;
  }

  /** Moves the values to a new buffer. The other side keeps some of its free space, in case pushes alternate. */
  resize(size: number, side: Side): void {
    const { bytes, start, end } = this;
    const keptBytes = Math.min(this.freeBytesOn(side === 'left' ? 'right' : 'left'), size >> 3);
    this.bytes = Buffer.allocUnsafeSlow(size);
    this.start = side === 'left' ? size - keptBytes - (end - start) : keptBytes;
    this.end = this.start + end - start;
    this.isShared = false;
    copyBytes(bytes, start, end, this.bytes, this.start);
  }

  push(side: Side, from: Buffer, start: number, end: number): void {
    if (this.isShared) [this.bytes, this.isShared] = [Buffer.from(new Uint8Array(this.bytes).buffer), false];
    const length = end - start;
    const at = side === 'left' ? (this.start -= length + FRAMING_BYTES) : this.end;
    if (side === 'right') this.end += length + FRAMING_BYTES;
    setInt32At(this.bytes, at, length);
    copyBytes(from, start, end, this.bytes, at + LENGTH_BYTES);
    setInt32At(this.bytes, at + LENGTH_BYTES + length, length);
    this.count++;
  }

  /** Returns the next boundary between values after `at`, moving away from `side`. */
  nextBoundary(side: Side, at: number): number {
    return side === 'left'
      ? at + int32At(this.bytes, at) + FRAMING_BYTES
      : at - int32At(this.bytes, at - LENGTH_BYTES) - FRAMING_BYTES;
  }

  values(): Buffer[] {
    const values: Buffer[] = [];
    for (let at = this.start; at < this.end;)
      values.push(
        this.bytes.subarray(at + LENGTH_BYTES, (at = this.nextBoundary('left', at)) - LENGTH_BYTES),
      );
    return values;
  }
}

/** A list of byte strings, oldest on the left, with fast pushes and pops at both ends. */
export class ValueQueue {
  length = 0;
  heapBytes = QUEUE_HEAP_BYTES;
  memoryBytes = QUEUE_HEAP_BYTES;
  #leftmost: QueueBlock | undefined = undefined;
  #rightmost: QueueBlock | undefined = undefined;

  /** Estimates how much more of the heap the queue would take with `count` more values, of `bytes` in all. */
  heapGrowthFor(side: Side, count: number, bytes: number): number {
    const needed = bytes + count * FRAMING_BYTES;
    const block = this.#blockOn(side);
    if (block && (block.freeBytesOn(side) >= needed || sizeToGrowTo(block.end - block.start, needed) > 0))
      return 0;
    return BLOCK_HEAP_BYTES * Math.min(count, Math.ceil((2 * needed) / MAX_BLOCK_BYTES));
  }

  push(side: Side, bytes: Buffer, start: number, end: number): void {
    const needed = end - start + FRAMING_BYTES;
    const block = this.#blockOn(side);
    const isFull = block === undefined || block.freeBytesOn(side) < needed;
    (isFull ? this.#makeRoom(side, needed) : block).push(side, bytes, start, end);
    this.length++;
  }

  /** Removes `count` values from one side. The queue must hold at least that many. */
  drop(side: Side, count: number): void {
    this.length -= count;
    for (let left = count; left > 0;) {
      const block = this.#blockOn(side)!;
      if (block.count <= left) {
        left -= block.count;
        this.#unlink(block);
        continue;
      }
      for (block.count -= left; left > 0; left--) {
        if (side === 'left') block.start = block.nextBoundary(side, block.start);
        else block.end = block.nextBoundary(side, block.end);
      }
    }
  }

  /** Starting at `side`, skips `skip` values and visits the next `count`. It stops early if `visit` returns true. */
  walk(side: Side, skip: number, count: number, visit: Visit<unknown>): void {
    let toSkip = skip;
    let left = count;
    for (let block = this.#blockOn(side); block !== undefined && left > 0; block = nextBlock(side, block)) {
      if (toSkip >= block.count) {
        toSkip -= block.count;
        continue;
      }
      let at = side === 'left' ? block.start : block.end;
      for (let index = 0; index < block.count && left > 0; index++) {
        const from = at;
        at = block.nextBoundary(side, at);
        if (index < toSkip) continue;
        if (visit(block.bytes, Math.min(from, at) + LENGTH_BYTES, Math.max(from, at) - LENGTH_BYTES) === true)
          return;
        left--;
      }
      toSkip = 0;
    }
  }

  /** Visits the value at `index`, counted from the left, walking from the nearer side. The index must be in range. */
  at(index: number, visit: Visit): void {
    if (index < this.length / 2) this.walk('left', index, 1, visit);
    else this.walk('right', this.length - 1 - index, 1, visit);
  }

  /** Replaces the value at `index`, or inserts a value before it. The index must be below the length. */
  put(index: number, value: Buffer, replaces: boolean): void {
    const side = index < this.length / 2 ? 'left' : 'right';
    let block = this.#blockOn(side)!;
    let skip = side === 'left' ? index : this.length - 1 - index;
    for (; skip >= block.count; block = nextBlock(side, block)!) skip -= block.count;
    this.#rewrite(
      block,
      block.values().toSpliced(side === 'left' ? skip : block.count - 1 - skip, Number(replaces), value),
    );
  }

  /** Removes up to `maxCount` values that equal `value`, starting at `side`. Returns how many it removed. */
  remove(side: Side, value: Buffer, maxCount: number): number {
    let removed = 0;
    for (
      let block = this.#blockOn(side);
      block !== undefined && removed < maxCount;
      block = nextBlock(side, block)
    ) {
      if (!block.bytes.subarray(block.start, block.end).includes(value)) continue;
      const values = side === 'left' ? block.values() : block.values().reverse();
      const kept = values.filter((each) => removed === maxCount || !each.equals(value) || void removed++);
      if (kept.length < values.length) this.#rewrite(block, side === 'left' ? kept : kept.reverse());
    }
    return removed;
  }

  /** Returns a view of each block's values. A shared block is copied before a write, so the views never change. */
  parts(): Buffer[] {
    const parts: Buffer[] = [];
    for (let block = this.#leftmost; block !== undefined; block = block.right) {
      block.isShared = true;
      parts.push(block.bytes.subarray(block.start, block.end));
    }
    return parts;
  }

  addPart(reader: FieldReader): void {
    while (reader.remaining > 0) {
      this.push('right', reader.bytes, reader.skip('value', reader.uint32('length')), reader.at);
      reader.uint32('length');
    }
  }

  #blockOn(side: Side): QueueBlock | undefined {
    return side === 'left' ? this.#leftmost : this.#rightmost;
  }

  #makeRoom(side: Side, needed: number): QueueBlock {
    const block = this.#blockOn(side);
    const size = block === undefined ? 0 : sizeToGrowTo(block.end - block.start, needed);
    if (size > 0) {
      this.memoryBytes += size - block!.bytes.length;
      block!.resize(size, side);
      return block!;
    }
    const added = new QueueBlock(Math.max(needed, block ? MAX_BLOCK_BYTES : MIN_BLOCK_BYTES), side);
    this.#link(added, side === 'left' ? undefined : block, side === 'left' ? block : undefined);
    return added;
  }

  /**
   * Replaces a block with blocks that hold exactly `values`. If they are too large for one block, they are
   * split in half, so that repeated inserts do not create many tiny blocks.
   */
  #rewrite(old: QueueBlock, values: readonly Buffer[]): void {
    const addBlocks = (some: readonly Buffer[]): void => {
      const size = some.reduce((sum, value) => sum + value.length + FRAMING_BYTES, 0);
      const half = some.length >> 1;
      if (size > MAX_BLOCK_BYTES && half > 0)
        return [some.slice(0, half), some.slice(half)].forEach(addBlocks);
      const block = new QueueBlock(size, 'right');
      for (const value of some) block.push('right', value, 0, value.length);
      this.#link(block, old.left, old);
    };
    const { left } = old;
    if (values.length > 0) addBlocks(values);
    this.#unlink(old);
    old.left = left; // A caller that is walking leftwards continues from the old block.
    this.length += values.length - old.count;
  }

  #link(block: QueueBlock, left: QueueBlock | undefined, right: QueueBlock | undefined): void {
    this.#join(left, block);
    this.#join(block, right);
    this.heapBytes += BLOCK_HEAP_BYTES;
    this.memoryBytes += block.bytes.length + BLOCK_HEAP_BYTES;
  }

  #unlink(block: QueueBlock): void {
    this.#join(block.left, block.right);
    this.heapBytes -= BLOCK_HEAP_BYTES;
    this.memoryBytes -= block.bytes.length + BLOCK_HEAP_BYTES;
  }

  #join(left: QueueBlock | undefined, right: QueueBlock | undefined): void {
    if (left === undefined) this.#leftmost = right;
    else left.right = right;
    if (right === undefined) this.#rightmost = left;
    else right.left = left;
  }
}

function nextBlock(side: Side, block: QueueBlock): QueueBlock | undefined {
  return side === 'left' ? block.right : block.left;
}
