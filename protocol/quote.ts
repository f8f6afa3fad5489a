import { isUtf8 } from 'node:buffer';

const SHOWN_BYTES = 80;
const SHOWN_TEXT_BYTES = 160;
const NAMED_ESCAPES: Record<string, string> = { '\n': '\\n', '\r': '\\r', '\t': '\\t' };

/** Control characters, line separators, and the Unicode marks that change the direction of text. */
const UNSAFE = /[\p{Cc}\p{Zl}\p{Zp}\p{Bidi_Control}]/gu;

function hexEscapes(bytes: Buffer): string {
  return bytes.toString('hex').replace(/../g, '\\x$&');
}

/** Escapes the characters that a terminal or a log reader would act on instead of showing. */
export function printable(text: string): string {
  return text.replace(UNSAFE, (mark) => NAMED_ESCAPES[mark] ?? hexEscapes(Buffer.from(mark)));
}

/** Formats any bytes as one printable, double-quoted line. The CLI's prompt parses it back into the same bytes. */
export function quoteAll(bytes: Buffer): string {
  const isText = isUtf8(bytes);
  const text = bytes.toString(isText ? 'utf8' : 'latin1').replace(/["\\]/g, '\\$&');
  const escapeHigh = (byte: string): string => hexEscapes(Buffer.from(byte, 'latin1'));
  return `"${printable(isText ? text : text.replace(/[\x80-\xff]/g, escapeHigh))}"`;
}

/** Quotes a name that a user supplied, and truncates it to a length that suits a message. */
export function quote(name: Buffer | string): string {
  const bytes = typeof name === 'string' ? Buffer.from(name) : name;
  return `${quoteAll(truncate(bytes, SHOWN_BYTES))}${bytes.length > SHOWN_BYTES ? '...' : ''}`;
}

/** Formats any bytes as one printable line without quotes, truncated to a length that suits a page or a label. */
export function textOf(bytes: Buffer, maxBytes = SHOWN_TEXT_BYTES): string {
  const shown = truncate(bytes, maxBytes);
  return `${isUtf8(shown) ? printable(shown.toString()) : quoteAll(shown).slice(1, -1)}${shown.length < bytes.length ? '…' : ''}`;
}

/** If the bytes are UTF-8, the cut falls between two characters. */
function truncate(bytes: Buffer, maxBytes: number): Buffer {
  if (bytes.length <= maxBytes) return bytes;
  let end = maxBytes;
  while (end > maxBytes - 3 && (bytes[end]! & 0xc0) === 0x80) end--;
  return bytes.subarray(0, end);
}

/** Describes an invalid argument for an error message. */
export function describeValue(value: unknown): string {
  if (typeof value === 'string') return quote(value);
  if (typeof value === 'bigint') return `the bigint ${value}`;
  if (typeof value === 'function') return 'a function';
  if (typeof value === 'symbol') return 'a symbol';
  if (typeof value === 'number' || typeof value === 'boolean') return String(value);
  if (value === null || value === undefined) return String(value);
  return Array.isArray(value) ? 'an array' : 'an object';
}

/** Turns a label, which has one character for each byte, into printable text. */
export function labelText(label: string): string {
  return textOf(Buffer.from(label, 'latin1'), Infinity);
}
