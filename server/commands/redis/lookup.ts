import { RedisError, WRONG_TYPE_LINE } from '../../../protocol/redis/errors.js';
import type { Item } from '../../../protocol/wire/items.js';
import type { Address, Request } from '../../../protocol/wire/request.js';
import type { Session } from '../../engine/session.js';
import { type EntryType, type Sized, wrongType } from '../../keyspace/entry-type.js';
import { ABSENT, type Entry } from '../../keyspace/keyspace.js';
import { breakerType } from '../breaker.js';
import type { Context } from '../handler.js';
import { jobsType } from '../jobs/queue-entry.js';
import { lockType } from '../lock.js';
import { scheduleType } from '../schedule.js';

export function redisWrongType(address: Address, actual: EntryType, message: string): RedisError {
  return new RedisError('WRONG_TYPE', WRONG_TYPE_LINE, wrongType(address, actual, message).message);
}

/** Like `Keyspace.findOfType`, but throws Redis's WRONGTYPE error. */
export function findOfType(type: EntryType, address: Address, { keyspace, nowMs }: Context): Entry {
  const entry = keyspace.find(address, nowMs);
  if (entry === ABSENT || keyspace.typeOf(entry) === type) return entry;
  throw redisWrongType(address, keyspace.typeOf(entry), `not a ${type.name}`);
}

export function findValue<Value extends Sized>(
  type: EntryType<Value>,
  address: Address,
  context: Context,
): Value | undefined {
  const entry = findOfType(type, address, context);
  return entry === ABSENT ? undefined : context.keyspace.objectOf(type, entry);
}

const FIXED_TYPES: readonly EntryType[] = [lockType, breakerType, jobsType, scheduleType];

/**
 * Finds an entry that is to be overwritten or renamed. Throws for a lock, a breaker, a job queue or a schedule, because
 * clients rely on those staying where they are.
 */
export function findMovable(address: Address, { keyspace, nowMs }: Context): Entry {
  const entry = keyspace.find(address, nowMs);
  const type = entry === ABSENT ? undefined : keyspace.typeOf(entry);
  if (type === undefined || !FIXED_TYPES.includes(type)) return entry;
  throw wrongType(address, type, 'which can be deleted, but not overwritten or renamed');
}

/** Replies to a write that changed nothing. */
export function replyUnchanged({ id }: Request, session: Session, context: Context, reply: Item): void {
  context.markUnchanged();
  session.item(id, reply);
}

/** Estimates the memory needed to store all of a request's arguments. */
export function memoryNeededBy(request: Request): number {
  return request.dataBytes + 64 * request.fieldCount;
}
