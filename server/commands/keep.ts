import { KEEP } from '../../protocol/commands/index.js';
import type { Request } from '../../protocol/wire/request.js';
import type { Session } from '../engine/session.js';
import { entryType } from '../keyspace/entry-type.js';
import type { Entry } from '../keyspace/keyspace.js';
import type { Context, Handlers } from './handler.js';

export const keepType = entryType({ id: 1, name: 'keep', redisName: 'string' });

function keep(request: Request, session: Session, { keyspace, nowMs }: Context): void {
  const { value, ttl } = KEEP.slot;
  const old = keyspace.findOfType(keepType, request, nowMs);
  const entry = keyspace.putBytes(
    keepType,
    request,
    old,
    request.bytes,
    request.start(value),
    request.end(value),
  );
  const ttlMs = request.number(ttl);
  keyspace.setDeadline(entry, ttlMs === 0 ? Infinity : nowMs + ttlMs);
  session.ok(request.id);
}

export function getKeep(entry: Entry, request: Request, session: Session, { keyspace }: Context): void {
  const start = keyspace.valueStart(entry);
  session.bytes(request.id, keyspace.valueBytes(entry), start, start + keyspace.valueLength(entry));
}

export const keepHandlers: Handlers = [[KEEP, keep]];
