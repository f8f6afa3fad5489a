import type { Item } from '../../protocol/wire/items.js';
import type { Request } from '../../protocol/wire/request.js';
import type { Session } from '../engine/session.js';

/** A client's request while a node works on it. Whoever is given one must end it with `finish`. */
export interface PendingRequest {
  readonly request: Request;
  readonly session: Session;
  readonly arrivedMs: number;
  readonly state: 'queued' | 'running' | 'blocked' | 'done';
  /** Set when a blocked request must stop waiting: its timeout reply, or the error that cancelled it. */
  readonly interruptReply: Item | undefined;
  /** Whether its connection is closing. */
  readonly hasSessionEnded: boolean;
  /** Throws if its connection may not have one more blocked request. */
  checkMayBlock(): void;
  /** Lets the connection's later requests go ahead. `onInterrupt` runs once `interruptReply` is set. */
  block(waitMs: number, timeoutReply: Item, onInterrupt: () => void): void;
  finish(reply: Item): void;
}
