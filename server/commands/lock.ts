import { LOCK_ACQUIRE, LOCK_EXTEND, LOCK_RELEASE } from '../../protocol/commands/index.js';
import { positiveDurationMs } from '../../protocol/duration.js';
import { badArgument } from '../../protocol/errors.js';
import { wholeNumber } from '../../protocol/integer.js';
import { Lock, MAX_PERMITS } from '../../protocol/rules/lock.js';
import { type Address, inSameScope, type Request } from '../../protocol/wire/request.js';
import type { Session } from '../engine/session.js';
import { ANSWERED } from '../engine/waiters.js';
import { entryType, selfPacking } from '../keyspace/entry-type.js';
import { ABSENT } from '../keyspace/keyspace.js';
import type { Context, Meanings } from './meaning.js';

export const lockType = entryType<Lock>({
  id: 6,
  name: 'lock',
  timesItself: true,
  isListed: true,
  isPrecious: true,
  storage: selfPacking(() => new Lock()),
});

function load(address: Address, { keyspace, nowMs }: Context): Lock {
  const lock = keyspace.findObject(lockType, address, nowMs) ?? new Lock();
  lock.advance(nowMs);
  return lock;
}

/** The entry lasts as long as its last lease. */
function save(lock: Lock, address: Address, { keyspace, nowMs }: Context): void {
  const entry = keyspace.find(address, nowMs);
  if (lock.holders === 0) return keyspace.remove(entry);
  if (entry !== ABSENT) keyspace.reweigh(entry);
  keyspace.setDeadline(
    entry === ABSENT ? keyspace.putObject(lockType, address, lock) : entry,
    lock.lastEndsMs,
  );
}

function acquire(request: Request, session: Session, context: Context): void {
  const { holder, lease, permits, wait } = LOCK_ACQUIRE.slot;
  positiveDurationMs('lease', request.number(lease));
  const most = request.has(permits) ? wholeNumber('permits', request.number(permits), 1, MAX_PERMITS) : 1;
  const askedMs = context.nowMs - context.waitedMs;

  const tryGrant = (asked: Request): number => {
    const { nowMs } = context;
    const lock = load(asked, context);
    if (lock.isHeldBy(asked.number(holder))) throw badArgument('this holder has the lock already');
    if (!lock.hasRoom(most)) return lock.firstEndsMs;
    const token = context.nextToken();
    const { name = '', address = '' } = (session.owner ?? session).peer ?? {};
    lock.grant(asked.number(holder), {
      token,
      name: name || address,
      permits: most,
      endsMs: nowMs + asked.number(lease),
    });
    save(lock, asked, context);
    session.item(asked.id, [token, nowMs - askedMs]);
    return ANSWERED;
  };

  load(request, context); // A wrong type is refused, not waited out.
  context.keyspace.room.check();
  // Those in line come first, even if a lease has ended and their timer has yet to fire.
  const isFirst = context.waiters.wake(request);
  if (isFirst && tryGrant(request) === ANSWERED) return;
  context.skipRecord();
  if (request.number(wait) === 0 || !context.mayWait) session.nil(request.id);
  else context.waiters.park(request, session, { ms: request.number(wait), retry: tryGrant });
}

function extend(request: Request, session: Session, context: Context): void {
  const { holder, lease } = LOCK_EXTEND.slot;
  const lock = load(request, context);
  if (!lock.extend(request.number(holder), context.nowMs + request.number(lease)))
    return session.nil(request.id);
  save(lock, request, context);
  session.ok(request.id);
}

function release(request: Request, session: Session, context: Context): void {
  const lock = load(request, context);
  if (!lock.release(request.number(LOCK_RELEASE.slot.holder))) return session.nil(request.id);
  save(lock, request, context);
  session.ok(request.id);
}

/** Gives the locks that are held, in one scope or in all, for `keepLocks`. */
export function heldLocks({ keyspace, nowMs }: Context, scope?: Address): (readonly [Lock, Address])[] {
  return keyspace
    .entriesOfType(lockType, nowMs)
    .map((entry) => [keyspace.objectOf(lockType, entry), keyspace.addressOf(entry)] as const)
    .filter(([, address]) => scope === undefined || inSameScope(address, scope));
}

/** Puts locks back after all around them has gone: to remove one would let it be held twice. */
export function keepLocks(locks: readonly (readonly [Lock, Address])[], context: Context): void {
  for (const [lock, address] of locks) {
    const other = context.keyspace.find(address, context.nowMs);
    if (other !== ABSENT) context.keyspace.remove(other);
    save(lock, address, context);
  }
}

export const lockMeanings: Meanings = [
  [LOCK_ACQUIRE, acquire],
  [LOCK_EXTEND, extend],
  [LOCK_RELEASE, release],
];
