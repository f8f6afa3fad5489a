// Values lie end to end in a chain of blocks, so a long queue is few objects for the collector to trace. Each has its
// length on both sides, so that a block can be walked either way:
//
//   block:  | free | u32 length | value | u32 length | u32 length | value | u32 length | free |
//                  ^ start                                                             ^ end
import { copyBytes, int32At, setInt32At } from '../../protocol/wire/bytes.js';
import type { FieldReader } from '../../protocol/wire/field-reader.js';

const LENGTH_BYTES = 4;
const FRAMING_BYTES = 2 * LENGTH_BYTES;
/** Blocks grow with the queue, up to this; a larger value has a block to itself. */
const MAX_BLOCK_BYTES = 16 * 1024;
const MIN_BLOCK_BYTES = 64;
/** What the objects around a block's bytes take. */
const BLOCK_OVERHEAD_BYTES = 400;

export type Side = 'left' | 'right';

/** Sees a value where it lies. The bytes are good until the queue changes. */
export type Visit<Result = void> = (bytes: Buffer, start: number, end: number) => Result;

class Block {
  bytes: Buffer;
  start: number;
  end: number;
  count = 0;
  /** Whether a snapshot may be reading its bytes, which must then stay as they are. */
  isShared = false;
  left: Block | undefined = undefined;
  right: Block | undefined = undefined;

  /** It fills towards `side`. */
  constructor(size: number, side: Side) {
    this.bytes = Buffer.allocUnsafeSlow(size);
    this.start = this.end = side === 'left' ? size : 0;
  }

  freeBytesOn(side: Side): number {
    return side === 'left' ? this.start : this.bytes.length - this.end;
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

  /** The boundary that is one value further in from the `side` than `at`. */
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

/** A list of byte strings, oldest on the left, that is quick at both ends. */
export class ValueQueue {
  length = 0;
  memoryBytes = 80;
  #leftmost: Block | undefined = undefined;
  #rightmost: Block | undefined = undefined;

  push(side: Side, bytes: Buffer, start: number, end: number): void {
    const needed = end - start + FRAMING_BYTES;
    let block = this.#blockOn(side);
    if (block === undefined || block.freeBytesOn(side) < needed) {
      const usual = block === undefined ? 0 : Math.min(2 * (block.end - block.start), MAX_BLOCK_BYTES);
      const added = new Block(Math.max(needed, usual, MIN_BLOCK_BYTES), side);
      this.#link(added, side === 'left' ? undefined : block, side === 'left' ? block : undefined);
      block = added;
    }
    block.push(side, bytes, start, end);
    this.length++;
  }

  /** Removes `count` values, of which there must be as many. */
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

  /** Shows `count` values from the side inwards, having passed `skip`. It stops early if `visit` gives true. */
  walk(side: Side, skip: number, count: number, visit: Visit<unknown>): void {
    let toSkip = skip;
    let left = count;
    for (let block = this.#blockOn(side); block !== undefined && left > 0; block = inwards(side, block)) {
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

  /** As `walk` from the left, but it comes from whichever side is nearer. */
  at(index: number, visit: Visit): void {
    if (index < this.length / 2) this.walk('left', index, 1, visit);
    else this.walk('right', this.length - 1 - index, 1, visit);
  }

  /** Puts a value at an index below the length: in place of the one there, or before it. */
  put(index: number, value: Buffer, replaces: boolean): void {
    const side = index < this.length / 2 ? 'left' : 'right';
    let block = this.#blockOn(side)!;
    let skip = side === 'left' ? index : this.length - 1 - index;
    for (; skip >= block.count; block = inwards(side, block)!) skip -= block.count;
    this.#rewrite(
      block,
      block.values().toSpliced(side === 'left' ? skip : block.count - 1 - skip, Number(replaces), value),
    );
  }

  /** Removes up to `most` values that equal this one, from the side inwards, and gives how many. */
  remove(side: Side, value: Buffer, maxCount: number): number {
    let removed = 0;
    for (
      let block = this.#blockOn(side);
      block !== undefined && removed < maxCount;
      block = inwards(side, block)
    ) {
      if (!block.bytes.subarray(block.start, block.end).includes(value)) continue;
      const values = side === 'left' ? block.values() : block.values().reverse();
      const kept = values.filter((each) => removed === maxCount || !each.equals(value) || void removed++);
      if (kept.length < values.length) this.#rewrite(block, side === 'left' ? kept : kept.reverse());
    }
    return removed;
  }

  /** Each block's values as they lie, which later changes leave as they are. */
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

  #blockOn(side: Side): Block | undefined {
    return side === 'left' ? this.#leftmost : this.#rightmost;
  }

  /** Replaces a block by full ones. One that has grown too large is halved, so that inserts do not leave crumbs. */
  #rewrite(old: Block, values: readonly Buffer[]): void {
    const addBlocks = (some: readonly Buffer[]): void => {
      const size = some.reduce((sum, value) => sum + value.length + FRAMING_BYTES, 0);
      const half = some.length >> 1;
      if (size > MAX_BLOCK_BYTES && half > 0)
        return [some.slice(0, half), some.slice(half)].forEach(addBlocks);
      const block = new Block(size, 'right');
      for (const value of some) block.push('right', value, 0, value.length);
      this.#link(block, old.left, old);
    };
    const { left } = old;
    if (values.length > 0) addBlocks(values);
    this.#unlink(old);
    old.left = left; // A walk leftwards goes on from there.
    this.length += values.length - old.count;
  }

  #link(block: Block, left: Block | undefined, right: Block | undefined): void {
    this.#join(left, block);
    this.#join(block, right);
    this.memoryBytes += block.bytes.length + BLOCK_OVERHEAD_BYTES;
  }

  #unlink(block: Block): void {
    this.#join(block.left, block.right);
    this.memoryBytes -= block.bytes.length + BLOCK_OVERHEAD_BYTES;
  }

  #join(left: Block | undefined, right: Block | undefined): void {
    if (left === undefined) this.#leftmost = right;
    else left.right = right;
    if (right === undefined) this.#rightmost = left;
    else right.left = left;
  }
}

function inwards(side: Side, block: Block): Block | undefined {
  return side === 'left' ? block.right : block.left;
}
