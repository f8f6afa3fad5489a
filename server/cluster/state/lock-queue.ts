import { LOCK_ACQUIRE } from '../../../protocol/commands/index.js';
import { SiderError } from '../../../protocol/errors.js';
import type { Address, Request } from '../../../protocol/wire/request.js';
import type { Session } from '../../engine/session.js';
import type { BlockOptions, WaitingClient, WaitQueues } from '../../engine/waiters.js';
import type { Ticket } from './stored-state.js';

const TICKET_MS = 3000;
export const MAX_TICKETS = 10_000;

/** The queue of waiters for a lock, across all nodes, as one attempt sees it. */
export class LockQueue implements WaitQueues {
  tickets: Ticket[] = [];
  hasChanged = false;
  /** When the first waiter should try again, if it is on this node. */
  nextTryMs = Infinity;

  /** Starts another attempt. */
  reset(tickets: Ticket[] | undefined): void {
    this.tickets = tickets?.length ? tickets : [];
    this.hasChanged = false;
    this.nextTryMs = Infinity;
  }

  /**
   * Renews the tickets of this node's waiters, and drops the expired tickets of other nodes. A waiter of this
   * node that has lost its ticket goes to the back of the queue.
   */
  renew(holders: ReadonlyMap<number, WaitingClient>, nowMs: number): void {
    const missing = new Set(holders.keys());
    const kept = this.tickets.filter(({ holder, untilMs }) => missing.delete(holder) || untilMs > nowMs);
    this.hasChanged ||= kept.length < this.tickets.length;
    this.tickets = [
      ...kept,
      ...[...missing].map((holder) => ({ holder, untilMs: 0, ...holders.get(holder)! })),
    ];
    const own = this.tickets.filter(({ holder }) => holders.has(holder));
    if (own.every(({ untilMs }) => untilMs - nowMs > TICKET_MS * 0.75)) return;
    for (const ticket of own) ticket.untilMs = nowMs + TICKET_MS;
    this.hasChanged = true;
  }

  /** Adds a holder to the back of the queue, unless it is already queued. */
  join(holder: number, client: WaitingClient, nowMs: number): void {
    if (this.tickets.some((ticket) => ticket.holder === holder)) return;
    this.tickets.push({ holder, untilMs: nowMs + TICKET_MS, ...client });
    this.hasChanged = true;
  }

  leave(holder: number): void {
    const at = this.tickets.findIndex((ticket) => ticket.holder === holder);
    if (at === -1) return;
    this.tickets.splice(at, 1);
    this.hasChanged = true;
  }

  /**
   * Serves no waiter, and only returns whether nobody is ahead of the running command. `address` must be that
   * command's request.
   */
  wake(address: Address): boolean {
    return this.tickets.length === 0 || this.tickets[0]!.holder === holderOf(address as Request);
  }

  block(request: Request, _session: Session, { retry }: BlockOptions): void {
    // The command has just failed to get the lock, so `retry` only returns when to try again.
    if (this.wake(request)) this.nextTryMs = retry(request);
    else if (this.tickets.length >= MAX_TICKETS)
      throw new SiderError('TOO_MANY', `at most ${MAX_TICKETS} wait for one lock`);
  }

  countAt(): number {
    return this.tickets.length;
  }

  clientsAt(_address: Address, count: number): WaitingClient[] {
    return this.tickets.slice(0, count);
  }

  cancel(): void {}
}

export function holderOf(request: Request): number {
  return request.number(LOCK_ACQUIRE.slot.holder);
}
