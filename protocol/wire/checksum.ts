import { crc32 } from 'node:zlib';

/** From this length on, zlib's speed outweighs the cost of calling it. `make bench ONLY=checksum` times both. */
const NATIVE_FROM_BYTES = 384;

const POLYNOMIAL = 0xedb88320;

/** The slicing-by-8 tables, of 256 entries each. Table n advances a byte's remainder past n further bytes. */
const TABLES = new Int32Array(8 * 256);
for (let byte = 0; byte < 256; byte++) {
  let crc = byte;
  for (let bit = 0; bit < 8; bit++) crc = crc & 1 ? (crc >>> 1) ^ POLYNOMIAL : crc >>> 1;
  TABLES[byte] = crc;
}
for (let at = 256; at < TABLES.length; at++) {
  const previous = TABLES[at - 256]!;
  TABLES[at] = (previous >>> 8) ^ TABLES[previous & 0xff]!;
}

export function tableChecksum(view: DataView, start: number, end: number): number {
  let crc = -1;
  let at = start;
  for (; at + 8 <= end; at += 8) {
    const low = crc ^ view.getInt32(at, true);
    const high = view.getInt32(at + 4, true);
    crc =
      TABLES[0x700 + (low & 0xff)]! ^
      TABLES[0x600 + ((low >>> 8) & 0xff)]! ^
      TABLES[0x500 + ((low >>> 16) & 0xff)]! ^
      TABLES[0x400 + (low >>> 24)]! ^
      TABLES[0x300 + (high & 0xff)]! ^
      TABLES[0x200 + ((high >>> 8) & 0xff)]! ^
      TABLES[0x100 + ((high >>> 16) & 0xff)]! ^
      TABLES[high >>> 24]!;
  }
  if (at + 4 <= end) {
    const low = crc ^ view.getInt32(at, true);
    crc =
      TABLES[0x300 + (low & 0xff)]! ^
      TABLES[0x200 + ((low >>> 8) & 0xff)]! ^
      TABLES[0x100 + ((low >>> 16) & 0xff)]! ^
      TABLES[low >>> 24]!;
    at += 4;
  }
  for (; at < end; at++) crc = (crc >>> 8) ^ TABLES[(crc ^ view.getUint8(at)) & 0xff]!;
  return ~crc;
}

export function nativeChecksum(view: DataView, start: number, end: number): number {
  return crc32(new Uint8Array(view.buffer, view.byteOffset + start, end - start)) | 0;
}

/** Returns the CRC-32 (IEEE) of a range. It is a signed integer, so that V8 need not box it. */
export function checksum(view: DataView, start: number, end: number): number {
  return end - start < NATIVE_FROM_BYTES ? tableChecksum(view, start, end) : nativeChecksum(view, start, end);
}
