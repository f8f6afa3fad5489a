import { SiderError } from '../../protocol/errors.js';
import { ByteList, checkReplySize, type Item, MapItem, MAX_REPLY_BYTES } from '../../protocol/wire/items.js';
import type { Session } from './session.js';

/** The overhead that is counted for each item, in addition to its bytes. */
const ITEM_BYTES = 64;

function sizeOf(item: Item): number {
  if (typeof item === 'string' || item instanceof Uint8Array) return ITEM_BYTES + item.length;
  if (item instanceof ByteList) return ITEM_BYTES + item.packed.length;
  if (item instanceof MapItem) return sizeOf(item.pairs);
  return Array.isArray(item)
    ? (item as Item[]).reduce<number>((sum, each) => sum + sizeOf(each), ITEM_BYTES)
    : ITEM_BYTES;
}

/** A session that passes each reply to a callback, as an item that stays valid after the command has ended. */
export class ReplyCollector implements Session {
  readonly owner: Session | undefined;
  readonly #onReply: (item: Item) => void;
  #bytes = 0;

  constructor(onReply: (item: Item) => void, owner?: Session) {
    this.owner = owner;
    this.#onReply = onReply;
  }

  ok(): void {
    this.#onReply(true);
  }

  nil(): void {
    this.#onReply(null);
  }

  bytes(id: number, bytes: Buffer, start: number, end: number): void {
    checkReplySize(this.#bytes + end - start);
    this.item(id, Buffer.from(bytes.subarray(start, end)));
  }

  integer(_id: number, value: number): void {
    this.#onReply(value);
  }

  integers(_id: number, values: Float64Array): void {
    const items: number[] = [];
    for (let index = 0; index < values.length; index++) items.push(values[index]!);
    this.#onReply(items);
  }

  /**
   * A reply that is too large is replaced by an error. This does not throw, because the command may already have
   * made its change.
   */
  item(_id: number, item: Item): void {
    const bytes = this.#bytes + sizeOf(item);
    if (bytes > MAX_REPLY_BYTES)
      return this.#onReply(
        new SiderError(
          'TOO_LARGE',
          `the replies together are over ${MAX_REPLY_BYTES} bytes, so this one is left out`,
        ),
      );
    this.#bytes = bytes;
    this.#onReply(item);
  }

  error(_id: number, error: SiderError): void {
    this.#onReply(error);
  }

  push(): void {}

  trackWait(): void {}

  resume(): void {}
}
