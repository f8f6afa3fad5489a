import { LOCK_ACQUIRE, LOCK_RELEASE } from '../../../protocol/commands/index.js';
import { badArgument, SiderError } from '../../../protocol/errors.js';
import type { Item } from '../../../protocol/wire/items.js';
import { lockType } from '../../commands/lock.js';
import { clientNameOf } from '../../engine/session.js';
import type { WaitingClient } from '../../engine/waiters.js';
import type { EntrySandbox } from './entry-sandbox.js';
import { holderOf, MAX_TICKETS } from './lock-queue.js';
import { type Operation, type Outcome, runOperation } from './operation.js';

/** `AttemptInput` explains these. */
interface LockInput {
  readonly operations: readonly Operation[];
  readonly blocked: ReadonlySet<Operation> | undefined;
  readonly fullError: SiderError | undefined;
  readonly holdMs: number;
}

/**
 * Runs the operations on a lock, and adds each reply to `outcomes`. One that has to wait joins the lock's queue, and is
 * tried again whenever it is first there. Returns whether the next waiter is on another node.
 */
export function runWithWaiters(
  sandbox: EntrySandbox,
  { operations, blocked = new Set(), fullError, holdMs }: LockInput,
  localMs: number,
  outcomes: Outcome[],
): boolean {
  const { waiters: queue, nowMs } = sandbox;
  const isHeldBack = holdMs > 0 && sandbox.mayOverwrite && (sandbox.stored?.type ?? lockType) === lockType;
  /** This node's waiters, by holder. */
  const waiting = new Map<number, Operation>();
  const isWaiting = (operation: Operation): boolean => waiting.get(holderOf(operation.request)) === operation;

  const clientOf = ({ pending }: Operation): WaitingClient => ({
    name: clientNameOf(pending!.session),
    sinceMs: nowMs - (localMs - pending!.arrivedMs),
  });

  /** A cancelled request does not run. One that has timed out gets a last try. */
  const replyTo = (operation: Operation): Item | undefined => {
    const interruptReply = operation.pending?.interruptReply;
    if (interruptReply instanceof SiderError) return interruptReply;
    const isAcquire = operation.request.command === LOCK_ACQUIRE;
    const isOld = isAcquire && isWaiting(operation);
    if (isHeldBack && isAcquire && (isOld || queue.tickets.length < MAX_TICKETS)) return interruptReply;
    const reply = runOperation(sandbox, operation, localMs, isOld ? undefined : fullError);
    return reply === undefined ? interruptReply : reply;
  };

  /** Returns false if the operation has to wait. */
  const run = (operation: Operation): boolean => {
    const holder = holderOf(operation.request);
    let reply = replyTo(operation);
    if (reply === undefined && (waiting.get(holder) ?? operation) !== operation)
      reply = badArgument('this holder is waiting for the lock already');
    if (reply === undefined) {
      waiting.set(holder, operation);
      queue.join(holder, clientOf(operation), nowMs);
      return false;
    }
    outcomes.push({ operation, reply });
    // A request with no wait has only been held back. Its client does not know that, and gives it up with a release.
    const heldBack = operation.request.command === LOCK_RELEASE ? waiting.get(holder) : undefined;
    const isGivenUp = heldBack?.request.number(LOCK_ACQUIRE.slot.wait) === 0;
    if (isGivenUp) outcomes.push({ operation: heldBack, reply: null });
    if (isGivenUp || (operation.request.command === LOCK_ACQUIRE && isWaiting(operation))) {
      waiting.delete(holder);
      queue.leave(holder);
    }
    return true;
  };
  const serveQueue = (): void => {
    while (waiting.size > 0) {
      const first = waiting.get(queue.tickets[0]!.holder);
      if (first === undefined || !run(first)) return;
    }
  };

  if (blocked.size + queue.tickets.length > 0) {
    for (const operation of blocked) waiting.set(holderOf(operation.request), operation);
    queue.renew(new Map([...waiting].map(([holder, operation]) => [holder, clientOf(operation)])), nowMs);
    for (const operation of blocked)
      if (operation.pending!.interruptReply instanceof SiderError) run(operation);
    serveQueue();
    for (const operation of blocked) {
      const hasTimedOut = operation.pending!.interruptReply !== undefined && isWaiting(operation);
      if (hasTimedOut && run(operation)) serveQueue();
    }
  }
  for (const operation of operations) if (run(operation)) serveQueue();
  return queue.tickets.length > 0 && !waiting.has(queue.tickets[0]!.holder);
}
