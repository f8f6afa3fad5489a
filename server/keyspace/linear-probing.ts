// Open addressing with linear probing, for the main table's segments and for the index of a large hash.
//
//   pairs:  | hash | value | hash | value | ...     32 bits each; a value of 0 marks an empty bucket
//
// The number of buckets is a power of two, and the caller keeps at least one empty. A bucket is named by the index of
// its hash in `pairs`, which is even. `shift` is how many of a hash's low bits are ignored in choosing its bucket.

export const EMPTY = 0;

/** Returns the bucket where the search for a hash starts. */
export function homeBucket(pairs: Int32Array, shift: number, hash: number): number {
  return ((hash >>> shift) << 1) & (pairs.length - 2);
}

export function nextBucket(pairs: Int32Array, bucket: number): number {
  return (bucket + 2) & (pairs.length - 2);
}

export function addPair(pairs: Int32Array, shift: number, hash: number, value: number): void {
  let bucket = homeBucket(pairs, shift, hash);
  while (pairs[bucket + 1] !== EMPTY) bucket = nextBucket(pairs, bucket);
  pairs[bucket] = hash;
  pairs[bucket + 1] = value;
}

/** Closes the gap by moving later pairs back, so there are no tombstones. */
export function removePair(pairs: Int32Array, shift: number, bucket: number): void {
  const mask = pairs.length - 2;
  let gap = bucket;
  for (let at = nextBucket(pairs, gap); pairs[at + 1] !== EMPTY; at = nextBucket(pairs, at)) {
    // A pair may not move to before its home bucket, where no search would find it.
    const fromHome = (at - homeBucket(pairs, shift, pairs[at]!)) & mask;
    if (fromHome < ((at - gap) & mask)) continue;
    pairs[gap] = pairs[at]!;
    pairs[gap + 1] = pairs[at + 1]!;
    gap = at;
  }
  pairs[gap + 1] = EMPTY;
}
