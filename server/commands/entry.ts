// The commands that work on an entry of any type.
import { CLEAR, CLEAR_SCOPE, GET } from '../../protocol/commands/index.js';
import { REDIS } from '../../protocol/redis/table.js';
import { type Address, KEY_SLOT, type Request, SCOPE_SLOT } from '../../protocol/wire/request.js';
import { requireRole } from '../access/authorize.js';
import { actorOf, isOperatorClient, type NewEvent, subjectOf } from '../engine/event.js';
import { callerOf, type Session, userOf } from '../engine/session.js';
import { type EntryType, wrongType } from '../keyspace/entry-type.js';
import { ABSENT } from '../keyspace/keyspace.js';
import { breakerType } from './breaker.js';
import { counterType, getCounter } from './counter.js';
import type { Context, Handlers } from './handler.js';
import { jobsType } from './jobs/queue-entry.js';
import { getKeep, keepType } from './keep.js';
import { limitType } from './limit.js';
import { heldLocks, lockType, restoreLocks } from './lock.js';
import { getQueue, queueType } from './queue.js';
import { getRater, raterType } from './rater.js';
import { scheduleType } from './schedule.js';

function get(request: Request, session: Session, context: Context): void {
  const entry = context.keyspace.find(request, context.nowMs);
  if (entry === ABSENT) return session.nil(request.id);
  const type = context.keyspace.typeOf(entry);
  if (type === raterType) return getRater(entry, request, session, context);
  if (request.has(GET.slot.partition)) throw wrongType(request, type, 'and only a rater has partitions');
  if (type === keepType) return getKeep(entry, request, session, context);
  if (type === counterType) return getCounter(entry, request, session, context);
  if (type === queueType) return getQueue(entry, request, session, context);
  throw wrongType(request, type, 'which get cannot read');
}

/**
 * Returns the entry's type, if there was one. A lock is revoked instead of removed: it stays until its leases end, but
 * they can no longer be extended.
 */
export function removeEntry(address: Address, context: Context): EntryType | undefined {
  const { keyspace, nowMs } = context;
  const entry = keyspace.find(address, nowMs);
  if (entry === ABSENT) return undefined;
  const type = keyspace.typeOf(entry);
  if (type === lockType) keyspace.objectOf(lockType, entry).revokeAll();
  else keyspace.remove(entry);
  if (type === breakerType) context.pushBreakerView(address, null);
  return type;
}

/** Programs clear values, queues, counters and the like all the time, so that is an event only if an operator does it. */
const LOGGED_TYPES: readonly EntryType[] = [limitType, lockType, breakerType, jobsType, scheduleType];

/** Returns the event for removing the request's entry, if that is one. `type` is undefined if there was no entry. */
export function clearEventOf(
  type: EntryType | undefined,
  request: Request,
  session: Session,
): NewEvent | undefined {
  const isLogged = type !== undefined && LOGGED_TYPES.includes(type);
  const isByOperator =
    request.command === CLEAR &&
    (request.has(CLEAR.slot.reason) || isOperatorClient(callerOf(session)?.name));
  if (!isLogged && !isByOperator) return undefined;
  const details = { entry: type?.derivesDeadline ? type.name : undefined };
  return { type: 'clear', details, ...subjectOf(request), actor: actorOf(session, request) };
}

/** Removes the entries of all the request's keys, and returns how many there were. */
export function removeEntries(request: Request, session: Session, context: Context): number {
  const { keyspace, nowMs } = context;
  const { lastKeySlot } = request;
  const user = userOf(session);
  // Removing a held breaker would end its hold.
  for (let slot = KEY_SLOT; slot <= lastKeySlot && !user.isServerAdmin; slot++) {
    const entry = keyspace.find(request.at(slot), nowMs);
    if (
      entry !== ABSENT &&
      keyspace.typeOf(entry) === breakerType &&
      keyspace.objectOf(breakerType, entry).isHeld
    )
      requireRole(user, 'admin', request.range(SCOPE_SLOT), `${request.command.name} on a held breaker`);
  }
  let count = 0;
  for (let slot = KEY_SLOT; slot <= lastKeySlot; slot++) {
    const type = removeEntry(request.at(slot), context);
    const event = clearEventOf(type, request, session);
    if (event !== undefined) context.recordEvent(event);
    if (type !== undefined) count++;
  }
  return count;
}

function clear(request: Request, session: Session, context: Context): void {
  removeEntries(request, session, context);
  session.ok(request.id);
}

/** Returns the event for clearing the request's scope, or with FLUSHALL every scope. */
export function clearScopeEventOf(request: Request, session: Session): NewEvent {
  const actor = actorOf(session, request);
  if (request.command === REDIS.flushall) return { type: 'clear.all', details: {}, actor };
  return { type: 'clear.scope', details: {}, scope: Buffer.from(request.range(SCOPE_SLOT)), actor };
}

/** Runs `clear`, but keeps the held locks of one scope, or of all scopes, and revokes them. */
export function clearKeepingLocks(context: Context, scope: Address | undefined, clear: () => void): void {
  const locks = heldLocks(context, scope);
  for (const [lock, address] of locks) {
    context.keyspace.beforeChange(address, context.nowMs);
    lock.revokeAll();
  }
  clear();
  restoreLocks(locks, context);
}

export function clearScope(request: Request, session: Session, context: Context): void {
  const { keyspace, nowMs } = context;
  const breakers = keyspace
    .entriesOfType(breakerType, nowMs, request)
    .map((entry) => keyspace.addressOf(entry));
  clearKeepingLocks(context, request, () => keyspace.clearScope(request));
  for (const address of breakers) context.pushBreakerView(address, null);
  context.changeOverrides({ removed: context.overrides.inScope(request.range(SCOPE_SLOT)) });
  context.recordEvent(clearScopeEventOf(request, session));
  session.ok(request.id);
}

export const entryHandlers: Handlers = [
  [GET, get],
  [CLEAR, clear],
  [CLEAR_SCOPE, clearScope],
];
