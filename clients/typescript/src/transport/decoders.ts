// Decoders, which convert a reply into a call's result, and throw if the reply has an unexpected type.
import type { FieldReader } from '../../../../protocol/wire/field-reader.js';
import { BYTES, INTEGER, LIST, NIL, OK } from '../../../../protocol/wire/frame.js';
import { namedNumbers, readItems, unexpectedReply } from '../../../../protocol/wire/replies.js';
import type { Decoder } from './call.js';

export function asVoid(type: number): void {
  if (type !== OK) throw unexpectedReply(type);
}

/** Returns true for an OK reply, and false for nil. */
export function asIsOk(type: number): boolean {
  if (type !== NIL) asVoid(type);
  return type !== NIL;
}

/** Reads a list's header, and throws unless the list has at least `count` items. */
export function readListHeader(type: number, content: FieldReader, count: number): void {
  if (type !== LIST || content.uint32('item count') < count) throw unexpectedReply(type);
}

export function nextNumber(content: FieldReader): number {
  return asNumber(content.uint8('item type'), content);
}

export function asNumber(type: number, content: FieldReader): number {
  if (type !== INTEGER) throw unexpectedReply(type);
  return content.int64('integer');
}

export function asText(type: number, content: FieldReader): string | null {
  if (type === BYTES) return content.text('value');
  return type === NIL ? null : String(asNumber(type, content));
}

export function nextText(content: FieldReader): string {
  const type = content.uint8('item type');
  if (type !== BYTES) throw unexpectedReply(type);
  return content.text('value');
}

/** Returns the decoder of a list whose items all have one form. */
export function asList<Result>(asItem: Decoder<Result>): Decoder<Result[]> {
  return (type, content) => {
    if (type !== LIST) throw unexpectedReply(type);
    const items: Result[] = [];
    for (let left = content.uint32('item count'); left > 0; left--)
      items.push(asItem(content.uint8('item type'), content));
    return items;
  };
}

export function asBuffer(type: number, content: FieldReader): Buffer | null {
  if (type === BYTES) return content.buffer('value');
  return type === NIL ? null : Buffer.from(String(asNumber(type, content)));
}

export function asCounts(type: number, content: FieldReader): Record<string, number> {
  if (type !== LIST) throw unexpectedReply(type);
  return Object.fromEntries(namedNumbers(readItems(content)));
}

export function asBoolean(type: number, content: FieldReader): boolean {
  return asNumber(type, content) > 0;
}

/** Decodes the reply to PTTL, in which -2 means no entry and -1 means no expiry. */
export function asTtl(type: number, content: FieldReader): number | null {
  const ms = asNumber(type, content);
  return ms === -2 ? null : ms === -1 ? Infinity : ms;
}

export function asTextRecord(type: number, content: FieldReader): Record<string, string> {
  if (type !== LIST) throw unexpectedReply(type);
  const texts = (readItems(content) as Buffer[]).map(String);
  return Object.fromEntries(texts.flatMap((name, at) => (at % 2 === 0 ? [[name, texts[at + 1]!]] : [])));
}
