// A hash is divided into segments by the top bits of its fields' hashes. A full segment splits in two, and two sparse
// halves merge again, so no change copies more than a segment, however large the hash is.
import { randomBytes, randomInt } from 'node:crypto';
import type { FieldReader } from '../../protocol/wire/field-reader.js';
import {
  ABSENT_FIELD,
  fieldEnd,
  FieldSegment,
  LENGTH_BYTES,
  recordEnd,
  type VisitField,
} from './field-segment.js';
import { hashBytes } from './siphash.js';
import { HASHES } from './table.js';

export const MAX_HASH_BYTES = 1024 * 1024 * 1024;
/** Up to these sizes, a hash has no index. */
const [SMALL_FIELDS, SMALL_BYTES] = [128, 16 * 1024];
/** The number of fields fills an index of 4,096 buckets. */
const [SEGMENT_FIELDS, SEGMENT_BYTES] = [3072, 256 * 1024];
/** Two halves merge when together they fill less of a segment than this. */
const MERGE_BELOW = 1 / 4;
/** Leaves enough of a hash's bits to choose a bucket in the segment's index. */
const MAX_DEPTH = 18;
const MAP_HEAP_BYTES = 150;
const SECRET = new Int32Array(new Uint8Array(randomBytes(8)).buffer);

export class FieldMap {
  size = 0;
  liveBytes = 0;
  heapBytes = MAP_HEAP_BYTES;
  memoryBytes = MAP_HEAP_BYTES;
  /** In order of hash. */
  readonly #segments = [new FieldSegment(0, 0)];
  /** Fields that are copied from another hash arrive in the order of its index, and must not crowd this one's. */
  #salt = 0;

  constructor() {
    this.#count(this.#segments[0]!, 1);
  }

  /** Estimates by how much `memoryBytes` would grow if this many bytes were added. */
  growthFor(bytes: number): number {
    return this.#segments.length === 1 ? this.#segments[0]!.growthFor(bytes) : bytes;
  }

  /**
   * Whether adding this much may give the hash its index, which takes more of the heap. Its later segments take no
   * more of the heap for their size than plain values do.
   */
  mayNeedIndex(fields: number, bytes: number): boolean {
    return (
      !this.#segments[0]!.isIndexed &&
      (this.size + fields > SMALL_FIELDS || this.liveBytes + bytes > SMALL_BYTES)
    );
  }

  /** Returns a view of the field's value, which is valid until the hash changes. */
  get(field: Buffer, start: number, end: number): Buffer | undefined {
    const hash = this.#hashOf(field, start, end);
    const segment = this.#segments[this.#positionOf(hash)]!;
    const [{ bytes }, at] = [segment, segment.find(hash, field, start, end)];
    return at === ABSENT_FIELD
      ? undefined
      : bytes.subarray(fieldEnd(bytes, at) + LENGTH_BYTES, recordEnd(bytes, at));
  }

  /** The field and the value are ranges of `from`. Returns true if the field is new. */
  set(from: Buffer, nameStart: number, nameEnd: number, start: number, end: number): boolean {
    if (this.mayNeedIndex(1, nameEnd - nameStart + end - start)) this.#addIndex();
    const hash = this.#hashOf(from, nameStart, nameEnd);
    let position = this.#positionOf(hash);
    for (; isFull(this.#segments[position]!); position = this.#positionOf(hash)) this.#split(position);
    const segment = this.#segments[position]!;
    this.#count(segment, -1);
    const isNew = segment.set(hash, from, nameStart, nameEnd, start, end);
    this.#count(segment, 1);
    return isNew;
  }

  delete(field: Buffer, start: number, end: number): boolean {
    const hash = this.#hashOf(field, start, end);
    const segment = this.#segments[this.#positionOf(hash)]!;
    this.#count(segment, -1);
    const wasThere = segment.delete(hash, field, start, end);
    this.#count(segment, 1);
    while (wasThere && this.#merge(this.#positionOf(hash)));
    return wasThere;
  }

  /** Visits about `count` records, and returns the next cursor. A scan starts and ends with a cursor of 0. */
  scan(cursor: number, count: number, visit: VisitField): number {
    const { isIndexed } = this.#segments[0]!;
    const end = isIndexed ? Math.min(cursor + Math.ceil((HASHES * count) / this.size), HASHES) : HASHES;
    for (let from = isIndexed ? cursor : 0; from < end;) {
      const segment = this.#segments[this.#positionOf(from)]!;
      segment.scan(from, (from = Math.min(segment.endHash, end)), visit);
    }
    return end % HASHES;
  }

  parts(): Iterable<Buffer> {
    return readEach(this.#segments.filter(({ size }) => size > 0).map((segment) => segment.snapshot()));
  }

  addPart(reader: FieldReader): void {
    const next = (name: string): number => reader.skip(name, reader.uint32('length'));
    while (reader.remaining > 0) this.set(reader.bytes, next('field'), reader.at, next('value'), reader.at);
  }

  #hashOf(field: Buffer, start: number, end: number): number {
    return this.#salt === 0 ? 0 : hashBytes(field, start, end, SECRET[0]!, SECRET[1]! ^ this.#salt);
  }

  #positionOf(hash: number): number {
    const segments = this.#segments;
    let [low, high] = [0, segments.length - 1];
    while (low < high) {
      const middle = (low + high) >>> 1;
      const { depth, prefix } = segments[middle]!;
      if (hash >>> (32 - depth) > prefix) low = middle + 1;
      else high = middle;
    }
    return low;
  }

  #addIndex(): void {
    const segment = this.#segments[0]!;
    this.#salt = randomInt(1, 2 ** 30);
    this.#count(segment, -1);
    segment.addIndex((field, start, end) => this.#hashOf(field, start, end));
    this.#count(segment, 1);
  }

  #split(position: number): void {
    const whole = this.#segments[position]!;
    const halves = [0, 1].map((bit) =>
      new FieldSegment(whole.depth + 1, 2 * whole.prefix + bit).fillFrom([whole]),
    );
    this.#replace(position, 1, halves);
  }

  /** Returns false if the segment and its other half are too full to merge. */
  #merge(position: number): boolean {
    const { depth, prefix } = this.#segments[position]!;
    if (depth === 0) return false;
    const first = position - (prefix & 1);
    const [low, high] = [this.#segments[first]!, this.#segments[first + 1]!];
    if (low.depth !== high.depth || fullness(low) + fullness(high) >= MERGE_BELOW) return false;
    this.#replace(first, 2, [new FieldSegment(depth - 1, prefix >> 1).fillFrom([low, high])]);
    return true;
  }

  #replace(position: number, count: number, added: readonly FieldSegment[]): void {
    for (const segment of this.#segments.splice(position, count, ...added)) this.#count(segment, -1);
    for (const segment of added) this.#count(segment, 1);
  }

  /** Adds a segment to the totals, or subtracts it. */
  #count(segment: FieldSegment, sign: 1 | -1): void {
    this.size += sign * segment.size;
    this.liveBytes += sign * segment.liveBytes;
    this.heapBytes += sign * segment.heapBytes;
    this.memoryBytes += sign * segment.memoryBytes;
  }
}

function fullness({ size, liveBytes }: FieldSegment): number {
  return Math.max(size / SEGMENT_FIELDS, liveBytes / SEGMENT_BYTES);
}

function isFull(segment: FieldSegment): boolean {
  return fullness(segment) >= 1 && segment.size > 1 && segment.depth < MAX_DEPTH;
}

function* readEach(snapshots: readonly (() => Buffer)[]): Generator<Buffer> {
  for (const read of snapshots) yield read();
}
