import { crc32 } from 'node:zlib';

/** From this length, zlib's speed repays the cost of calling it. `make bench ONLY=checksum` shows both. */
const NATIVE_FROM_BYTES = 256;

const POLYNOMIAL = 0xedb88320;

/** Eight tables of 256: table n advances a byte's remainder past n further bytes. */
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

export function tableChecksum(bytes: Uint8Array, start: number, end: number): number {
  const tables = TABLES;
  let crc = -1;
  let at = start;
  for (; at + 8 <= end; at += 8) {
    crc =
      tables[0x700 + ((crc ^ bytes[at]!) & 0xff)]! ^
      tables[0x600 + (((crc >>> 8) ^ bytes[at + 1]!) & 0xff)]! ^
      tables[0x500 + (((crc >>> 16) ^ bytes[at + 2]!) & 0xff)]! ^
      tables[0x400 + ((crc >>> 24) ^ bytes[at + 3]!)]! ^
      tables[0x300 + bytes[at + 4]!]! ^
      tables[0x200 + bytes[at + 5]!]! ^
      tables[0x100 + bytes[at + 6]!]! ^
      tables[bytes[at + 7]!]!;
  }
  for (; at < end; at++) crc = (crc >>> 8) ^ tables[(crc ^ bytes[at]!) & 0xff]!;
  return ~crc;
}

export function nativeChecksum(bytes: Uint8Array, start: number, end: number): number {
  return crc32(bytes.subarray(start, end)) | 0;
}

/** CRC-32 (IEEE) of a range, as a signed integer, which V8 need not box. */
export function checksum(bytes: Uint8Array, start: number, end: number): number {
  return end - start < NATIVE_FROM_BYTES
    ? tableChecksum(bytes, start, end)
    : nativeChecksum(bytes, start, end);
}
