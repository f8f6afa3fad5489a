// The items that a reply is made of. Version 2 has fewer types than RESP, so it writes each item as the nearest
// type that it has.
import { SiderError } from '../errors.js';
import { isBytes } from './bytes.js';
import { FrameWriter } from './frame-writer.js';
import { BYTES, ERROR, INTEGER, LIST, NIL, OK } from './frame.js';
import { checkReplySize } from './reply-bounds.js';

export { checkReplySize };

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

/** RESP's framing of an item is at most this much longer than version 2's, for all but huge values. */
const RESP_EXTRA_BYTES = 4;

/**
 * A list of values, nils, integers and lists of those, packed in version 2's encoding. It lies outside the V8 heap, so
 * a million items are not a million objects. Adding to it throws once it passes the bound on a reply.
 */
export class ByteList {
  /** How many items it has, without those in nested lists. */
  count = 0;
  /** Whether names and values alternate in it. */
  readonly isMap: boolean;
  readonly packed = new FrameWriter();
  /** How many items it has at any depth, and how many more belong to the nested lists that have begun. */
  #total = 0;
  #nestedLeft = 0;

  constructor(isMap = false) {
    this.isMap = isMap;
  }

  /** An upper bound on its size in either protocol. */
  get sentBytes(): number {
    return this.packed.length + RESP_EXTRA_BYTES * this.#total;
  }

  readonly add = (bytes: Uint8Array, start: number, end: number): void => {
    this.#beginItem(BYTES, 4 + end - start);
    this.packed.uint32(end - start);
    this.packed.raw(bytes, start, end);
  };

  /** Adds text that has one character for each byte. */
  addLatin1(text: string): void {
    this.#beginItem(BYTES, 4 + text.length);
    this.packed.longLatin1(text);
  }

  addNil(): void {
    this.#beginItem(NIL, 0);
  }

  addInteger(value: number): void {
    this.#beginItem(INTEGER, 8);
    this.packed.int64(value);
  }

  /** Adds a nested list, which takes the next `count` items that are added. */
  beginList(count: number): void {
    this.#beginItem(LIST, 4);
    this.packed.uint32(count);
    this.#nestedLeft += count;
  }

  #beginItem(type: number, bytes: number): void {
    checkReplySize(this.sentBytes + 1 + RESP_EXTRA_BYTES + bytes);
    this.packed.uint8(type);
    this.#total++;
    if (this.#nestedLeft > 0) this.#nestedLeft--;
    else this.count++;
  }
}

export function typeOfItem(item: Item): number {
  if (item === true) return OK;
  if (item === null || item === NULL_ARRAY) return NIL;
  if (typeof item === 'number') return INTEGER;
  if (typeof item === 'bigint') return Number.isSafeInteger(Number(item)) ? INTEGER : BYTES;
  if (typeof item === 'string' || isBytes(item) || item instanceof SimpleString) return BYTES;
  return item instanceof SiderError ? ERROR : LIST;
}

/** Writes an item's content in version 2's encoding. The caller has already written its type. */
export function writeItem(writer: FrameWriter, item: Item): void {
  if (item === true || item === null || item === NULL_ARRAY) return;
  if (typeof item === 'number') return writer.int64(item);
  if (typeof item === 'bigint')
    return writeItem(writer, typeOfItem(item) === INTEGER ? Number(item) : `${item}`);
  if (typeof item === 'string' || isBytes(item)) return void writer.sized(4, item);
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
