// The commands that work on an entry of any type.
import { CLEAR, CLEAR_SCOPE, GET } from '../../protocol/commands.js';
import type { Request } from '../../protocol/request.js';
import type { Session } from '../engine/engine.js';
import { ABSENT, wrongType } from '../keyspace/keyspace.js';
import { counterType, getCounter } from './counter.js';
import { getKeep, keepType } from './keep.js';
import { heldLocks, keepLocks, lockType } from './lock.js';
import type { Context, Meanings } from './meaning.js';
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

function clear(request: Request, session: Session, { keyspace, breakerClients, nowMs }: Context): void {
  const entry = keyspace.find(request, nowMs);
  if (entry !== ABSENT) {
    if (keyspace.typeOf(entry) === lockType) keyspace.objectOf(lockType, entry).revokeAll();
    else keyspace.remove(entry);
  }
  breakerClients.at(request)?.tell('breaker', null);
  session.ok(request.id);
}

function clearScope(request: Request, session: Session, context: Context): void {
  const locks = heldLocks(context, request);
  for (const [lock, address] of locks) {
    context.keyspace.beforeChange(address, context.nowMs);
    lock.revokeAll();
  }
  context.keyspace.clearScope(request);
  keepLocks(locks, context);
  for (const audience of context.breakerClients.inScope(request)) audience.tell('breaker', null);
  session.ok(request.id);
}

export const entryMeanings: Meanings = [
  [GET, get],
  [CLEAR, clear],
  [CLEAR_SCOPE, clearScope],
];
