import type { SiderError } from '../../protocol/errors.js';
import type { Item } from '../../protocol/wire/items.js';
import { DEFAULT_USER, type User } from '../access/user.js';

/** Who has sent a request. The name has one character for each byte. */
export interface Caller {
  readonly name: string;
  readonly address: string;
  readonly user: User;
}

/**
 * A connection as an engine sees it: the destination of its replies. Each request gets exactly one reply, now or
 * later, under the request's id. Replies are in order, except those of commands that wait. Each method copies the
 * bytes that it is given before it returns.
 */
export interface Session {
  /** Set if this session only collects replies for another one. Subscriptions then belong to that other session. */
  readonly owner?: Session;
  /** Absent if the server itself runs the command, as when it replays the journal. */
  readonly client?: Caller | undefined;
  ok(id: number): void;
  nil(id: number): void;
  bytes(id: number, bytes: Buffer, start: number, end: number): void;
  integer(id: number, value: number): void;
  /** Sends a reply of any kind. The item must own its bytes, because a batch keeps it until the batch ends. */
  item(id: number, item: Item): void;
  /** Sends a list of integers, which ASCII text may end. It is faster than `item`, for commands on the hot path. */
  integers(id: number, values: Float64Array, last?: string): void;
  error(id: number, error: SiderError): void;
  /** Sends a push: a message that the client did not ask for. */
  push(topic: string, items: readonly Item[]): void;
  /**
   * Reports that the session has gained (1) or lost (-1) a waiting command that takes about `bytes` of the heap. With
   * a `kind` it is a subscription, or extra memory of a waiting command that is reported by itself.
   */
  trackWait(count: 1 | -1, bytes: number, kind?: 'subscription' | 'extra'): void;
  /** Throws if the heap has no room for a wait or a subscription of this size. */
  readonly checkHeap?: ((bytes: number) => void) | undefined;
  /** Tells the session that it may send requests again, after `execute` has returned false. */
  resume(): void;
}

export function callerOf(session: Session): Caller | undefined {
  return session.client ?? session.owner?.client;
}

/** The server's own work has every right. */
export function userOf(session: Session): User {
  return callerOf(session)?.user ?? DEFAULT_USER;
}

/** Returns the client's name, or else its address, with one character for each byte. */
export function clientNameOf(session: Session): string {
  const { name = '', address = '' } = callerOf(session) ?? {};
  return name || address;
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
