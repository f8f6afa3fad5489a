// Journals, snapshots and backups are all one header and then records. docs/storage-format.md has the whole format.
//
//   file:    | magic, 8 bytes | u32 format version | u32 CRC of those 12 bytes | record | record | ...
//   record:  | u32 body length | u32 CRC of the body | u32 CRC of those 8 bytes | body: operations ...
import { crc32 } from 'node:zlib';
import { printable } from '../../protocol/quote.js';

/** The version that is written. Each version only adds to the one before, so one reader serves them all. */
export const FORMAT_VERSION = 5;
export const FILE_HEADER_BYTES = 16;
export const RECORD_HEADER_BYTES = 12;

export type FileKind = 'journal' | 'snapshot';

const MAGIC: Record<FileKind, string> = { journal: 'SIDERJNL', snapshot: 'SIDERSNP' };
const VERSION_AT = 8;
const BODY_CRC_AT = 4;

/** The first byte of each operation. `command` is one of Sider's commands, and `words` is a Redis command. */
export const OP = {
  stamp: 1,
  put: 2,
  part: 3,
  delete: 4,
  command: 5,
  end: 6,
  words: 7,
  clock: 8,
  change: 9,
  event: 10,
  clearEvents: 11,
  override: 12,
  lift: 13,
} as const;

/** Thrown when stored data cannot be used. The message is one line, and says what to do. */
export class StorageError extends Error {
  override name = 'StorageError';

  constructor(message: string, options?: ErrorOptions) {
    super(printable(message), options);
  }
}

/** Thrown when a file's bytes differ from those that were written. */
export class CorruptionError extends StorageError {
  constructor(file: string, offset: number, what: string) {
    super(`${file} is damaged at offset ${offset}: ${what}`);
  }
}

/** Every header ends in the CRC of the rest of it. */
function writeHeaderCrc(header: Buffer): void {
  header.writeUInt32LE(crc32(header.subarray(0, -4)), header.length - 4);
}

function hasValidHeaderCrc(header: Buffer): boolean {
  return header.readUInt32LE(header.length - 4) === crc32(header.subarray(0, -4));
}

export function fileHeader(kind: FileKind): Buffer {
  const header = Buffer.alloc(FILE_HEADER_BYTES, MAGIC[kind]);
  header.writeUInt32LE(FORMAT_VERSION, VERSION_AT);
  writeHeaderCrc(header);
  return header;
}

export function checkFileHeader(header: Buffer, kind: FileKind, file: string): void {
  if (header.toString('latin1', 0, VERSION_AT) !== MAGIC[kind]) {
    throw new CorruptionError(file, 0, `it does not start as a Sider ${kind} does`);
  }
  if (!hasValidHeaderCrc(header))
    throw new CorruptionError(file, 0, 'its header does not match its checksum');
  const version = header.readUInt32LE(VERSION_AT);
  if (version >= 1 && version <= FORMAT_VERSION) return;
  throw new StorageError(
    `${file} has format version ${version}, and this Sider reads versions up to ${FORMAT_VERSION}; use a newer Sider`,
  );
}

/** Fills in a record's header. `record` must have room for it before the body. */
export function writeRecordHeader(record: Buffer): void {
  record.writeUInt32LE(record.length - RECORD_HEADER_BYTES);
  record.writeUInt32LE(crc32(record.subarray(RECORD_HEADER_BYTES)), BODY_CRC_AT);
  writeHeaderCrc(record.subarray(0, RECORD_HEADER_BYTES));
}

/** Returns the size of the record at `at`, including its header, or undefined if the header is damaged. */
export function recordSize(bytes: Buffer, at: number): number | undefined {
  const isValid = hasValidHeaderCrc(bytes.subarray(at, at + RECORD_HEADER_BYTES));
  return isValid ? RECORD_HEADER_BYTES + bytes.readUInt32LE(at) : undefined;
}

export function hasValidBody(record: Buffer): boolean {
  return record.readUInt32LE(BODY_CRC_AT) === crc32(record.subarray(RECORD_HEADER_BYTES));
}
