// Extendible hashing. A hash's top bits pick a segment through the directory, and its low bits a place
// in the segment, which is probed linearly. A crowded segment splits in two and sparse halves join again,
// so growing never moves more than one segment's worth at a time.
//
//   segment:  | hash | ref | hash | ref | ...     32 bits each; a ref of 0 marks an empty place
import type { Records } from './records.js';
import { NO_REF, type Ref } from './slabs.js';

const BUCKETS = 4096;
const SPLIT_AT = BUCKETS * 0.75;
const MERGE_BELOW = BUCKETS * 0.25;
/** Wraps an index into a segment's array, and keeps it even. */
const INDEX_MASK = BUCKETS * 2 - 2;

export const HASHES = 2 ** 32;
/** A few milliseconds of work. */
const SEGMENTS_PER_SCAN = 16;

function homeOf(hash: number): number {
  return (hash << 1) & INDEX_MASK;
}

class Segment {
  readonly pairs = new Int32Array(BUCKETS * 2);
  count = 0;
  /** How many top bits its hashes have in common. */
  depth: number;

  constructor(depth: number) {
    this.depth = depth;
  }

  add(hash: number, ref: Ref): void {
    const { pairs } = this;
    let at = homeOf(hash);
    while (pairs[at + 1] !== NO_REF) at = (at + 2) & INDEX_MASK;
    pairs[at] = hash;
    pairs[at + 1] = ref;
    this.count++;
  }

  /** Closes the gap by moving later pairs back, so there are no tombstones. */
  remove(hash: number, ref: Ref): void {
    const { pairs } = this;
    let gap = homeOf(hash);
    for (; pairs[gap + 1] !== ref; gap = (gap + 2) & INDEX_MASK) {
      if (pairs[gap + 1] === NO_REF) throw new Error('a record is missing from the table');
    }
    for (let at = (gap + 2) & INDEX_MASK; pairs[at + 1] !== NO_REF; at = (at + 2) & INDEX_MASK) {
      const fromHome = (at - homeOf(pairs[at]!)) & INDEX_MASK;
      if (fromHome < ((at - gap) & INDEX_MASK)) continue;
      pairs[gap] = pairs[at]!;
      pairs[gap + 1] = pairs[at + 1]!;
      gap = at;
    }
    pairs[gap + 1] = NO_REF;
    this.count--;
  }
}

/** Finds records by hash, outside the V8 heap. */
export class Table {
  readonly #records: Records;
  readonly #scratch = new Int32Array(BUCKETS * 2);
  #directory: Segment[];
  /** How many top bits index the directory. At least 1, since a shift by 32 does nothing. */
  #depth = 1;
  #segments = 1;

  constructor(records: Records) {
    this.#records = records;
    const first = new Segment(0);
    this.#directory = [first, first];
  }

  get usedBytes(): number {
    return this.#segments * this.#scratch.byteLength;
  }

  find(hash: number, owner: Ref, key: Buffer, start: number, end: number): Ref {
    const { pairs } = this.#segmentOf(hash);
    for (let at = homeOf(hash); ; at = (at + 2) & INDEX_MASK) {
      const ref = pairs[at + 1]!;
      if (ref === NO_REF) return NO_REF;
      if (pairs[at] === hash && this.#records.matches(ref, owner, key, start, end)) return ref;
    }
  }

  /** Reads the place where a look-up would start. */
  touch(hash: number): number {
    return this.#segmentOf(hash).pairs[homeOf(hash)]!;
  }

  /** The first record with this hash, whatever its key. */
  firstWithHash(hash: number): Ref {
    const { pairs } = this.#segmentOf(hash);
    let at = homeOf(hash);
    while (pairs[at] !== hash && pairs[at + 1] !== NO_REF) at = (at + 2) & INDEX_MASK;
    return pairs[at + 1]!;
  }

  add(hash: number, ref: Ref): void {
    while (this.#segmentOf(hash).count >= SPLIT_AT) this.#split(hash);
    this.#segmentOf(hash).add(hash, ref);
  }

  remove(hash: number, ref: Ref): void {
    const segment = this.#segmentOf(hash);
    segment.remove(hash, ref);
    if (segment.count < MERGE_BELOW) this.#merge(hash);
  }

  /**
   * Visits the records whose hashes are from `cursor` up to `cursor + width`, or fewer if that is much work, and gives
   * the next cursor: 0 after the last. A hash stays the same however the table grows, so a full scan misses nothing.
   */
  scan(cursor: number, width: number, visit: (ref: Ref) => void): number {
    const end = Math.min(cursor + width, HASHES);
    let from = cursor;
    for (let left = SEGMENTS_PER_SCAN; from < end && left > 0; left--) {
      const { pairs, depth } = this.#segmentOf(from);
      const span = HASHES / 2 ** depth;
      const to = Math.min(from - (from % span) + span, end);
      for (let at = 0; at < pairs.length; at += 2) {
        const hash = pairs[at]! >>> 0;
        if (hash >= from && hash < to && pairs[at + 1] !== NO_REF) visit(pairs[at + 1]!);
      }
      from = to;
    }
    return from >= HASHES ? 0 : from;
  }

  #segmentOf(hash: number): Segment {
    return this.#directory[hash >>> (32 - this.#depth)]!;
  }

  #split(hash: number): void {
    const low = this.#segmentOf(hash);
    if (low.depth === this.#depth) {
      this.#directory = this.#directory.flatMap((segment) => [segment, segment]);
      this.#depth++;
    }
    const high = new Segment(++low.depth);
    const bit = 1 << (32 - low.depth);
    this.#assign(hash | bit, high);
    this.#segments++;
    this.#scratch.set(low.pairs);
    low.pairs.fill(NO_REF);
    low.count = 0;
    this.#addAll(this.#scratch);
  }

  #merge(hash: number): void {
    const segment = this.#segmentOf(hash);
    while (segment.depth > 0) {
      const other = this.#segmentOf(hash ^ (1 << (32 - segment.depth)));
      if (other.depth !== segment.depth || segment.count + other.count >= MERGE_BELOW) return;
      segment.depth--;
      this.#assign(hash, segment);
      this.#segments--;
      this.#addAll(other.pairs);
    }
  }

  /** Points at `segment` all of the directory that shares its top bits with `hash`. */
  #assign(hash: number, segment: Segment): void {
    const span = 1 << (this.#depth - segment.depth);
    const first = (hash >>> (32 - this.#depth)) & -span;
    this.#directory.fill(segment, first, first + span);
  }

  #addAll(pairs: Int32Array): void {
    for (let at = 0; at < pairs.length; at += 2) {
      if (pairs[at + 1] !== NO_REF) this.#segmentOf(pairs[at]!).add(pairs[at]!, pairs[at + 1]!);
    }
  }
}
