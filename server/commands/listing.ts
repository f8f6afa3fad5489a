import { NO_BYTES } from '../../protocol/wire/bytes.js';
import {
  type Address,
  addressFrom,
  inSameScope,
  type Request,
  SCOPE_SLOT,
} from '../../protocol/wire/request.js';
import { type Session, userOf } from '../engine/session.js';
import type { EntryType } from '../keyspace/entry-type.js';
import type { Entry } from '../keyspace/keyspace.js';
import type { Context } from './handler.js';

/** Whether an entry belongs in a listing: its scope is the one that is named, or else one that the user may read. */
export function isListed(address: Address, request: Request, session: Session): boolean {
  if (request.has(SCOPE_SLOT)) return inSameScope(address, request);
  return userOf(session).roleIn(address.scopeBytes, address.scopeStart, address.scopeEnd) !== undefined;
}

/** Returns the scopes that a listing covers, or undefined if it covers them all. */
export function scopesToList(request: Request, session: Session): Address[] | undefined {
  if (request.has(SCOPE_SLOT)) return [request];
  const { everyScope, byScope } = userOf(session).grants;
  if (everyScope !== undefined) return undefined;
  return [...byScope.keys()].map((scope) => addressFrom(Buffer.from(scope, 'latin1'), NO_BYTES));
}

/** Returns the entries of an indexed type that belong in a listing. */
export function listedEntries(
  type: EntryType,
  request: Request,
  session: Session,
  { keyspace, nowMs }: Pick<Context, 'keyspace' | 'nowMs'>,
): Entry[] {
  const scopes = scopesToList(request, session);
  return (
    scopes?.flatMap((scope) => keyspace.entriesOfType(type, nowMs, scope)) ??
    keyspace.entriesOfType(type, nowMs)
  );
}
