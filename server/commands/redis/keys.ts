import { optionAt, slotsFrom } from '../../../protocol/redis/args.js';
import { redisError, syntaxError } from '../../../protocol/redis/errors.js';
import { SimpleString } from '../../../protocol/wire/items.js';
import type { Request } from '../../../protocol/wire/request.js';
import type { Session } from '../../engine/session.js';
import { ABSENT } from '../../keyspace/keyspace.js';
import { clearScope, removeEntries } from '../entry.js';
import { type Context, type Handler, redisHandlers } from '../handler.js';
import { findMovable, replyUnchanged } from './lookup.js';

function del(request: Request, session: Session, context: Context): void {
  const count = removeEntries(request, session, context);
  if (count === 0) context.markUnchanged();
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
  session.item(request.id, new SimpleString(entry === ABSENT ? 'none' : keyspace.typeOf(entry).redisName));
}

function renameHandler(overwrites: boolean): Handler {
  return (request, session, context) => {
    const { keyspace } = context;
    const source = findMovable(request, context);
    if (source === ABSENT) throw redisError('no such key');
    const target = overwrites
      ? findMovable(request.at(2), context)
      : keyspace.find(request.at(2), context.nowMs);
    if (target === source || (target !== ABSENT && !overwrites))
      return replyUnchanged(request, session, context, overwrites || 0);
    const growth = request.range(2).length - request.range(1).length;
    if (growth > 0) keyspace.memory.checkOffHeap(growth);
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

export const keyHandlers = redisHandlers({
  del,
  unlink: del,
  exists,
  type,
  rename: renameHandler(true),
  renamenx: renameHandler(false),
  flushdb,
  dbsize: (request, session, { keyspace }) => session.integer(request.id, keyspace.scanner.sizeOf(request)),
});
