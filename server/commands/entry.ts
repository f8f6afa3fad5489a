// The commands that work on an entry of any type.
import { CLEAR, CLEAR_SCOPE, GET } from '../../protocol/commands/index.js';
import type { Address, Request } from '../../protocol/wire/request.js';
import type { Session } from '../engine/session.js';
import { wrongType } from '../keyspace/entry-type.js';
import { ABSENT } from '../keyspace/keyspace.js';
import { breakerType } from './breaker.js';
import { counterType, getCounter } from './counter.js';
import type { Context, Handlers } from './handler.js';
import { getKeep, keepType } from './keep.js';
import { heldLocks, lockType, restoreLocks } from './lock.js';
import { getQueue, queueType } from './queue.js';
import { getRater, raterType } from './rater.js';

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
 * Returns false if there was no entry. A lock is revoked instead of removed: it stays until its leases end, but
 * they can no longer be extended.
 */
export function removeEntry(address: Address, context: Context): boolean {
  const { keyspace, nowMs } = context;
  const entry = keyspace.find(address, nowMs);
  if (entry === ABSENT) return false;
  const type = keyspace.typeOf(entry);
  if (type === lockType) keyspace.objectOf(lockType, entry).revokeAll();
  else keyspace.remove(entry);
  if (type === breakerType) context.pushBreakerView(address, null);
  return true;
}

function clear(request: Request, session: Session, context: Context): void {
  removeEntry(request, context);
  session.ok(request.id);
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
  session.ok(request.id);
}

export const entryHandlers: Handlers = [
  [GET, get],
  [CLEAR, clear],
  [CLEAR_SCOPE, clearScope],
];
