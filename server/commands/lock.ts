import { LOCK_ACQUIRE, LOCK_EXTEND, LOCK_RELEASE } from '../../protocol/commands/index.js';
import { positiveDurationMs } from '../../protocol/duration.js';
import { badArgument } from '../../protocol/errors.js';
import { wholeNumber } from '../../protocol/integer.js';
import { labelText } from '../../protocol/quote.js';
import { Lock, MAX_PERMITS } from '../../protocol/rules/lock.js';
import type { Address, Request } from '../../protocol/wire/request.js';
import { subjectOf } from '../engine/event.js';
import { clientNameOf, type Session } from '../engine/session.js';
import { ANSWERED } from '../engine/waiters.js';
import { entryType, selfPacking } from '../keyspace/entry-type.js';
import { ABSENT } from '../keyspace/keyspace.js';
import type { Context, Handlers } from './handler.js';

export const lockType = entryType<Lock>({
  id: 6,
  name: 'lock',
  derivesDeadline: true,
  isIndexed: true,
  isPinned: true,
  storage: {
    ...selfPacking(() => new Lock()),
    redisFormat: ({ leases }) => ([...leases].some(({ grantedMs }) => grantedMs > 0) ? 4 : 1),
  },
});

/** Removes the leases that have ended, and logs each. Returns whether there was one. */
export function expireLeases(
  lock: Lock,
  address: Address,
  context: Pick<Context, 'nowMs' | 'recordEvent'>,
): boolean {
  const ended = lock.advance(context.nowMs);
  for (const { name, grantedMs, endsMs, isRevoked } of ended) {
    const details = {
      holder: labelText(name),
      heldMs: grantedMs > 0 ? endsMs - grantedMs : undefined,
      wasRevoked: isRevoked,
    };
    context.recordEvent({ type: 'lock.lost', details, ...subjectOf(address) });
  }
  return ended.length > 0;
}

/** The end of a lease is stored at once, whatever the command then does, so that it is logged only once. */
export function loadLock(address: Address, context: Context): Lock {
  const { keyspace, nowMs } = context;
  const lock = keyspace.findObject(lockType, address, nowMs) ?? new Lock();
  if (lock.firstEndsMs > nowMs) return lock;
  keyspace.beforeChange(address, nowMs);
  expireLeases(lock, address, context);
  save(lock, address, context);
  context.recordEntry(address);
  return lock;
}

/** The entry lasts as long as its last lease. */
function save(lock: Lock, address: Address, { keyspace, nowMs }: Context): void {
  const entry = keyspace.find(address, nowMs);
  if (lock.holders === 0) return keyspace.remove(entry);
  if (entry !== ABSENT) keyspace.updateMemoryUsage(entry);
  keyspace.setDeadline(
    entry === ABSENT ? keyspace.putObject(lockType, address, lock) : entry,
    lock.lastEndsMs,
  );
}

function acquire(request: Request, session: Session, context: Context): void {
  const { holder, lease, permits, wait } = LOCK_ACQUIRE.slot;
  positiveDurationMs('lease', request.number(lease));
  const maxHolders = request.has(permits)
    ? wholeNumber('permits', request.number(permits), 1, MAX_PERMITS)
    : 1;
  const requestedMs = context.nowMs - context.clockShiftMs - context.waitedMs;

  const tryGrant = (waiting: Request): number => {
    const { nowMs } = context;
    const lock = loadLock(waiting, context);
    if (lock.isHeldBy(waiting.number(holder))) throw badArgument('this holder has the lock already');
    if (!lock.hasFreePermit(maxHolders)) return lock.firstEndsMs;
    const token = context.nextToken();

    lock.grant(waiting.number(holder), {
      token,
      name: clientNameOf(session),
      grantedMs: nowMs,
      permits: maxHolders,
      endsMs: nowMs + waiting.number(lease),
    });
    save(lock, waiting, context);
    session.item(waiting.id, [token, nowMs - context.clockShiftMs - requestedMs]);
    return ANSWERED;
  };

  loadLock(request, context); // An entry of another type fails at once, instead of blocking the command.
  context.keyspace.memory.check();
  // Waiters are served first, even if a lease has just ended and their timer has not fired yet.
  const isFirst = context.waiters.wake(request);
  if (isFirst && tryGrant(request) === ANSWERED) return;
  context.markUnchanged();
  if (request.number(wait) === 0 || !context.mayBlock) session.nil(request.id);
  else context.waiters.block(request, session, { ms: request.number(wait), retry: tryGrant });
}

function extend(request: Request, session: Session, context: Context): void {
  const { holder, lease } = LOCK_EXTEND.slot;
  const lock = loadLock(request, context);
  if (!lock.extend(request.number(holder), context.nowMs + request.number(lease)))
    return session.nil(request.id);
  save(lock, request, context);
  session.ok(request.id);
}

function release(request: Request, session: Session, context: Context): void {
  const lock = loadLock(request, context);
  if (!lock.release(request.number(LOCK_RELEASE.slot.holder))) return session.nil(request.id);
  save(lock, request, context);
  session.ok(request.id);
}

/** Returns the held locks of one scope, or of all scopes, for `restoreLocks`. */
export function heldLocks({ keyspace, nowMs }: Context, scope?: Address): (readonly [Lock, Address])[] {
  return keyspace
    .entriesOfType(lockType, nowMs, scope)
    .map((entry) => [keyspace.objectOf(lockType, entry), keyspace.addressOf(entry)] as const);
}

/** Removes a backup's leases that have ended by now. They are no events, since most were released after the backup. */
export function dropEndedLeases(context: Context): void {
  const { keyspace, nowMs } = context;
  for (const entry of keyspace.entriesOfType(lockType, 0)) {
    const [lock, address] = [keyspace.objectOf(lockType, entry), keyspace.addressOf(entry)];
    if (lock.advance(nowMs).length === 0) continue;
    if (lock.holders === 0) keyspace.remove(entry);
    else save(lock, address, context);
    context.recordEntry(address);
  }
}

/** Puts locks back after their scope or keyspace was cleared. Dropping a held lock would let it be granted twice. */
export function restoreLocks(locks: readonly (readonly [Lock, Address])[], context: Context): void {
  for (const [lock, address] of locks) {
    const other = context.keyspace.find(address, context.nowMs);
    if (other !== ABSENT) context.keyspace.remove(other);
    save(lock, address, context);
  }
}

export const lockHandlers: Handlers = [
  [LOCK_ACQUIRE, acquire],
  [LOCK_EXTEND, extend],
  [LOCK_RELEASE, release],
];
