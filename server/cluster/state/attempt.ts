import { LOCK_ACQUIRE } from '../../../protocol/commands/index.js';
import { badArgument, SiderError } from '../../../protocol/errors.js';
import type { BreakerView } from '../../../protocol/rules/breaker/view.js';
import { NO_BYTES } from '../../../protocol/wire/bytes.js';
import type { Item } from '../../../protocol/wire/items.js';
import type { Address, Request } from '../../../protocol/wire/request.js';
import type { Clock } from '../../../runtime/clock.js';
import { breakerType, updateBreaker } from '../../commands/breaker.js';
import type { Handler } from '../../commands/handler.js';
import type { NewEvent } from '../../engine/event.js';
import { clientNameOf, NULL_SESSION, type Session } from '../../engine/session.js';
import type { WaitingClient } from '../../engine/waiters.js';
import { ABSENT } from '../../keyspace/keyspace.js';
import type { PendingRequest } from '../pending-request.js';
import type { EntrySandbox } from './entry-sandbox.js';
import { holderOf } from './lock-queue.js';
import { packState, type StoredState, TOKEN_DIGITS, tokenDigits } from './stored-state.js';

/** One command on an entry: a client's request, or the node's own work. */
export interface Operation {
  readonly request: Request;
  /** If it is given, it runs in place of the command's handler. */
  readonly handler?: Handler;
  /** Set for a client's request. */
  readonly pending?: PendingRequest;
  /** Set for work that the node does on a client's behalf. */
  readonly session?: Session | undefined;
  readonly finish: (reply: Item) => void;
}

/** The result of running some operations on one state. It counts only once Redis has confirmed that state. */
export interface Attempt {
  /** The operations that have a reply, in order. Every other one is blocked on a lock. */
  readonly replies: Map<Operation, Item>;
  readonly isWrite: boolean;
  /** The packed state to store. It is empty if the entry is to be removed. */
  readonly state: Buffer;
  readonly before: StoredState | undefined;
  readonly after: StoredState | undefined;
  /** How many locks were granted. */
  readonly grants: number;
  /** How many takes of a limit were admitted and refused. */
  readonly takes: Readonly<EntrySandbox['takes']>;
  readonly events: readonly NewEvent[];
  /** When the lock's first lease ended before the attempt, and ends after it. 0 stands for no lease. */
  readonly lockEndsMs: readonly [before: number, after: number];
  readonly hasRevokedLeases: boolean;
  /** When the first waiter for the lock should try again, if it is on this node. */
  readonly nextTryMs: number;
  /** Whether the other nodes should recheck the entry. */
  readonly shouldNotify: boolean;
  /** Set if the entry is a breaker that this node's clients use. */
  readonly view: BreakerView | undefined;
}

/**
 * Runs the operations on the entry that the sandbox has loaded. One that is blocked on a lock is tried again whenever
 * it is first in the lock's queue.
 */
export function runAttempt(
  sandbox: EntrySandbox,
  address: Address,
  operations: readonly Operation[],
  blocked: ReadonlySet<Operation>,
  clock: Clock,
): Attempt {
  const { waiters: queue, nowMs, stored: before } = sandbox;
  const replies = new Map<Operation, Item>();
  /** This node's waiters, by holder. */
  const waiting = new Map<number, Operation>();

  const clientOf = ({ pending }: Operation): WaitingClient => ({
    name: clientNameOf(pending!.session),
    sinceMs: nowMs - (clock.now() - pending!.arrivedMs),
  });

  /** Returns false if the operation has to wait. */
  const run = (operation: Operation): boolean => {
    const { request, pending } = operation;
    sandbox.waitedMs = pending === undefined ? 0 : clock.now() - pending.arrivedMs;
    const interruptReply = pending?.interruptReply;
    // A cancelled request does not run. One that has timed out gets a last try.
    let reply =
      interruptReply instanceof SiderError
        ? interruptReply
        : sandbox.run(request, pending?.session ?? operation.session ?? NULL_SESSION, operation.handler);
    if (reply === undefined) reply = interruptReply;
    if (reply === undefined && (waiting.get(holderOf(request)) ?? operation) !== operation)
      reply = badArgument('this holder is waiting for the lock already');
    if (reply === undefined) {
      waiting.set(holderOf(request), operation);
      queue.join(holderOf(request), clientOf(operation), nowMs);
      return false;
    }
    replies.set(operation, reply);
    if (request.command === LOCK_ACQUIRE && waiting.get(holderOf(request)) === operation) {
      waiting.delete(holderOf(request));
      queue.leave(holderOf(request));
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
      const hasTimedOut = operation.pending!.interruptReply !== undefined && !replies.has(operation);
      if (hasTimedOut && run(operation)) serveQueue();
    }
  }
  for (const operation of operations) if (run(operation)) serveQueue();

  const view = sandbox.breakerClients.at(address) && viewAt(address, sandbox);
  const isWrite =
    (sandbox.hasChanged || queue.hasChanged || sandbox.events.length > 0) && sandbox.mayOverwrite;
  const after = isWrite ? sandbox.save(address) : before;
  const isNextWaiterElsewhere = isWrite && queue.tickets.length > 0 && !waiting.has(queue.tickets[0]!.holder);
  return {
    replies,
    isWrite,
    state: isWrite && after !== undefined ? packState(after) : NO_BYTES,
    before,
    after,
    grants: sandbox.grants,
    takes: sandbox.takes,
    events: sandbox.events,
    lockEndsMs: [sandbox.loadedLockEndsMs, isWrite ? sandbox.savedLockEndsMs : sandbox.loadedLockEndsMs],
    hasRevokedLeases: sandbox.hasRevokedLeases,
    nextTryMs: queue.nextTryMs,
    shouldNotify: sandbox.hasBreakerChanged || sandbox.hasRevokedLeases || isNextWaiterElsewhere,
    view,
  };
}

/** Puts the fencing tokens that Redis chose into the attempt's grants. Returns the state as Redis has stored it. */
export function assignTokens({ grants, replies, state }: Attempt, firstToken: number): Buffer {
  if (grants === 0) return state;
  for (const [{ request }, reply] of replies)
    if (request.command === LOCK_ACQUIRE && Array.isArray(reply)) reply[0] += firstToken;
  if (state.length > 0)
    state.write(tokenDigits(firstToken + grants - 1), state.length - TOKEN_DIGITS, 'latin1');
  return state;
}

function viewAt(address: Address, sandbox: EntrySandbox): BreakerView | undefined {
  const entry = sandbox.keyspace.find(address, sandbox.nowMs);
  return entry !== ABSENT && sandbox.keyspace.typeOf(entry) === breakerType
    ? updateBreaker(entry, address, sandbox)
    : undefined;
}
