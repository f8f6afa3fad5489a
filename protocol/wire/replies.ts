// The content of version 2 replies after the id, by content type:
//
//   OK, NIL      nothing
//   BYTES        u32 length, bytes
//   INTEGER      i64
//   LIST, PUSH   u32 count, then each item as a u8 type and the content of that type
//   ERROR        u32 length, code, u32 length, message
//
// Readers ignore whatever follows, so that a reply can gain fields.
import { type ErrorCode, SiderError } from '../errors.js';
import { printable } from '../quote.js';
import type { FieldReader } from './field-reader.js';
import { BYTES, ERROR, INTEGER, LIST, NIL, OK } from './frame.js';

/** A decoded reply: `true` is ok and `null` is nil. Only a batch has errors among its items. */
export type Reply = true | null | Buffer | number | SiderError | Reply[];

const MAX_DEPTH = 8;

export function readReply(type: number, content: FieldReader, depth = 0): Reply {
  switch (type) {
    case OK:
      return true;
    case NIL:
      return null;
    case BYTES:
      return content.buffer('value');
    case INTEGER:
      return content.int64('integer');
    case LIST:
      return readItems(content, depth);
    case ERROR:
      return readError(content);
    default:
      throw unexpectedReply(type);
  }
}

export function readItems(content: FieldReader, depth = 0): Reply[] {
  if (depth === MAX_DEPTH) throw new SiderError('BAD_REPLY', `lists are nested over ${MAX_DEPTH} deep`);
  const items: Reply[] = [];
  for (let left = content.uint32('item count'); left > 0; left--) {
    items.push(readReply(content.uint8('item type'), content, depth + 1));
  }
  return items;
}

export function readError(content: FieldReader): SiderError {
  const code = printable(content.text('error code')) as ErrorCode;
  return new SiderError(code, printable(content.text('error message')));
}

export function unexpectedReply(type: number): SiderError {
  return new SiderError('BAD_REPLY', `a reply of type ${type} was not expected`);
}

/** Reads a list in which names and integers alternate. It skips a pair whose value is not an integer. */
export function namedNumbers(items: readonly Reply[]): [string, number][] {
  const pairs: [string, number][] = [];
  for (let i = 0; i < items.length; i += 2) {
    const [name, value] = [items[i], items[i + 1]];
    if (Buffer.isBuffer(name) && typeof value === 'number') pairs.push([name.toString(), value]);
  }
  return pairs;
}

/** Reads a list in which names and values alternate. */
export function namedItems(items: readonly Reply[]): Map<string, Reply> {
  return new Map(
    items.flatMap((name, at) => (at % 2 === 0 ? [[(name as Buffer).toString(), items[at + 1] ?? null]] : [])),
  );
}
