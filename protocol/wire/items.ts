// The items that a reply is made of. Version 2 has fewer types than RESP, so it writes each item as the nearest
// type that it has.
import { SiderError } from '../errors.js';
import { FrameWriter } from './frame-writer.js';
import { BYTES, ERROR, INTEGER, LIST, NIL, OK } from './frame.js';
import { MAX_VALUE_BYTES } from './size-bounds.js';

/** The most that one reply may hold: the largest value, and a little more. */
export const MAX_REPLY_BYTES = MAX_VALUE_BYTES + 64 * 1024;

/** `true` is ok and `null` is nil. Text is written as UTF-8. */
export type Item =
  | true
  | null
  | Uint8Array
  | string
  | number
  | bigint
  | readonly Item[]
  | SimpleString
  | MapItem
  | ByteList
  | SiderError
  | typeof NULL_ARRAY;

/** Nil where a list was expected. RESP2 encodes it differently from nil where a value was expected. */
export const NULL_ARRAY = Symbol('no list');

/** A status reply such as `PONG`, which RESP sends as a simple string. */
export class SimpleString {
  readonly text: string;

  constructor(text: string) {
    this.text = text;
  }
}

/**
 * RESP3 sends this as a map. The other protocols send a list in which names and values alternate or, with
 * `isNested`, a list of pairs.
 */
export class MapItem {
  readonly pairs: readonly (readonly [Item, Item])[];
  readonly isNested: boolean;

  constructor(pairs: MapItem['pairs'], isNested = false) {
    this.pairs = pairs;
    this.isNested = isNested;
  }

  get list(): readonly Item[] {
    return this.isNested ? this.pairs : this.pairs.flatMap((pair) => [pair[0], pair[1]]);
  }
}

/** A list of values and nils, packed in version 2's encoding, so that a million items are not a million objects. */
export class ByteList {
  count = 0;
  /** Whether names and values alternate in it. */
  readonly isMap: boolean;
  readonly packed = new FrameWriter();

  constructor(isMap = false) {
    this.isMap = isMap;
  }

  readonly add = (bytes: Uint8Array, start: number, end: number): void => {
    checkReplySize(this.packed.length + end - start);
    this.packed.uint8(BYTES);
    this.packed.uint32(end - start);
    this.packed.raw(bytes, start, end);
    this.count++;
  };

  addNil(): void {
    this.packed.uint8(NIL);
    this.count++;
  }
}

export function checkReplySize(bytes: number): void {
  if (bytes <= MAX_REPLY_BYTES) return;
  throw new SiderError(
    'TOO_LARGE',
    `the reply would be over ${MAX_REPLY_BYTES} bytes; ask for less at a time`,
  );
}

export function typeOfItem(item: Item): number {
  if (item === true) return OK;
  if (item === null || item === NULL_ARRAY) return NIL;
  if (typeof item === 'number') return INTEGER;
  if (typeof item === 'bigint') return Number.isSafeInteger(Number(item)) ? INTEGER : BYTES;
  if (typeof item === 'string' || item instanceof Uint8Array || item instanceof SimpleString) return BYTES;
  return item instanceof SiderError ? ERROR : LIST;
}

/** Writes an item's content in version 2's encoding. The caller has already written its type. */
export function writeItem(writer: FrameWriter, item: Item): void {
  if (item === true || item === null || item === NULL_ARRAY) return;
  if (typeof item === 'number') return writer.int64(item);
  if (typeof item === 'bigint')
    return writeItem(writer, typeOfItem(item) === INTEGER ? Number(item) : `${item}`);
  if (typeof item === 'string' || item instanceof Uint8Array) return void writer.sized(4, item);
  if (item instanceof SimpleString) return writeItem(writer, item.text);
  if (item instanceof MapItem) return writeItem(writer, item.list);
  if (item instanceof SiderError) {
    writer.sized(4, item.code);
    writer.sized(4, item.message);
  } else if (item instanceof ByteList) {
    writer.uint32(item.count);
    writer.raw(item.packed.bytes, 0, item.packed.length);
  } else {
    writer.uint32(item.length);
    for (const each of item) {
      writer.uint8(typeOfItem(each));
      if (typeof each === 'number') writer.int64(each);
      else writeItem(writer, each);
    }
  }
}
