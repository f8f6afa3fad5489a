import { SiderError } from '../../protocol/errors.js';
import { ByteList, checkReplySize, type Item, Keyed, MAX_REPLY_BYTES } from '../../protocol/wire/items.js';
import type { Session } from './session.js';

/** What is counted for an item beside its bytes. */
const ITEM_BYTES = 64;

function sizeOf(item: Item): number {
  if (typeof item === 'string' || item instanceof Uint8Array) return ITEM_BYTES + item.length;
  if (item instanceof ByteList) return ITEM_BYTES + item.packed.length;
  if (item instanceof Keyed) return sizeOf(item.pairs);
  return Array.isArray(item)
    ? (item as Item[]).reduce<number>((sum, each) => sum + sizeOf(each), ITEM_BYTES)
    : ITEM_BYTES;
}

/** A session that turns each reply into an item of its own, which outlasts the command. */
export class Collector implements Session {
  readonly owner: Session | undefined;
  readonly #take: (item: Item) => void;
  #bytes = 0;

  constructor(take: (item: Item) => void, owner?: Session) {
    this.owner = owner;
    this.#take = take;
  }

  ok(): void {
    this.#take(true);
  }

  nil(): void {
    this.#take(null);
  }

  bytes(id: number, bytes: Buffer, start: number, end: number): void {
    checkReplySize(this.#bytes + end - start);
    this.item(id, Buffer.from(bytes.subarray(start, end)));
  }

  integer(_id: number, value: number): void {
    this.#take(value);
  }

  integers(_id: number, values: Float64Array): void {
    const items: number[] = [];
    for (let index = 0; index < values.length; index++) items.push(values[index]!);
    this.#take(items);
  }

  /** The command may have made its change by now, so one that is too large is replaced and not refused. */
  item(_id: number, item: Item): void {
    const bytes = this.#bytes + sizeOf(item);
    if (bytes > MAX_REPLY_BYTES)
      return this.#take(
        new SiderError(
          'TOO_LARGE',
          `the replies together are over ${MAX_REPLY_BYTES} bytes, so this one is left out`,
        ),
      );
    this.#bytes = bytes;
    this.#take(item);
  }

  error(_id: number, error: SiderError): void {
    this.#take(error);
  }

  push(): void {}

  charge(): void {}

  resume(): void {}
}
