import { addPair, EMPTY, homeBucket, nextBucket, removePair } from './linear-probing.js';

const MIN_BUCKETS = 64;

/**
 * Finds the records of a segment by the hash of their field. The top bits that differ choose the bucket, so a range of
 * hashes is a run of buckets, however large the index is. Each value is a record's offset plus 1.
 */
export class FieldIndex {
  readonly pairs: Int32Array;
  readonly #shift: number;

  /** Makes an index that `count` fields fill to at most a half. Their hashes share the top `depth` bits. */
  constructor(count: number, depth: number) {
    const bucketBits = 32 - Math.clz32(Math.max(2 * count, MIN_BUCKETS) - 1);
    this.#shift = 32 - depth - bucketBits;
    this.pairs = new Int32Array(2 * 2 ** bucketBits);
  }

  /** How many fields it holds before it should be replaced by a larger one. */
  get capacity(): number {
    return (this.pairs.length / 8) * 3;
  }

  homeOf(hash: number): number {
    return homeBucket(this.pairs, this.#shift, hash);
  }

  after(bucket: number): number {
    return nextBucket(this.pairs, bucket);
  }

  /** Returns -1 if the bucket is empty. */
  offsetAt(bucket: number): number {
    return this.pairs[bucket + 1]! - 1;
  }

  put(bucket: number, hash: number, offset: number): void {
    this.pairs[bucket] = hash;
    this.pairs[bucket + 1] = offset + 1;
  }

  add(hash: number, offset: number): void {
    addPair(this.pairs, this.#shift, hash, offset + 1);
  }

  remove(bucket: number): void {
    removePair(this.pairs, this.#shift, bucket);
  }

  /** Visits the fields whose hashes are from `from` up to, but not including, `to`. */
  scan(from: number, to: number, visit: (hash: number, offset: number) => void): void {
    const { pairs } = this;
    let homesLeft = (this.homeOf(to - 1) - this.homeOf(from)) / 2 + 1;
    for (
      let [bucket, left] = [this.homeOf(from), pairs.length / 2];
      left > 0;
      bucket = this.after(bucket), left--, homesLeft--
    ) {
      const hash = pairs[bucket]! >>> 0;
      if (pairs[bucket + 1] === EMPTY && homesLeft <= 1) return;
      if (pairs[bucket + 1] !== EMPTY && hash >= from && hash < to) visit(hash, this.offsetAt(bucket));
    }
  }
}
