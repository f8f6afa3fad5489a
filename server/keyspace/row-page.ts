// A page holds some rows in one buffer outside the V8 heap. Rows are appended as they come, and never change. The slots
// at the end hold their offsets in the order of their keys, with the first slot last.
//
//   page:  | row | row | ...    free    ... | u16 slot 1 | u16 slot 0 |
//   row:   | u16 key length | u32 value length | key | value |
import type { Row } from '../../protocol/rules/sorted-rows.js';
import { copyBytes, int32At, NO_BYTES, setInt32At, uint16At, viewOf } from '../../protocol/wire/bytes.js';

const SLOT_BYTES = 2;
const VALUE_LENGTH_AT = 2;
const KEY_AT = 6;
const GUESSED_ROWS = 3;
const PROBE_BYTES = 16;
/** With this bit flipped, signed words sort as their bytes do. */
const SIGN_BIT = 1 << 31;

/** The room that a row takes in a page. */
export function roomForRow(key: Buffer, value: Buffer): number {
  return SLOT_BYTES + KEY_AT + key.length + value.length;
}

function offsetAt(bytes: Buffer, index: number): number {
  return uint16At(bytes, bytes.length - SLOT_BYTES * (index + 1));
}

function rowEnd(bytes: Buffer, at: number): number {
  return at + KEY_AT + uint16At(bytes, at) + int32At(bytes, at + VALUE_LENGTH_AT);
}

/** Most readers need only the key or only the value, so each view is made when it is asked for. */
class StoredRow implements Row {
  readonly #bytes: Buffer;
  readonly #at: number;

  constructor(bytes: Buffer, at: number) {
    this.#bytes = bytes;
    this.#at = at;
  }

  get key(): Buffer {
    return this.#bytes.subarray(this.#at + KEY_AT, this.#valueStart);
  }

  get value(): Buffer {
    return this.#bytes.subarray(this.#valueStart, rowEnd(this.#bytes, this.#at));
  }

  get #valueStart(): number {
    return this.#at + KEY_AT + uint16At(this.#bytes, this.#at);
  }
}

/** A key that is searched for. Its first bytes are also held as words, so that they are compared four at a time. */
export class SearchKey {
  key = NO_BYTES;
  readonly words = new Int32Array(PROBE_BYTES / 4);

  set(key: Buffer): this {
    this.key = key;
    for (let at = 0; at + 4 <= key.length && at < PROBE_BYTES; at += 4)
      this.words[at >> 2] =
        ((key[at]! << 24) | (key[at + 1]! << 16) | (key[at + 2]! << 8) | key[at + 3]!) ^ SIGN_BIT;
    return this;
  }
}

export class RowPage {
  readonly bytes: Buffer;
  count = 0;
  /** The room that its rows take, without those that were removed. */
  liveBytes = 0;
  /** How many snapshots its map had taken when the page joined it. */
  generation = 0;
  readonly #view: DataView;
  #used = 0;

  /** Every row must start within the first 64 KiB. */
  constructor(size: number) {
    this.bytes = Buffer.allocUnsafeSlow(size);
    this.#view = viewOf(this.bytes);
  }

  get freeBytes(): number {
    return this.bytes.length - this.#used - SLOT_BYTES * this.count;
  }

  /**
   * Returns a negative number if the row's key is below the search key, 0 if they are equal, and otherwise a positive
   * one.
   */
  compare(index: number, { key, words }: SearchKey): number {
    const view = this.#view;
    const at = view.getUint16(this.bytes.length - SLOT_BYTES * (index + 1), true);
    const length = view.getUint16(at, true);
    const shared = length < key.length ? length : key.length;
    let i = 0;
    for (; i + 4 <= shared && i < PROBE_BYTES; i += 4) {
      const word = view.getInt32(at + KEY_AT + i) ^ SIGN_BIT;
      if (word !== words[i >> 2]) return word < words[i >> 2]! ? -1 : 1;
    }
    for (; i < shared; i++) {
      const difference = view.getUint8(at + KEY_AT + i) - key[i]!;
      if (difference !== 0) return difference;
    }
    return length - key.length;
  }

  /**
   * Returns the index of the row with the search key. If there is none, it returns `~index` of where it would go. It
   * looks at `guess` and the rows beside it first.
   */
  search(searchKey: SearchKey, guess: number): number {
    let low = 0;
    let high = this.count;
    for (let tries = 0; low < high; tries++) {
      const middle = tries < GUESSED_ROWS ? Math.min(Math.max(guess, low), high - 1) : (low + high) >>> 1;
      const order = this.compare(middle, searchKey);
      if (order === 0) return middle;
      if (order < 0) low = middle + 1;
      else high = middle;
    }
    return ~low;
  }

  rowAt(index: number): Row {
    return new StoredRow(this.bytes, offsetAt(this.bytes, index));
  }

  /** The page must have room for the row. */
  insert(index: number, key: Buffer, value: Buffer): void {
    const { bytes } = this;
    const at = this.#used;
    bytes[at] = key.length;
    bytes[at + 1] = key.length >> 8;
    setInt32At(bytes, at + VALUE_LENGTH_AT, value.length);
    copyBytes(key, 0, key.length, bytes, at + KEY_AT);
    copyBytes(value, 0, value.length, bytes, at + KEY_AT + key.length);
    if (index < this.count) this.#moveSlots(index, -SLOT_BYTES);
    this.#addSlot(index, KEY_AT + key.length + value.length);
  }

  remove(index: number): void {
    const at = offsetAt(this.bytes, index);
    this.liveBytes -= SLOT_BYTES + rowEnd(this.bytes, at) - at;
    if (index + 1 < this.count) this.#moveSlots(index + 1, SLOT_BYTES);
    this.count--;
  }

  /** Returns a new page with the rows from `from` up to `to`. `sizeFor` is given the room that they take. */
  copy(from: number, to: number, sizeFor: (liveBytes: number) => number): RowPage {
    const { bytes } = this;
    let liveBytes = 0;
    for (let index = from; index < to; index++)
      liveBytes += SLOT_BYTES + rowEnd(bytes, offsetAt(bytes, index)) - offsetAt(bytes, index);
    const page = new RowPage(sizeFor(liveBytes));
    // Rows that lie one after another are copied together.
    for (let index = from; index < to;) {
      const [start, target] = [offsetAt(bytes, index), page.#used];
      let end = start;
      for (; index < to && offsetAt(bytes, index) === end; index++, end = rowEnd(bytes, end))
        page.#addSlot(page.count, rowEnd(bytes, end) - end);
      copyBytes(bytes, start, end, page.bytes, target);
    }
    return page;
  }

  /** Returns its rows in order, with no slots and no gaps. */
  packedRows(): Buffer {
    const copy = this.copy(0, this.count, (liveBytes) => liveBytes);
    return copy.bytes.subarray(0, copy.#used);
  }

  /** Moves the slots from `index` on. */
  #moveSlots(index: number, byBytes: number): void {
    const start = this.bytes.length - SLOT_BYTES * this.count;
    this.bytes.copyWithin(start + byBytes, start, this.bytes.length - SLOT_BYTES * index);
  }

  /** Points a slot at the row that has just been appended. */
  #addSlot(index: number, rowBytes: number): void {
    const slot = this.bytes.length - SLOT_BYTES * (index + 1);
    this.bytes[slot] = this.#used;
    this.bytes[slot + 1] = this.#used >> 8;
    this.#used += rowBytes;
    this.liveBytes += SLOT_BYTES + rowBytes;
    this.count++;
  }
}
