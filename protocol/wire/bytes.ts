// Operations on ranges of bytes that allocate nothing. Integers are little-endian.
import { isUint8Array } from 'node:util/types';

/** Up to this length, a loop is faster than a native copy, which needs a view and a call. */
const LOOP_UP_TO_BYTES = 48;
/** Copying a whole buffer needs no view, so it pays sooner. */
const WHOLE_LOOP_UP_TO_BYTES = 16;

export const NO_BYTES: Buffer = Buffer.alloc(0);

export function uint16At(bytes: Uint8Array, at: number): number {
  return bytes[at]! | (bytes[at + 1]! << 8);
}

export function int32At(bytes: Uint8Array, at: number): number {
  return bytes[at]! | (bytes[at + 1]! << 8) | (bytes[at + 2]! << 16) | (bytes[at + 3]! << 24);
}

export function setInt32At(bytes: Uint8Array, at: number, value: number): void {
  bytes[at] = value;
  bytes[at + 1] = value >> 8;
  bytes[at + 2] = value >> 16;
  bytes[at + 3] = value >> 24;
}

/** Decodes a range as Latin-1, which has one character for each byte. */
export function latin1At(bytes: Buffer, start: number, end: number): string {
  return bytes.toString('latin1', start, end);
}

export function copyBytes(from: Uint8Array, start: number, end: number, to: Uint8Array, at: number): void {
  const length = end - start;
  if (length > WHOLE_LOOP_UP_TO_BYTES && length === from.length) to.set(from, at);
  else if (length > LOOP_UP_TO_BYTES)
    to.set(new Uint8Array(from.buffer, from.byteOffset + start, length), at);
  else for (let i = 0; i < length; i++) to[at + i] = from[start + i]!;
}

export function sameBytes(a: Uint8Array, start: number, end: number, b: Uint8Array, at: number): boolean {
  for (let i = start; i < end; i++) if (a[i] !== b[at++]) return false;
  return true;
}

export function viewOf(bytes: Uint8Array): DataView {
  return new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
}

export const NO_VIEW = viewOf(NO_BYTES);

/**
 * `instanceof` is quick, but fails for bytes from another realm, as under Jest or jsdom. `isView` spares most other values
 * the slower check.
 */
export function isBytes(data: unknown): data is Uint8Array {
  return data instanceof Uint8Array || (ArrayBuffer.isView(data) && isUint8Array(data));
}
