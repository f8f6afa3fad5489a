// A segment stores a hash's fields as consecutive records in one buffer outside the V8 heap:
//
//   | u32 length | field | u32 length | value | u32 length | field | ...
//
// A small segment is searched from its start and edited in place, so it keeps its insertion order, as in Redis. A large
// one has an index. There, a replaced or deleted record stays in the buffer as garbage until the next compaction.
import { copyBytes, int32At, NO_BYTES, sameBytes, setInt32At } from '../../protocol/wire/bytes.js';
import { FieldIndex } from './field-index.js';
import { HASHES } from './table.js';

export const LENGTH_BYTES = 4;
export const ABSENT_FIELD = -1;
const MIN_BYTES = 64;
const GROWTH = 1.5;
/** A buffer that is mostly garbage is compacted if it is larger than this. */
const SHRINK_ABOVE_BYTES = 16 * 1024;
/** The heap that a segment's objects take, and those of its index. */
const [SEGMENT_HEAP_BYTES, INDEX_HEAP_BYTES] = [380, 320];

/** Receives the offset of a record in `bytes`. Both are valid until the hash changes. */
export type VisitField = (bytes: Buffer, at: number) => void;

export function fieldEnd(bytes: Buffer, at: number): number {
  return at + LENGTH_BYTES + int32At(bytes, at);
}

export function recordEnd(bytes: Buffer, at: number): number {
  return fieldEnd(bytes, fieldEnd(bytes, at));
}

/** Holds the fields whose hashes begin with the same `depth` bits. A small segment ignores the hashes that it is given. */
export class FieldSegment {
  size = 0;
  bytes = NO_BYTES;
  readonly depth: number;
  /** The first `depth` bits of its hashes. */
  readonly prefix: number;
  #used = 0;
  #garbageBytes = 0;
  #index: FieldIndex | undefined = undefined;
  /** Whether a snapshot may be reading the bytes and the index, which must then stay as they are. */
  #isShared = false;
  /** The index bucket at which the last `find` ended. */
  #bucket = 0;

  constructor(depth: number, prefix: number) {
    this.depth = depth;
    this.prefix = prefix;
  }

  get firstHash(): number {
    return this.prefix * (HASHES / 2 ** this.depth);
  }

  /** One more than its highest hash. */
  get endHash(): number {
    return (this.prefix + 1) * (HASHES / 2 ** this.depth);
  }

  get isIndexed(): boolean {
    return this.#index !== undefined;
  }

