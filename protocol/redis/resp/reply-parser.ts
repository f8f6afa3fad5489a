import { type ErrorCode, SiderError } from '../../errors.js';
import { isBytes, latin1At } from '../../wire/bytes.js';
import { ByteList, type Item, NULL_ARRAY, SimpleString } from '../../wire/items.js';
import {
  MAX_REPLY_BYTES,
  replyBounds,
  replyOverHeapShare,
  replyTooLarge,
  withoutReplyBounds,
} from '../../wire/reply-bounds.js';
import { parseInt64 } from '../args.js';
import { RedisError } from '../errors.js';

const [CR, LF] = [0x0d, 0x0a];
const MAX_LINE_BYTES = 64 * 1024;
const MAX_BULK_BYTES = 512 * 1024 * 1024;
const MAX_DEPTH = 8;
/** What an item that is not packed takes on the V8 heap, and what a key of SCAN comes to once it is read as text. */
const ITEM_HEAP_BYTES = 120;
const [NAME_HEAP_BYTES, NAME_COPIES] = [600, 3];

const CODES: Partial<Record<string, ErrorCode>> = { WRONGTYPE: 'WRONG_TYPE', OOM: 'OUT_OF_MEMORY' };

/**
 * How a reply is kept. A number is the depth at which its lists are packed as a `ByteList`, where 0 is the reply
 * itself, and `map` is a packed list of names and values. With `names`, the caller will read every string as text.
 *
 * The last two cannot be asked for again, so no other reply in a transaction takes their room. `popped` is a packed list
 * whose size was checked before the pop, and `write` is the reply of any other write.
 */
export type ReplyForm = number | 'map' | 'names' | 'popped' | 'write' | undefined;
/** For EXEC, the form of each command's reply. One that passes a bound becomes an error, and the others are kept. */
export type ReplyForms = ReplyForm | readonly ReplyForm[];

interface OpenList {
  readonly items: Item[];
  readonly isPush: boolean;
  left: number;
}

/** A list that is being packed. It becomes an error if it passes the bound, and the rest of it is then skipped. */
interface Packing {
  list: ByteList | SiderError;
  readonly isPopped: boolean;
  /** How many items it still lacks, at any depth. */
  left: number;
}

/** Parses Redis's replies: RESP2, and the parts of RESP3 that a subscriber receives. A map becomes a flat list. */
export class ReplyParser {
  readonly #onReply: (reply: Item, isPush: boolean) => void;
  readonly #nextForm: () => ReplyForms;
  readonly #openLists: OpenList[] = [];
  /** The input that has not been parsed yet. Parsing resumes only when it is `#needed` bytes long. */
  #chunks: Buffer[] = [];
  #length = 0;
  #needed = 0;
  #packing: Packing | undefined = undefined;
  /** The size of the current reply so far: on the heap, in its other strings, and in its packed lists. */
  #heapBytes = 0;
  #bulkBytes = 0;
  #packedBytes = 0;
  /** The strings of its writes, which `#bulkBytes` leaves out. */
  #writeBytes = 0;
  /** The replies that are left out of it share one error, since there may be very many. */
  #refusal: SiderError | undefined = undefined;

