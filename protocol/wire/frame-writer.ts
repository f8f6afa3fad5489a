import { copyBytes, NO_BYTES, NO_VIEW, viewOf } from './bytes.js';
import { checksum } from './checksum.js';
import { HEADER_BYTES, ID_BYTES, LENGTH_AT, TYPE_AT, VERSION_AT } from './frame.js';

const MIN_BYTES = 512;
/** `take` drops a buffer that has grown past this size, instead of reusing it. */
const MAX_RETAINED_BYTES = 128 * 1024;
/** Up to this length, a loop over the characters is faster than a call into Node's encoder. */
const LOOP_UP_TO_CHARS = 48;

/** Writes version 2 frames, or plain bytes, one after another into a reusable buffer. */
export class FrameWriter {
  /** The number of bytes written since the last `take`. Set it back to undo a write. */
  length = 0;
  #bytes = NO_BYTES;
  #view = NO_VIEW;
  #frameStart = 0;

  /** The buffer. Only its first `length` bytes have been written. */
  get bytes(): Buffer {
    return this.#bytes;
  }

  beginFrame(type: number, id: number): void {
    const start = this.#reserve(HEADER_BYTES + ID_BYTES);
    const view = this.#view;
    view.setUint16(start + VERSION_AT, 2, true);
    view.setUint16(start + TYPE_AT, type, true);
    view.setUint32(start + HEADER_BYTES, id, true);
    this.#frameStart = start;
  }

  endFrame(): void {
    const start = this.#frameStart;
    this.#view.setUint32(start + LENGTH_AT, this.length - start - HEADER_BYTES, true);
    this.#view.setInt32(start, checksum(this.#view, start + VERSION_AT, this.length), true);
  }

  uint8(value: number): void {
    const at = this.#reserve(1);
    this.#bytes[at] = value;
  }

  uint16(value: number): void {
    const at = this.#reserve(2);
    this.#view.setUint16(at, value, true);
  }

  uint32(value: number): void {
    const at = this.#reserve(4);
    this.#view.setUint32(at, value, true);
  }

  /** Writes any safe integer. */
  int64(value: number): void {
    const at = this.#reserve(8);
    this.#view.setInt32(at, value | 0, true);
    this.#view.setInt32(at + 4, Math.floor(value / 2 ** 32), true);
  }

  /** Writes each number as a u8 `tag` and an i64. */
  taggedInt64s(tag: number, values: Float64Array): void {
    let at = this.#reserve(9 * values.length);
    const view = this.#view;

    for (let index = 0; index < values.length; index++, at += 9) {
      const value = values[index]!;
      view.setUint8(at, tag);
      view.setInt32(at + 1, value | 0, true);
      view.setInt32(at + 5, Math.floor(value / 2 ** 32), true);
    }
  }

  /**
   * Writes a non-negative safe integer, seven bits to a byte, lowest first. A byte's top bit is set if another
   * byte follows.
   */
  varint(value: number): void {
    let at = this.#reserve(8);
    const bytes = this.#bytes;
    let left = value;
    if (left > 0x7fff_ffff) {
      for (let shift = 0, low = left | 0; shift < 28; shift += 7) bytes[at++] = (low >> shift) | 0x80;
      left = Math.floor(left / 2 ** 28) | 0;
    }
    for (; left > 0x7f; left >>= 7) bytes[at++] = left | 0x80;
    bytes[at++] = left;
    this.length = at;
  }