  get heapBytes(): number {
    return SEGMENT_HEAP_BYTES + (this.#index === undefined ? 0 : INDEX_HEAP_BYTES);
  }

  get memoryBytes(): number {
    return this.heapBytes + this.bytes.length + (this.#index?.pairs.byteLength ?? 0);
  }

  get liveBytes(): number {
    return this.#used - this.#garbageBytes;
  }

  /** Estimates by how much `memoryBytes` would grow if this many bytes were added. */
  growthFor(bytes: number): number {
    return this.#used + bytes <= this.bytes.length
      ? 0
      : Math.max((this.liveBytes + bytes) * GROWTH - this.bytes.length, 0);
  }

  /** Returns the offset of the field's record, or `ABSENT_FIELD`. */
  find(hash: number, field: Buffer, start: number, end: number): number {
    const index = this.#index;
    if (index === undefined) {
      for (let at = 0; at < this.#used; at = recordEnd(this.bytes, at))
        if (this.#isField(at, field, start, end)) return at;
      return ABSENT_FIELD;
    }
    for (let bucket = index.homeOf(hash); ; bucket = index.after(bucket)) {
      const at = index.offsetAt(bucket);
      if (at !== ABSENT_FIELD && (index.pairs[bucket] !== hash || !this.#isField(at, field, start, end)))
        continue;
      this.#bucket = bucket;
      return at;
    }
  }

  /** The field and the value are ranges of `from`. Returns true if the field is new. */
  set(hash: number, from: Buffer, nameStart: number, nameEnd: number, start: number, end: number): boolean {
    if (this.#isShared) this.#compact(0);
    let at = this.find(hash, from, nameStart, nameEnd);
    const size = 2 * LENGTH_BYTES + nameEnd - nameStart + end - start;
    if (at !== ABSENT_FIELD && recordEnd(this.bytes, at) - at === size) {
      copyBytes(from, start, end, this.bytes, fieldEnd(this.bytes, at) + LENGTH_BYTES);
      return false;
    }
    if (this.#used + size > this.bytes.length || this.size >= (this.#index?.capacity ?? Infinity)) {
      this.#compact(size);
      at = this.find(hash, from, nameStart, nameEnd);
    }
    const { bytes } = this;
    const to = this.#allocate(at, size);
    setInt32At(bytes, to, nameEnd - nameStart);
    copyBytes(from, nameStart, nameEnd, bytes, to + LENGTH_BYTES);
    setInt32At(bytes, fieldEnd(bytes, to), end - start);
    copyBytes(from, start, end, bytes, fieldEnd(bytes, to) + LENGTH_BYTES);
    this.#index?.put(this.#bucket, hash, to);
    if (at === ABSENT_FIELD) this.size++;
    return at === ABSENT_FIELD;
  }

  delete(hash: number, field: Buffer, start: number, end: number): boolean {
    if (this.#isShared) this.#compact(0);
    const at = this.find(hash, field, start, end);
    if (at === ABSENT_FIELD) return false;
    this.#allocate(at, 0);
    this.#index?.remove(this.#bucket);
    this.size--;
    if (this.liveBytes < this.bytes.length / 4 && this.bytes.length > SHRINK_ABOVE_BYTES) this.#compact(0);
    return true;
  }

  /** Visits the records whose hashes are from `from` up to `to`, which must lie within its own. A small one visits all. */
  scan(from: number, to: number, visit: VisitField): void {
    const { bytes } = this;
    if (this.#index !== undefined) return this.#index.scan(from, to, (_, at) => visit(bytes, at));
    for (let at = 0; at < this.#used; at = recordEnd(bytes, at)) visit(bytes, at);
  }

  /** Returns a function that gives the records as they are now, whenever it is called. */
  snapshot(): () => Buffer {
    const [index, { liveBytes, firstHash, endHash }] = [this.#index, this];
    const bytes = index === undefined ? Buffer.from(this.bytes.subarray(0, this.#used)) : this.bytes;
    this.#isShared = index !== undefined;
    if (this.#garbageBytes === 0) return () => bytes.subarray(0, liveBytes);
    return () => {
      const records = Buffer.allocUnsafe(liveBytes);
      let to = 0;
      index!.scan(firstHash, endHash, (_, at) => {
        copyBytes(bytes, at, recordEnd(bytes, at), records, to);
        to = recordEnd(records, to);
      });
      return records;
    };
  }

  addIndex(hashOf: (field: Buffer, start: number, end: number) => number): void {
    const index = new FieldIndex(this.size + 1, this.depth);
    this.scan(0, HASHES, (bytes, at) => index.add(hashOf(bytes, at + LENGTH_BYTES, fieldEnd(bytes, at)), at));
    this.#index = index;
  }

  /** Replaces its records with those of its hashes that the sources hold, and leaves space for `moreBytes`. */
  fillFrom(sources: readonly FieldSegment[], moreBytes = 0): this {
    const each = (visit: (hash: number, bytes: Buffer, at: number) => void): void => {
      for (const source of sources) {
        const [from, to] = [
          Math.max(this.firstHash, source.firstHash),
          Math.min(this.endHash, source.endHash),
        ];
        source.#index!.scan(from, to, (hash, at) => visit(hash, source.bytes, at));
      }
    };
    let [size, liveBytes, used] = [0, 0, 0];
    if (sources[0] === this) ({ size, liveBytes } = this);
    else
      each((_, from, at) => {
        size++;
        liveBytes += recordEnd(from, at) - at;
      });
    const [bytes, index] = [bufferFor(liveBytes + moreBytes, GROWTH), new FieldIndex(size + 1, this.depth)];
    each((hash, from, at) => {
      index.add(hash, used);
      copyBytes(from, at, recordEnd(from, at), bytes, used);
      used = recordEnd(bytes, used);
    });
    [this.size, this.bytes, this.#index, this.#used, this.#garbageBytes] = [size, bytes, index, used, 0];
    this.#isShared = false;
    return this;
  }

  #isField(at: number, field: Buffer, start: number, end: number): boolean {
    return (
      int32At(this.bytes, at) === end - start && sameBytes(field, start, end, this.bytes, at + LENGTH_BYTES)
    );
  }

  /** Frees the record at `at`, if there is one, and returns the offset for a replacement of `size` bytes. */
  #allocate(at: number, size: number): number {
    const oldSize = at === ABSENT_FIELD ? 0 : recordEnd(this.bytes, at) - at;
    if (at === ABSENT_FIELD || this.#index !== undefined) {
      this.#garbageBytes += oldSize;
      return (this.#used += size) - size;
    }
    this.bytes.copyWithin(at + size, at + oldSize, this.#used);
    this.#used += size - oldSize;
    return at;
  }

  /** Copies the live records to a new buffer, which has space for at least `moreBytes` more. */
  #compact(moreBytes: number): void {
    // With no garbage the records keep their offsets, so an index that has room stays as it is.
    const keepsIndex =
      this.#garbageBytes === 0 && !this.#isShared && this.size < (this.#index?.capacity ?? 0);
    if (this.#index !== undefined && !keepsIndex) return void this.fillFrom([this], moreBytes);
    const old = this.bytes;
    this.bytes = bufferFor(this.#used + moreBytes, this.size > 0 ? GROWTH : 1);
    copyBytes(old, 0, this.#used, this.bytes, 0);
  }
}

function bufferFor(bytes: number, growth: number): Buffer {
  return Buffer.allocUnsafeSlow(Math.max(Math.ceil(bytes * growth), MIN_BYTES));
}
