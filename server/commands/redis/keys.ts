import { refusal, syntaxError } from '../../../protocol/redis/errors.js';
import { optionAt, slotsFrom } from '../../../protocol/redis/words.js';
import { Status } from '../../../protocol/wire/items.js';
import type { Request } from '../../../protocol/wire/request.js';
import type { Session } from '../../engine/session.js';
import { ABSENT } from '../../keyspace/keyspace.js';
import { clearScope, removeEntry, underRevokedLocks } from '../entry.js';
import { type Context, type Meaning, redisMeanings } from '../meaning.js';
import { findMovable, unchanged } from './lookup.js';

function del(request: Request, session: Session, context: Context): void {
  const count = slotsFrom(request, 1).filter((slot) => removeEntry(request.at(slot), context)).length;
  if (count === 0) context.skipRecord();
  session.integer(request.id, count);
}

function exists(request: Request, session: Session, { keyspace, nowMs }: Context): void {
  session.integer(
    request.id,
    slotsFrom(request, 1).filter((slot) => keyspace.find(request.at(slot), nowMs) !== ABSENT).length,
  );
}

function type(request: Request, session: Session, { keyspace, nowMs }: Context): void {
  const entry = keyspace.find(request, nowMs);
  session.item(request.id, new Status(entry === ABSENT ? 'none' : keyspace.typeOf(entry).redisName));
}

function renaming(overwrites: boolean): Meaning {
  return (request, session, context) => {
    const { keyspace } = context;
    const source = findMovable(request, context);
    if (source === ABSENT) throw refusal('no such key');
    const target = overwrites
      ? findMovable(request.at(2), context)
      : keyspace.find(request.at(2), context.nowMs);
    if (target === source || (target !== ABSENT && !overwrites))
      return unchanged(request, session, context, overwrites || 0);
    const growth = request.range(2).length - request.range(1).length;
    if (growth > 0) keyspace.room.check(growth);
    if (target !== ABSENT) keyspace.remove(target);
    keyspace.rename(source, request);
    session.item(request.id, overwrites || 1);
  };
}

export function checkFlushOptions(request: Request): void {
  if (request.fieldCount > 2 || (request.has(1) && !['sync', 'async'].includes(optionAt(request, 1))))
    throw syntaxError();
}

function flushdb(request: Request, session: Session, context: Context): void {
  checkFlushOptions(request);
  clearScope(request, session, context);
}

function flushall(request: Request, session: Session, context: Context): void {
  checkFlushOptions(request);
  underRevokedLocks(context, undefined, () => context.embedded.startAfresh());
  for (const { address } of context.breakerClients.all()) context.announce(address, null);
  session.ok(request.id);
}

export const keyMeanings = redisMeanings({
  del,
  unlink: del,
  exists,
  type,
  rename: renaming(true),
  renamenx: renaming(false),
  flushdb,
  flushall,
  dbsize: (request, session, { keyspace }) => session.integer(request.id, keyspace.listing.sizeOf(request)),
});
