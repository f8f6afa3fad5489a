import type { SiderError } from '../../protocol/errors.js';
import type { Item } from '../../protocol/wire/items.js';

/**
 * A connection as an engine sees it: where its replies go. Each request gets exactly one, now or later,
 * under the request's id, and in order unless it waits. Bytes are copied before a method returns.
 */
export interface Session {
  /** Set on one that only gathers the replies of another, whose subscriptions those of its commands are. */
  readonly owner?: Session;
  /** Who is on the connection. */
  readonly client?: { readonly name: string; readonly address: string };
  ok(id: number): void;
  nil(id: number): void;
  bytes(id: number, bytes: Buffer, start: number, end: number): void;
  integer(id: number, value: number): void;
  /** Any reply. Bytes in it must be its own, since a batch keeps it until its end. */
  item(id: number, item: Item): void;
  /** A list of them, for a hot command. */
  integers(id: number, values: Float64Array): void;
  error(id: number, error: SiderError): void;
  /** Tells the client something that it did not ask for. */
  push(topic: string, items: readonly Item[]): void;
  /** The engine keeps one more, or one fewer, waiting command or subscription for it, of about this size. */
  trackWait(count: 1 | -1, bytes: number): void;
  /** The engine takes its requests again, after `execute` has given false. */
  resume(): void;
}

const noop = (): void => {};

/** For commands whose replies nobody reads. */
export const NULL_SESSION: Session = {
  ok: noop,
  nil: noop,
  bytes: noop,
  integer: noop,
  item: noop,
  integers: noop,
  error: noop,
  push: noop,
  trackWait: noop,
  resume: noop,
};
