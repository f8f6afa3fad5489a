import type { SiderError } from '../../protocol/errors.js';
import type { Item } from '../../protocol/items.js';
import type { Request, Upcoming } from '../../protocol/request.js';
import type { LimitTraffic } from '../monitor/limit-traffic.js';
import type { Facts } from './facts.js';

/**
 * A connection as an engine sees it: where its replies go. Each request gets exactly one, now or later,
 * under the request's id, and in order unless it waits. Bytes are copied before a method returns.
 */
export interface Session {
  /** Set on one that only gathers the replies of another, whose subscriptions those of its commands are. */
  readonly owner?: Session;
  /** Who is on the connection. */
  readonly peer?: { readonly name: string; readonly address: string };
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
  charge(count: 1 | -1, bytes: number): void;
  /** The engine takes its requests again, after `execute` has given false. */
  resume(): void;
}

const nothing = (): void => {};

/** For commands whose replies nobody reads. */
export const NOBODY: Session = {
  ok: nothing,
  nil: nothing,
  bytes: nothing,
  integer: nothing,
  item: nothing,
  integers: nothing,
  error: nothing,
  push: nothing,
  charge: nothing,
  resume: nothing,
};

/** Output that waits for the journal. */
export interface Held {
  /** With an error, the writes that it acknowledges were not stored. */
  release(error: SiderError | undefined): void;
}

/** While a write is pending, nothing may be sent to any client. */
export interface Gate {
  readonly isPending: boolean;
  /** It is released at the end of this turn of the loop. */
  hold(held: Held): void;
  /** Releases now. */
  commit(): void;
}

export const NO_GATE: Gate = { isPending: false, hold: nothing, commit: nothing };

/** Who is connected, through any door. */
export interface Roll {
  readonly size: number;
  readonly maxClients: number;
  /** Of all connections since the start. */
  readonly requests: number;
  rows(): Item[];
}

/** What a door talks to. */
export interface Engine {
  readonly gate: Gate;
  readonly traffic: LimitTraffic;
  facts(): Facts;
  /** Comes before a run of `execute` calls, which then share one reading of the clock. */
  beginBatch(): void;
  /** Lets it prepare for them. */
  expect(coming: Upcoming): void;
  /**
   * Never throws: a failure is a reply. The request is the caller's again when this returns.
   * False if the session should send no more until it is resumed.
   */
  execute(request: Request, session: Session): boolean;
  /** For a reply of the door's own: runs `work` once the session's earlier requests have theirs. Gives what `execute` does. */
  inTurn(session: Session, work: () => void): boolean;
  /** The session will send no more. Its waiting commands are answered with `reason`, and `done` follows its last reply. */
  leave(session: Session, reason: SiderError, done: () => void): void;
  /** Loads what is stored, or finds Redis. */
  open(): Promise<void>;
  close(): Promise<void>;
}
