// Snapshots and restores see to their own storage, so none of these is a write to the journal.
import {
  BACKUP_BEGIN,
  BACKUP_READ,
  CLIENTS,
  INFO,
  RESTORE_ADD,
  RESTORE_BEGIN,
  RESTORE_FINISH,
  SNAPSHOT,
} from '../../protocol/commands/index.js';
import { badArgument, SiderError } from '../../protocol/errors.js';
import { type Item, MapItem } from '../../protocol/wire/items.js';
import type { Request } from '../../protocol/wire/request.js';
import { toSiderError } from '../embedded/backups.js';
import type { Session } from '../engine/session.js';
import type { Persistence } from '../journal/persistence.js';
import type { Context, Handlers } from './handler.js';

const awaitingSnapshot = new WeakSet<Session>();

function clients(request: Request, session: Session, context: Context): void {
  session.item(request.id, context.clients.rows());
}

function info(request: Request, session: Session, context: Context): void {
  session.item(request.id, new MapItem(Object.entries(context.info()) as [string, Item][]));
}

export function storeOf({ embedded: { store } }: Context): Persistence {
  if (store === undefined)
    throw badArgument('this server runs without persistence; to copy its data, use backup');
  return store;
}

function snapshot(request: Request, session: Session, context: Context): void {
  if (request.number(SNAPSHOT.slot.wait) > 0) return awaitSnapshot(request, session, context);
  void storeOf(context).snapshot();
  session.ok(request.id);
}

export function awaitSnapshot({ id }: Request, session: Session, context: Context): void {
  if (awaitingSnapshot.has(session))
    throw new SiderError('TOO_MANY', 'this connection is waiting for a snapshot already');
  const done = storeOf(context).snapshot();
  awaitingSnapshot.add(session);
  void done
    .finally(() => awaitingSnapshot.delete(session))
    .then(
      () => session.ok(id),
      (error: unknown) => session.error(id, toSiderError(error)),
    );
}

function beginBackup(request: Request, session: Session, { embedded: { backups } }: Context): void {
  backups.beginBackup(session);
  session.ok(request.id);
}

function readBackup(request: Request, session: Session, { embedded: { backups } }: Context): void {
  const items = backups.read(session);
  if (items === undefined) session.nil(request.id);
  else session.item(request.id, items);
}

function beginRestore(request: Request, session: Session, { embedded: { backups } }: Context): void {
  backups.beginRestore(session, request.number(RESTORE_BEGIN.slot.replace) > 0);
  session.ok(request.id);
}

function addToRestore(request: Request, session: Session, { embedded: { backups } }: Context): void {
  backups.add(session, request.range(RESTORE_ADD.slot.bytes));
  session.ok(request.id);
}

function finishRestore({ id }: Request, session: Session, { embedded: { backups } }: Context): void {
  backups.finishRestore(session).then(
    (entries) => session.integer(id, entries),
    (error: unknown) => session.error(id, toSiderError(error)),
  );
}

export const operatorHandlers: Handlers = [
  [CLIENTS, clients],
  [INFO, info],
  [SNAPSHOT, snapshot],
  [BACKUP_BEGIN, beginBackup],
  [BACKUP_READ, readBackup],
  [RESTORE_BEGIN, beginRestore],
  [RESTORE_ADD, addToRestore],
  [RESTORE_FINISH, finishRestore],
];
