// A hash stores its fields as consecutive records in one buffer outside the V8 heap:
//
//   | u32 length | field | u32 length | value | u32 length | field | ...
//
// A small hash is searched from its start and edited in place, so it keeps its insertion order, as in Redis. A large
// hash has an index. There, a replaced or deleted record stays in the buffer as garbage until the next compaction.
import { randomBytes } from 'node:crypto';
import { copyBytes, int32At, NO_BYTES, sameBytes, setInt32At } from '../../protocol/wire/bytes.js';
import type { FieldReader } from '../../protocol/wire/field-reader.js';
import { FieldIndex } from './field-index.js';
import { hashBytes } from './siphash.js';
import { packInParts } from './parts.js';
import { HASHES } from './table.js';

export const MAX_HASH_BYTES = 1024 * 1024 * 1024;
const [SMALL_FIELDS, SMALL_BYTES] = [128, 16 * 1024];
const LENGTH_BYTES = 4;
const MIN_BYTES = 64;
const GROWTH = 1.5;
const OBJECT_BYTES = 450;
const ABSENT_FIELD = -1;
const SECRET = new Int32Array(new Uint8Array(randomBytes(8)).buffer);

export class FieldMap {
  size = 0;
  bytes = NO_BYTES;
  #used = 0;
  #garbageBytes = 0;
  #index: FieldIndex | undefined = undefined;
  /** Whether a snapshot may be reading the bytes and the index, which must then stay as they are. */
  #isShared = false;
  /** The index bucket at which the last `find` ended, and the hash that it looked for. */
  #bucket = 0;
  #hash = 0;

