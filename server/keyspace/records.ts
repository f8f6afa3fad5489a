// An entry, or a scope, is one record in one slot:
//
//   0          8       12     16           18     19
//   | deadline | owner | size | key length | type | key ... | value ...
//       f64       i32     u32       u16       u8
//
// An entry's owner is its scope's record, and its size is the length of its value. A scope's record has no
// owner. Its key is the scope's name, and its size is the number of entries that it owns.
import { copyBytes, sameBytes } from '../../protocol/wire/bytes.js';
import { type Page, type Ref, Slabs, slotBytesFor, slotOf } from './slabs.js';

const OWNER_AT = 8;
const SIZE_AT = 12;
const KEY_LENGTH_AT = 16;
const TYPE_AT = 18;
const KEY_AT = 19;

/** The kinds of memory that an object is charged. */
export const [MEMORY, HEAP] = [0, 1] as const;

/** Record types that are not entries. Those of entries start at `FIRST_ENTRY_TYPE`. */
export const FREE = 0;
export const SCOPE = 1;
export const CLEARED_SCOPE = 2;
export const FIRST_ENTRY_TYPE = 3;

/** Reads and writes the fields of records. */
export class Records {
  readonly slabs = new Slabs();

  /** Creates a record that never expires, with space for a value of `size` bytes. */
  create(type: number, owner: Ref, key: Buffer, start: number, end: number, size: number): Ref {
    const ref = this.slabs.allocate(KEY_AT + end - start + size);
    const page = this.slabs.pageOf(ref);
    const at = page.offsetOf(ref);
    page.view.setFloat64(at, Infinity, true);
    page.view.setInt32(at + OWNER_AT, owner, true);
    page.view.setUint32(at + SIZE_AT, size, true);
    page.view.setUint16(at + KEY_LENGTH_AT, end - start, true);
    page.bytes[at + TYPE_AT] = type;
    copyBytes(key, start, end, page.bytes, at + KEY_AT);
    return ref;
  }

  free(ref: Ref): void {
    const page = this.slabs.pageOf(ref);
    page.bytes[page.offsetOf(ref) + TYPE_AT] = FREE;
    this.slabs.free(ref);
  }

  matches(ref: Ref, owner: Ref, key: Buffer, start: number, end: number): boolean {
    const page = this.slabs.pageOf(ref);
    const at = page.offsetOf(ref);
    return (
      page.view.getInt32(at + OWNER_AT, true) === owner &&
      page.view.getUint16(at + KEY_LENGTH_AT, true) === end - start &&
      sameBytes(key, start, end, page.bytes, at + KEY_AT)
    );
  }

  /** Prefetches a record. It reads both ends of a small one, which may span two cache lines. */
  touch(ref: Ref): number {
    const page = this.slabs.pageOf(ref);
    const at = page.offsetOf(ref);
    return page.bytes[at]! ^ page.bytes[at + Math.min(page.slotBytes, 64) - 1]!;
  }

  type(ref: Ref): number {
    const page = this.slabs.pageOf(ref);
    return page.bytes[page.offsetOf(ref) + TYPE_AT]!;
  }

  setType(ref: Ref, type: number): void {
    const page = this.slabs.pageOf(ref);
    page.bytes[page.offsetOf(ref) + TYPE_AT] = type;
  }

  owner(ref: Ref): Ref {
    const page = this.slabs.pageOf(ref);
    return page.view.getInt32(page.offsetOf(ref) + OWNER_AT, true);
  }

  size(ref: Ref): number {
    const page = this.slabs.pageOf(ref);
    return page.view.getUint32(page.offsetOf(ref) + SIZE_AT, true);
  }

  setSize(ref: Ref, size: number): void {
    const page = this.slabs.pageOf(ref);
    page.view.setUint32(page.offsetOf(ref) + SIZE_AT, size, true);
  }

  deadlineMs(ref: Ref): number {
    const page = this.slabs.pageOf(ref);
    return page.view.getFloat64(page.offsetOf(ref), true);
  }

  setDeadline(ref: Ref, deadlineMs: number): void {
    const page = this.slabs.pageOf(ref);
    page.view.setFloat64(page.offsetOf(ref), deadlineMs, true);
    if (deadlineMs < page.earliestDeadlineMs) page.earliestDeadlineMs = deadlineMs;
  }

  /** The buffer that `keyStart` and `valueStart` point into. */
  bytes(ref: Ref): Buffer {
    return this.slabs.pageOf(ref).bytes;
  }

  key(ref: Ref): Buffer {
    return this.bytes(ref).subarray(this.keyStart(ref), this.valueStart(ref));
  }

  keyStart(ref: Ref): number {
    return this.slabs.pageOf(ref).offsetOf(ref) + KEY_AT;
  }

  /** Returns the offset at which the key ends and the value starts. */
  valueStart(ref: Ref): number {
    const page = this.slabs.pageOf(ref);
    const at = page.offsetOf(ref);
    return at + KEY_AT + keyLength(page, at);
  }

  /** Whether the record is of this type, and would need the same slot size with a value of `size` bytes. */
  fits(ref: Ref, type: number, size: number): boolean {
    const page = this.slabs.pageOf(ref);
    const at = page.offsetOf(ref);
    return (
      page.bytes[at + TYPE_AT] === type &&
      slotBytesFor(KEY_AT + keyLength(page, at) + size) === page.slotBytes
    );
  }

  object(ref: Ref): object | undefined {
    return this.slabs.pageOf(ref).objects?.[slotOf(ref)];
  }

  /**
   * Stores what a record's object is charged in one kind of memory, and returns by how much that has risen. A large
   * number is rounded, but the rises always add up to what is stored.
   */
  setCharge(ref: Ref, kind: typeof MEMORY | typeof HEAP, bytes: number): number {
    const objectBytes = this.slabs.pageOf(ref).objectBytes!;
    const at = 2 * slotOf(ref) + kind;
    const before = objectBytes[at]!;
    objectBytes[at] = bytes;
    return objectBytes[at] - before;
  }

  /** Copies a record to a new slot. The caller must free the old one. */
  copy(ref: Ref): Ref {
    const from = this.slabs.pageOf(ref);
    const copy = this.slabs.allocate(from.slotBytes);
    const to = this.slabs.pageOf(copy);
    copyBytes(
      from.bytes,
      from.offsetOf(ref),
      from.offsetOf(ref) + from.slotBytes,
      to.bytes,
      to.offsetOf(copy),
    );
    this.setDeadline(copy, this.deadlineMs(ref));
    if (from.lastUses !== undefined)
      (to.lastUses ??= new Int32Array(to.slotCount))[slotOf(copy)] = from.lastUses[slotOf(ref)]!;
    const object = this.object(ref);
    if (object !== undefined) {
      this.setObject(copy, object);
      for (const kind of [MEMORY, HEAP] as const) this.setCharge(copy, kind, -this.setCharge(ref, kind, 0));
    }
    return copy;
  }

  setObject(ref: Ref, object: object): void {
    this.slabs.setObject(ref, object);
  }
}

function keyLength(page: Page, at: number): number {
  return page.view.getUint16(at + KEY_LENGTH_AT, true);
}
