import { type ErrorCode, SiderError } from '../../errors.js';
import { latin1At } from '../../wire/bytes.js';
import { type Item, NULL_ARRAY, SimpleString } from '../../wire/items.js';
import { MAX_REPLY_BYTES } from '../../wire/reply-bounds.js';
import { parseInt64 } from '../args.js';
import { RedisError } from '../errors.js';

const [CR, LF] = [0x0d, 0x0a];
const MAX_LINE_BYTES = 64 * 1024;
const MAX_BULK_BYTES = 512 * 1024 * 1024;
const MAX_DEPTH = 8;
/** Bounds memory, because each item is an object on the heap until the reply has been passed on. */
const MAX_ITEMS = 2_000_000;

const TOO_LARGE = new SiderError(
  'TOO_LARGE',
  `the reply has over ${MAX_ITEMS} items or ${MAX_REPLY_BYTES} bytes; ask for less at a time`,
);
const CODES: Partial<Record<string, ErrorCode>> = { WRONGTYPE: 'WRONG_TYPE', OOM: 'OUT_OF_MEMORY' };

interface OpenList {
  readonly items: Item[];
  readonly isPush: boolean;
  left: number;
}

/** Parses Redis's replies: RESP2, and the parts of RESP3 that a subscriber receives. A map becomes a flat list. */
export class ReplyParser {
  readonly #onReply: (reply: Item, isPush: boolean) => void;
  readonly #openLists: OpenList[] = [];
  /** The input that has not been parsed yet. Parsing resumes only when it is `#needed` bytes long. */
  #chunks: Buffer[] = [];
  #length = 0;
  #needed = 0;
  /** The size of the current reply so far. */
  #itemCount = 0;
  #bulkBytes = 0;

  constructor(onReply: (reply: Item, isPush: boolean) => void) {
    this.#onReply = onReply;
  }

  /** Bulk strings in the replies are views of the chunks, not copies. Throws if the stream is not RESP. */
  push(chunk: Buffer): void {
    this.#chunks.push(chunk);
    this.#length += chunk.length;
    if (this.#length < this.#needed) return;
    const bytes = this.#chunks.length === 1 ? chunk : Buffer.concat(this.#chunks);
    let at = 0;
    for (let size; at + (size = this.#read(bytes, at)) <= bytes.length;) at += size;
    this.#length = bytes.length - at;
    this.#chunks = this.#length > 0 ? [bytes.subarray(at)] : [];
  }

  /**
   * Parses one item or list header, and returns its size. If it has not all arrived, returns the least size
   * that it can have.
   */
  #read(bytes: Buffer, start: number): number {
    let end = start;
    while (end < bytes.length && bytes[end] !== LF) if (++end - start > MAX_LINE_BYTES) throw malformed();
    const size = (this.#needed = end + 1 - start);
    if (end === bytes.length) return size;
    if (bytes[--end] !== CR || end <= start) throw malformed();
    const typeChar = String.fromCharCode(bytes[start]!);
    if (typeChar === '+' || typeChar === '-' || typeChar === '_') {
      this.#add(simpleItem(typeChar, latin1At(bytes, start + 1, end)));
      return size;
    }
    const number = parseInt64(bytes, start + 1, end);
    if (
      number === undefined ||
      !':$*>%'.includes(typeChar) ||
      (typeChar !== ':' && (number < -1 || number > MAX_BULK_BYTES))
    )
      throw malformed();
    const count = Number(number);
    if (typeChar === ':') this.#add(number);
    else if (count === -1) this.#add(typeChar === '$' ? null : NULL_ARRAY);
    else if (typeChar !== '$') this.#begin(typeChar === '%' ? 2 * count : count, typeChar === '>');
    else {
      if (start + (this.#needed = size + count + 2) > bytes.length) return this.#needed;
      this.#bulkBytes += count;
      this.#add(bytes.subarray(start + size, start + size + count));
      return size + count + 2;
    }
    return size;
  }

  #begin(count: number, isPush: boolean): void {
    if (count === 0) return this.#add([]);
    if (this.#openLists.push({ items: [], left: count, isPush }) > MAX_DEPTH) throw malformed();
  }

  #add(first: Item): void {
    const isTooLarge = ++this.#itemCount > MAX_ITEMS || this.#bulkBytes > MAX_REPLY_BYTES;
    let item = first;
    let isPush = false;
    for (let list; (list = this.#openLists.at(-1)) !== undefined; this.#openLists.pop()) {
      if (!isTooLarge) list.items.push(item);
      if (--list.left > 0) return;
      ({ items: item, isPush } = list);
    }
    this.#itemCount = this.#bulkBytes = 0;
    this.#onReply(isTooLarge ? TOO_LARGE : item, isPush);
  }
}

function simpleItem(typeChar: string, text: string): Item {
  if (typeChar === '-') return new RedisError(CODES[text.split(' ')[0]!] ?? 'BAD_ARGUMENT', text);
  return typeChar === '_' ? null : text === 'OK' || new SimpleString(text);
}

function malformed(): SiderError {
  return new SiderError('BAD_REPLY', 'what answers there does not speak RESP');
}