  raw(bytes: Uint8Array, start: number, end: number): void {
    const at = this.#reserve(end - start);
    copyBytes(bytes, start, end, this.#bytes, at);
  }

  /** Writes a u8 length and the text as Latin-1. */
  latin1(text: string): void {
    const at = this.#reserve(1 + text.length);
    const bytes = this.#bytes;
    bytes[at] = text.length;
    for (let i = 0; i < text.length; i++) bytes[at + 1 + i] = text.charCodeAt(i);
  }

  /** Writes a u32 length and the text as Latin-1. */
  longLatin1(text: string): void {
    this.uint32(text.length);
    this.rawLatin1(text);
  }

  rawLatin1(text: string): void {
    const at = this.#reserve(text.length);
    const bytes = this.#bytes;
    if (text.length > LOOP_UP_TO_CHARS) bytes.write(text, at, 'latin1');
    else for (let i = 0; i < text.length; i++) bytes[at + i] = text.charCodeAt(i);
  }

  /** Writes a safe integer in decimal digits. */
  decimal(value: number): void {
    if (value < 0) return this.rawLatin1(String(value));
    if (value <= 0x7fff_ffff) return this.#digits(value, decimalLength(value));
    if (!Number.isSafeInteger(value)) return this.rawLatin1(String(value));
    const low = value % 1e9;
    this.decimal((value - low) / 1e9);
    this.#digits(low, 9);
  }

  #digits(value: number, count: number): void {
    const start = this.#reserve(count);
    const bytes = this.#bytes;
    for (let at = start + count - 1, left = value | 0; at >= start; at--, left = (left / 10) | 0)
      bytes[at] = 0x30 + (left % 10);
  }

  /** Writes UTF-8 with no length before it. */
  rawText(text: string): void {
    if (text.length <= LOOP_UP_TO_CHARS && this.#ascii(text)) return;
    const at = this.#reserve(Buffer.byteLength(text));
    this.#bytes.write(text, at);
  }

  /** Writes the data's length in `lengthBytes` bytes, and then the data, which starts with `head`. Returns the length. */
  sized(lengthBytes: 2 | 4, data: string | Uint8Array, head?: Uint8Array): number {
    const at = this.#reserve(lengthBytes);
    if (head !== undefined) this.raw(head, 0, head.length);
    if (typeof data === 'string') this.rawText(data);
    else this.raw(data, 0, data.length);
    const length = this.length - at - lengthBytes;
    if (lengthBytes === 2) this.#view.setUint16(at, length, true);
    else this.#view.setUint32(at, length, true);
    return length;
  }

  /** Makes room for `count` more bytes, so that a long series of writes does not copy the buffer again and again. */
  expect(count: number): void {
    this.length = this.#reserve(count);
  }

  /** Returns all that was written. The next write overwrites those bytes, unless `release` is called first. */
  take(): Buffer {
    const taken = this.#bytes.subarray(0, this.length);
    this.length = 0;
    if (this.#bytes.length > MAX_RETAINED_BYTES) this.release();
    return taken;
  }

  /** Stops using the buffer, so that the bytes that `take` returned stay valid. */
  release(): void {
    this.#bytes = NO_BYTES;
    this.#view = NO_VIEW;
  }

  #ascii(text: string): boolean {
    const at = this.#reserve(text.length);
    const bytes = this.#bytes;
    let seen = 0;
    for (let i = 0; i < text.length; i++) {
      const code = text.charCodeAt(i);
      seen |= code;
      bytes[at + i] = code;
    }
    if (seen < 0x80) return true;
    this.length = at;
    return false;
  }

  /** May replace the buffer, so call it before reading `#bytes` or `#view`. */
  #reserve(count: number): number {
    const at = this.length;
    if (at + count > this.#bytes.length) this.#grow(at + count);
    this.length = at + count;
    return at;
  }

  #grow(needed: number): void {
    const grown = Buffer.allocUnsafeSlow(Math.max(needed + MIN_BYTES, this.#bytes.length * 2));
    copyBytes(this.#bytes, 0, this.length, grown, 0);
    this.#bytes = grown;
    this.#view = viewOf(grown);
  }
}

/** The number of digits of a whole number from 0. */
export function decimalLength(value: number): number {
  let digits = 1;
  for (let next = 10; next <= value; next *= 10) digits++;
  return digits;
}