  /** `nextForm` returns the form of the reply that is being read. */
  constructor(onReply: (reply: Item, isPush: boolean) => void, nextForm: () => ReplyForms = () => undefined) {
    this.#onReply = onReply;
    this.#nextForm = nextForm;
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
      this.#addBulk(bytes, start + size, start + size + count);
      return size + count + 2;
    }
    return size;
  }

  #begin(count: number, isPush: boolean): void {
    if (this.#packing !== undefined) return this.#pack(count, (list) => list.beginList(count));
    const forms = isPush ? undefined : this.#nextForm();
    const form = this.#formIn(forms);
    const depth = this.#openLists.length - (typeof forms === 'object' ? 1 : 0);
    const isPacked = depth === (form === 'map' || form === 'popped' ? 0 : form);
    if (count === 0) this.#add(isPacked && form === 'map' ? new ByteList(true) : []);
    else if (isPacked)
      this.#packing = { list: new ByteList(form === 'map'), isPopped: form === 'popped', left: count };
    else if (this.#openLists.push({ items: [], left: count, isPush }) > MAX_DEPTH) throw malformed();
  }

  /** Returns the form of the command whose reply is being read. */
  #formIn(forms: ReplyForms): ReplyForm {
    const outer = this.#openLists[0];
    return typeof forms === 'object' ? outer && forms[outer.items.length] : forms;
  }

  #addBulk(bytes: Buffer, start: number, end: number): void {
    if (this.#packing !== undefined) return this.#pack(0, (list) => list.add(bytes, start, end));
    const form = this.#openLists.length > 0 ? this.#formIn(this.#nextForm()) : undefined;
    if (form === 'write') this.#writeBytes += end - start;
    else this.#bulkBytes += end - start;
    if (form === 'names') this.#heapBytes += NAME_HEAP_BYTES + NAME_COPIES * (end - start);
    this.#add(bytes.subarray(start, end));
  }

  /** Adds one item to the list that is being packed. If it is a list, `nested` more items belong to it. */
  #pack(nested: number, add: (list: ByteList) => void): void {
    const packing = this.#packing!;
    try {
      const { list } = packing;
      if (packing.isPopped) withoutReplyBounds(() => add(list as ByteList));
      else if (list instanceof ByteList) {
        add(list);
        if (this.#packedBytes + list.sentBytes > replyBounds().maxBytes) throw replyTooLarge();
      }
    } catch (error) {
      if (!(error instanceof SiderError) || error.code !== 'TOO_LARGE') throw error;
      packing.list = error;
    }
    if ((packing.left += nested - 1) > 0) return;
    this.#packing = undefined;
    if (packing.list instanceof ByteList) this.#packedBytes += packing.list.sentBytes;
    this.#heapBytes += 4 * ITEM_HEAP_BYTES;
    this.#add(packing.list);
  }

  #add(first: Item): void {
    if (this.#packing !== undefined) return this.#pack(0, (list) => packScalar(list, first));
    this.#heapBytes += ITEM_HEAP_BYTES;
    const forms = this.#openLists[0]?.isPush === false ? this.#nextForm() : undefined;
    const transaction = typeof forms === 'object' ? this.#openLists[0] : undefined;
    const refusal = this.#refusalFor(this.#formIn(forms));
    let item = first;
    let isPush = false;
    for (let list; (list = this.#openLists.at(-1)) !== undefined; this.#openLists.pop()) {
      if (refusal === undefined) list.items.push(item);
      else if (list === transaction) list.items.push(isBytes(item) || Array.isArray(item) ? refusal : item);
      if (--list.left > 0) return;
      ({ items: item, isPush } = list);
    }
    this.#heapBytes = this.#bulkBytes = this.#packedBytes = this.#writeBytes = 0;
    this.#refusal = undefined;
    this.#onReply(transaction === undefined ? (refusal ?? item) : item, isPush);
  }

  /** Returns an error if the reply has no room left for items of this form. */
  #refusalFor(form: ReplyForm): SiderError | undefined {
    const isWrite = form === 'write' || form === 'popped';
    if ((isWrite ? this.#writeBytes : this.#bulkBytes) > MAX_REPLY_BYTES)
      return (this.#refusal ??= replyTooLarge());
    if (isWrite || this.#heapBytes <= replyBounds().maxHeapBytes) return undefined;
    return (this.#refusal ??= replyOverHeapShare());
  }
}

function packScalar(list: ByteList, item: Item): void {
  if (item === null) list.addNil();
  else if (typeof item === 'number') list.addInteger(item);
  else throw malformed();
}

function simpleItem(typeChar: string, text: string): Item {
  if (typeChar === '-') return new RedisError(CODES[text.split(' ')[0]!] ?? 'BAD_ARGUMENT', text);
  return typeChar === '_' ? null : text === 'OK' || new SimpleString(text);
}

function malformed(): SiderError {
  return new SiderError('BAD_REPLY', 'what answers there does not speak RESP');
}
