import { type ErrorCode, SiderError } from '../../errors.js';
import { printable } from '../../quote.js';
import { int32At, isBytes } from '../../wire/bytes.js';
import { decimalLength, type FrameWriter } from '../../wire/frame-writer.js';
import { BYTES, LIST, NIL } from '../../wire/frame.js';
import { ByteList, type Item, MapItem, NULL_ARRAY, SimpleString } from '../../wire/items.js';
import { RedisError } from '../errors.js';

export type RespVersion = 2 | 3;

const CRLF = 0x0a0d;
const [DOLLAR, COLON, STAR, PERCENT, ANGLE] = [0x24, 0x3a, 0x2a, 0x25, 0x3e];

/** Where Redis has a prefix for the same error, Sider uses it, because clients recognise it. */
const ERROR_PREFIXES: Partial<Record<ErrorCode, string>> = {
  BAD_ARGUMENT: 'ERR',
  UNKNOWN_COMMAND: 'ERR',
  WRONG_TYPE: 'WRONGTYPE',
  OUT_OF_MEMORY: 'OOM',
  DISK_FAILED: 'MISCONF',
  FORBIDDEN: 'NOPERM',
  TOO_MANY_CLIENTS: 'ERR max number of clients reached:',
};

function writeHeader(writer: FrameWriter, typeByte: number, count: number): void {
  writer.uint8(typeByte);
  writer.decimal(count);
  writer.uint16(CRLF);
}

export function writeRespInteger(writer: FrameWriter, value: number): void {
  writeHeader(writer, COLON, value);
}

export function writeRespArray(writer: FrameWriter, count: number): void {
  writeHeader(writer, STAR, count);
}

export function writeBulkHeader(writer: FrameWriter, length: number): void {
  writeHeader(writer, DOLLAR, length);
}

export function writeRespPushHeader(writer: FrameWriter, count: number, version: RespVersion): void {
  writeHeader(writer, version === 3 ? ANGLE : STAR, count);
}

export function writeBulk(writer: FrameWriter, bytes: Uint8Array, start: number, end: number): void {
  writeHeader(writer, DOLLAR, end - start);
  writer.raw(bytes, start, end);
  writer.uint16(CRLF);
}

export function writeBulkLatin1(writer: FrameWriter, text: string): void {
  writeHeader(writer, DOLLAR, text.length);
  writer.rawLatin1(text);
  writer.uint16(CRLF);
}

export function writeBulkNumber(writer: FrameWriter, value: number): void {
  if (value < 0 || !Number.isSafeInteger(value)) return writeBulkLatin1(writer, String(value));
  writeHeader(writer, DOLLAR, decimalLength(value));
  writer.decimal(value);
  writer.uint16(CRLF);
}

export function writeRespPush(writer: FrameWriter, items: readonly Item[], version: RespVersion): void {
  writeRespPushHeader(writer, items.length, version);
  for (const item of items) writeResp(writer, item, version);
}

export function writeResp(writer: FrameWriter, item: Item, version: RespVersion): void {
  if (item === true) return writer.rawLatin1('+OK\r\n');
  if (item === null) return writer.rawLatin1(version === 3 ? '_\r\n' : '$-1\r\n');
  if (item === NULL_ARRAY) return writer.rawLatin1(version === 3 ? '_\r\n' : '*-1\r\n');
  if (typeof item === 'number') return writeRespInteger(writer, item);
  if (typeof item === 'bigint') return writer.rawLatin1(`:${item}\r\n`);
  if (typeof item === 'string') return writeResp(writer, Buffer.from(item), version);
  if (isBytes(item)) return writeBulk(writer, item, 0, item.length);
  if (item instanceof SimpleString) return writer.rawLatin1(`+${item.text}\r\n`);
  if (item instanceof SiderError) return writeRespError(writer, item);
  if (item instanceof ByteList) return writeByteList(writer, item, version);
  if (item instanceof MapItem && version === 2) return writeResp(writer, item.list, version);
  writeHeader(
    writer,
    item instanceof MapItem ? PERCENT : STAR,
    item instanceof MapItem ? item.pairs.length : item.length,
  );
  for (const each of item instanceof MapItem ? item.pairs.flatMap((pair) => [...pair]) : item)
    writeResp(writer, each, version);
}

/** An error may quote a user's input. Line breaks are replaced, because one would start another reply. */
function writeRespError(writer: FrameWriter, error: SiderError): void {
  if (error instanceof RedisError)
    writer.rawLatin1(`-${error.line.replace(/[^\x20-\x7e\x80-\xff]/g, ' ')}\r\n`);
  else writer.rawText(`-${ERROR_PREFIXES[error.code] ?? error.code} ${printable(error.message)}\r\n`);
}

function writeByteList(writer: FrameWriter, list: ByteList, version: RespVersion): void {
  const { count, isMap, packed } = list;
  writer.expect(list.sentBytes);
  if (isMap && version === 3) writeHeader(writer, PERCENT, count / 2);
  else writeRespArray(writer, count);
  const { bytes } = packed;
  for (let at = 0; at < packed.length;) {
    const type = bytes[at++];
    if (type === BYTES) writeBulk(writer, bytes, at + 4, (at += 4 + int32At(bytes, at)));
    else if (type === NIL) writeResp(writer, null, version);
    else if (type === LIST) writeRespArray(writer, int32At(bytes, (at += 4) - 4));
    else writeRespInteger(writer, Number(bytes.readBigInt64LE((at += 8) - 8)));
  }
}
