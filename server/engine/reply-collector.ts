import type { SiderError } from '../../protocol/errors.js';
import type { Item } from '../../protocol/wire/items.js';
import { checkReplySize } from '../../protocol/wire/reply-bounds.js';
import type { Caller, Session } from './session.js';

/** A session that passes each reply to a callback, as an item that stays valid after the command has ended. */
export class ReplyCollector implements Session {
  readonly owner: Session | undefined;
  readonly client: Caller | undefined;
  readonly #onReply: (item: Item) => void;

  constructor(onReply: (item: Item) => void, owner?: Session, client?: Caller) {
    this.client = client;
    this.owner = owner;
    this.#onReply = onReply;
  }

  ok(): void {
    this.#onReply(true);
  }

  nil(): void {
    this.#onReply(null);
  }

  bytes(_id: number, bytes: Buffer, start: number, end: number): void {
    checkReplySize(end - start);
    this.#onReply(Buffer.from(bytes.subarray(start, end)));
  }

  integer(_id: number, value: number): void {
    this.#onReply(value);
  }

  integers(_id: number, values: Float64Array, last?: string): void {
    const items = new Array<Item>(values.length);
    for (let index = 0; index < values.length; index++) items[index] = values[index]!;
    if (last !== undefined) items.push(last);
    this.#onReply(items);
  }

  item(_id: number, item: Item): void {
    this.#onReply(item);
  }

  error(_id: number, error: SiderError): void {
    this.#onReply(error);
  }

  push(): void {}

  trackWait(): void {}

  resume(): void {}
}
