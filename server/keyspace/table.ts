// Extendible hashing. A hash's top bits pick a segment through the directory, and its low bits pick a bucket in that
// segment. A crowded segment splits in two, and two sparse halves merge again, so one operation never moves more than
// a segment's worth of records. A segment pairs hashes with refs; `NO_REF` is 0, which marks an empty bucket.
import { addPair, homeBucket, nextBucket, removePair } from './linear-probing.js';
import type { Records } from './records.js';
import { NO_REF, type Ref } from './slabs.js';

const BUCKETS = 4096;
const SPLIT_AT = BUCKETS * 0.75;
const MERGE_BELOW = BUCKETS * 0.25;
/** The hashes of a segment share their top bits, so the lowest bits must choose the bucket. */
const SHIFT = 0;

/** The number of different hashes. */
export const HASHES = 2 ** 32;
/** Scanning this many takes a few milliseconds. */
const SEGMENTS_PER_SCAN = 16;
/** The heap that a segment's objects take, with its places in the directory. */
const SEGMENT_HEAP_BYTES = 300;

class Segment {
  readonly pairs = new Int32Array(BUCKETS * 2);
  count = 0;
  /** How many top bits its hashes have in common. */
  depth: number;

  constructor(depth: number) {
    this.depth = depth;
  }

  add(hash: number, ref: Ref): void {
    addPair(this.pairs, SHIFT, hash, ref);
    this.count++;
  }

  remove(hash: number, ref: Ref): void {
    const { pairs } = this;
    let at = homeBucket(pairs, SHIFT, hash);
    for (; pairs[at + 1] !== ref; at = nextBucket(pairs, at)) {
      if (pairs[at + 1] === NO_REF) throw new Error('a record is missing from the table');
    }
    removePair(pairs, SHIFT, at);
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

  get heapBytes(): number {
    return this.#segments * SEGMENT_HEAP_BYTES;
  }

  find(hash: number, owner: Ref, key: Buffer, start: number, end: number): Ref {
    const { pairs } = this.#segmentOf(hash);
    for (let at = homeBucket(pairs, SHIFT, hash); ; at = nextBucket(pairs, at)) {
      const ref = pairs[at + 1]!;
      if (ref === NO_REF) return NO_REF;
      if (pairs[at] === hash && this.#records.matches(ref, owner, key, start, end)) return ref;
    }
  }

  /** Reads the bucket where a look-up would start, to bring it into the CPU's cache. */
  touch(hash: number): number {
    const { pairs } = this.#segmentOf(hash);
    return pairs[homeBucket(pairs, SHIFT, hash)]!;
  }

  /** Returns the first record with this hash, whatever its key. */
  firstWithHash(hash: number): Ref {
    const { pairs } = this.#segmentOf(hash);
    let at = homeBucket(pairs, SHIFT, hash);
    while (pairs[at] !== hash && pairs[at + 1] !== NO_REF) at = nextBucket(pairs, at);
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
   * Visits the records whose hashes are from `cursor` up to `cursor + width`, or fewer if that is much work. Returns
   * the next cursor, which is 0 at the end. A hash stays the same however the table grows, so a full scan misses nothing.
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

  /** Assigns `segment` to every place in the directory whose top `segment.depth` bits are those of `hash`. */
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