  get memoryBytes(): number {
    return OBJECT_BYTES + this.bytes.length + (this.#index?.pairs.byteLength ?? 0);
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

  /** Returns the offset of the field's record, or -1. The offset is valid until the next change. */
  find(field: Buffer, start: number, end: number): number {
    const index = this.#index;
    if (index === undefined) {
      for (let at = 0; at < this.#used; at = this.valueEnd(at))
        if (this.#isField(at, field, start, end)) return at;
      return ABSENT_FIELD;
    }
    const hash = (this.#hash = hashBytes(field, start, end, SECRET[0]!, SECRET[1]!));
    for (let bucket = index.homeOf(hash); ; bucket = index.after(bucket)) {
      const at = index.offsetAt(bucket);
      if (at !== ABSENT_FIELD && (index.pairs[bucket] !== hash || !this.#isField(at, field, start, end)))
        continue;
      this.#bucket = bucket;
      return at;
    }
  }

  fieldStart(at: number): number {
    return at + LENGTH_BYTES;
  }

  fieldEnd(at: number): number {
    return at + LENGTH_BYTES + int32At(this.bytes, at);
  }

  valueStart(at: number): number {
    return this.fieldEnd(at) + LENGTH_BYTES;
  }

  valueEnd(at: number): number {
    return recordEnd(this.bytes, at);
  }

  /** The field and the value are ranges of `from`. Returns true if the field is new. */
  set(from: Buffer, fieldStart: number, fieldEnd: number, start: number, end: number): boolean {
    if (this.#isShared) this.#compact(0);
    let at = this.find(from, fieldStart, fieldEnd);
    if (at !== ABSENT_FIELD && this.valueEnd(at) - this.valueStart(at) === end - start) {
      copyBytes(from, start, end, this.bytes, this.valueStart(at));
      return false;
    }
    const size = 2 * LENGTH_BYTES + fieldEnd - fieldStart + end - start;
    if (this.#used + size > this.bytes.length || this.size >= (this.#index?.capacity ?? SMALL_FIELDS)) {
      this.#compact(size);
      at = this.find(from, fieldStart, fieldEnd);
    }
    const to = this.#allocate(at, size);
    setInt32At(this.bytes, to, fieldEnd - fieldStart);
    copyBytes(from, fieldStart, fieldEnd, this.bytes, this.fieldStart(to));
    setInt32At(this.bytes, this.fieldEnd(to), end - start);
    copyBytes(from, start, end, this.bytes, this.valueStart(to));
    this.#index?.put(this.#bucket, this.#hash, to);
    if (at === ABSENT_FIELD) this.size++;
    return at === ABSENT_FIELD;
  }

  delete(field: Buffer, start: number, end: number): boolean {
    if (this.#isShared) this.#compact(0);
    const at = this.find(field, start, end);
    if (at === ABSENT_FIELD) return false;
    this.#allocate(at, 0);
    this.#index?.remove(this.#bucket);
    this.size--;
    if (this.liveBytes < this.bytes.length / 4 && this.bytes.length > SMALL_BYTES) this.#compact(0);
    return true;
  }

  /** Visits about `count` records, and returns the next cursor. A scan starts and ends with a cursor of 0. */
  scan(cursor: number, count: number, visit: (at: number) => void): number {
    if (this.#index === undefined) {
      for (let at = 0; at < this.#used; at = this.valueEnd(at)) visit(at);
      return 0;
    }
    const to = Math.min(cursor + Math.ceil((HASHES * count) / this.size), HASHES);
    if (cursor < to) this.#index.scan(cursor, to, (_, at) => visit(at));
    return to % HASHES;
  }

  parts(): Iterable<Buffer> {
    const { bytes } = this;
    if (this.#index === undefined) return [Buffer.from(bytes.subarray(0, this.#used))];
    const index = this.#index;
    this.#isShared = true;
    return packInParts(index.pairs.length / 2, (bucket, writer) => {
      const at = index.offsetAt(2 * bucket);
      if (at !== ABSENT_FIELD) writer.raw(bytes, at, recordEnd(bytes, at));
    });
  }

  addPart(reader: FieldReader): void {
    const next = (name: string): number => reader.skip(name, reader.uint32('length'));
    while (reader.remaining > 0) this.set(reader.bytes, next('field'), reader.at, next('value'), reader.at);
  }

  #isField(at: number, field: Buffer, start: number, end: number): boolean {
    return (
      int32At(this.bytes, at) === end - start && sameBytes(field, start, end, this.bytes, at + LENGTH_BYTES)
    );
  }

  /** Frees the record at `at`, if there is one, and returns the offset for a replacement of `size` bytes. */
  #allocate(at: number, size: number): number {
    const oldSize = at === ABSENT_FIELD ? 0 : this.valueEnd(at) - at;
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
    const [old, oldIndex] = [this.bytes, this.#index];
    const needed = this.liveBytes + moreBytes;
    const bytes = (this.bytes = Buffer.allocUnsafeSlow(
      Math.max(Math.ceil(needed * (this.size > 0 ? GROWTH : 1)), MIN_BYTES),
    ));
    const index = (this.#index =
      this.size >= SMALL_FIELDS || needed > SMALL_BYTES || oldIndex
        ? new FieldIndex(this.size + 1)
        : undefined);
    if (this.#garbageBytes > 0) {
      this.#used = this.#garbageBytes = 0;
      oldIndex!.scan(0, HASHES, (hash, at) => {
        index!.add(hash, this.#used);
        copyBytes(old, at, recordEnd(old, at), bytes, this.#used);
        this.#used += recordEnd(old, at) - at;
      });
    } else {
      old.copy(bytes, 0, 0, this.#used);
      if (oldIndex !== undefined) oldIndex.scan(0, HASHES, (hash, at) => index!.add(hash, at));
      else
        for (let at = 0; index && at < this.#used; at = this.valueEnd(at))
          index.add(hashBytes(bytes, this.fieldStart(at), this.fieldEnd(at), SECRET[0]!, SECRET[1]!), at);
    }
    this.#isShared = false;
  }
}

function recordEnd(bytes: Buffer, at: number): number {
  const lengthAt = at + LENGTH_BYTES + int32At(bytes, at);
  return lengthAt + LENGTH_BYTES + int32At(bytes, lengthAt);
}
