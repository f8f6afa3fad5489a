import { badArgument } from '../errors.js';
import { int32At, latin1At, NO_BYTES, uint16At } from './bytes.js';
import { labelAt } from './labels.js';

/** Reads a frame's content from left to right. Each method takes the field's name, for use in its error message. */
export class FieldReader {
  bytes = NO_BYTES;
  at = 0;
  end = 0;

  reset(bytes: Buffer, start: number, end: number): void {
    this.bytes = bytes;
    this.at = start;
    this.end = end;
  }

  get remaining(): number {
    return this.end - this.at;
  }

  /** Moves past a field, and returns the offset at which the field starts. */
  skip(name: string, length: number): number {
    const start = this.at;
    if (length > this.end - start) this.#throwTooShort(name, length);
    this.at = start + length;
    return start;
  }

  uint8(name: string): number {
    return this.bytes[this.skip(name, 1)]!;
  }

  uint16(name: string): number {
    return uint16At(this.bytes, this.skip(name, 2));
  }

  uint32(name: string): number {
    return int32At(this.bytes, this.skip(name, 4)) >>> 0;
  }

  /** The result is exact if it is a safe integer. A wider value is rounded, but never to a safe integer. */
  int64(name: string): number {
    const at = this.skip(name, 8);
    const low = int32At(this.bytes, at) >>> 0;
    const high = int32At(this.bytes, at + 4);
    return high === 0 ? low : high * 2 ** 32 + low;
  }

  /** Reads what `FrameWriter.varint` writes. */
  varint(name: string): number {
    const { bytes, end } = this;
    // The value is built in two halves of 28 bits, because JavaScript's shifts work on 32 bits.
    let low = 0;
    let high = 0;
    for (let at = this.at, shift = 0; shift < 56; shift += 7) {
      if (at === end) this.#throwTooShort(name, this.remaining + 1);
      const byte = bytes[at++]!;
      if (shift < 28) low |= (byte & 0x7f) << shift;
      else high |= (byte & 0x7f) << (shift - 28);
      if (byte >= 0x80) continue;
      this.at = at;
      return high === 0 ? low : high * 2 ** 28 + low;
    }
    throw badArgument(`the ${name} is over 8 bytes long`);
  }

  /** Reads a u8 length and that many bytes, as Latin-1 text. */
  latin1(name: string): string {
    return labelAt(this.bytes, this.skip(name, this.uint8(name)), this.at);
  }

  /** Reads a u32 length and that many bytes, as Latin-1 text. */
  longLatin1(name: string): string {
    return latin1At(this.bytes, this.skip(name, this.uint32(name)), this.at);
  }

  /** Reads a u32 length and that many bytes, as UTF-8 text. */
  text(name: string): string {
    const start = this.skip(name, this.uint32(name));
    return this.bytes.toString('utf8', start, this.at);
  }

  /** Reads a u32 length and that many bytes, and returns a copy of them. */
  buffer(name: string): Buffer {
    const start = this.skip(name, this.uint32(name));
    return Buffer.from(this.bytes.subarray(start, this.at));
  }

  #throwTooShort(name: string, length: number): never {
    throw badArgument(
      `the content is too short for the ${name}: ${length} bytes needed, ${this.remaining} left`,
    );
  }
}
