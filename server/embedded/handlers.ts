// The commands that only the embedded engine can run. Snapshots and restores write their own files, so none of them
// counts as a write to the journal.
import type { Command } from '../../protocol/commands/declaration.js';
import {
  BACKUP_BEGIN,
  BACKUP_READ,
  RESTORE_ADD,
  RESTORE_BEGIN,
  RESTORE_FINISH,
  SNAPSHOT,
} from '../../protocol/commands/index.js';
import { badArgument, SiderError } from '../../protocol/errors.js';
import { optionAt, slotsFrom } from '../../protocol/redis/args.js';
import { syntaxError } from '../../protocol/redis/errors.js';
import { SimpleString } from '../../protocol/wire/items.js';
import type { Request } from '../../protocol/wire/request.js';
import { clearKeepingLocks, clearScopeEventOf } from '../commands/entry.js';
import { type Context, type Handler, handlersByType, redisHandlers } from '../commands/handler.js';
import { SHARED_HANDLERS } from '../commands/index.js';
import { checkFlushOptions } from '../commands/redis/keys.js';
import type { Session } from '../engine/session.js';
import type { Persistence } from '../journal/persistence.js';
import { ABSENT } from '../keyspace/keyspace.js';
import { type Backups, toSiderError } from './backups.js';

export interface EmbeddedContext extends Context {
  readonly backups: Backups;
  /** Undefined if the server runs without persistence. */
  readonly persistence: Persistence | undefined;
  /** Replaces the keyspace with an empty one. */
  resetKeyspace(): void;
}

const awaitingSnapshot = new WeakSet<Session>();

function persistenceOf({ persistence }: EmbeddedContext): Persistence {
  if (persistence === undefined)
    throw badArgument('this server runs without persistence; to copy its data, use backup');
  return persistence;
}

function snapshot(request: Request, session: Session, context: EmbeddedContext): void {
  if (request.number(SNAPSHOT.slot.wait) > 0) return awaitSnapshot(request, session, context);
  void persistenceOf(context).snapshot();
  session.ok(request.id);
}

function awaitSnapshot({ id }: Request, session: Session, context: EmbeddedContext): void {
  if (awaitingSnapshot.has(session))
    throw new SiderError('TOO_MANY', 'this connection is waiting for a snapshot already');
  const done = persistenceOf(context).snapshot();
  awaitingSnapshot.add(session);
  void done
    .finally(() => awaitingSnapshot.delete(session))
    .then(
      () => session.ok(id),
      (error: unknown) => session.error(id, toSiderError(error)),
    );
}

function bgsave(request: Request, session: Session, context: EmbeddedContext): void {
  if (request.has(2) || (request.has(1) && optionAt(request, 1) !== 'schedule')) throw syntaxError();
  void persistenceOf(context).snapshot();
  session.item(request.id, new SimpleString('Background saving started'));
}

function beginBackup(request: Request, session: Session, { backups }: EmbeddedContext): void {
  backups.beginBackup(session);
  session.ok(request.id);
}

function readBackup(request: Request, session: Session, { backups }: EmbeddedContext): void {
  const items = backups.read(session);
  if (items === undefined) session.nil(request.id);
  else session.item(request.id, items);
}

function beginRestore(request: Request, session: Session, { backups }: EmbeddedContext): void {
  backups.beginRestore(session, request.number(RESTORE_BEGIN.slot.replace) > 0);
  session.ok(request.id);
}

function addToRestore(request: Request, session: Session, { backups }: EmbeddedContext): void {
  backups.add(session, request.range(RESTORE_ADD.slot.bytes));
  session.ok(request.id);
}

function finishRestore({ id }: Request, session: Session, { backups }: EmbeddedContext): void {
  backups.finishRestore(session).then(
    (entries) => session.integer(id, entries),
    (error: unknown) => session.error(id, toSiderError(error)),
  );
}

function flushall(request: Request, session: Session, context: EmbeddedContext): void {
  checkFlushOptions(request);
  clearKeepingLocks(context, undefined, () => context.resetKeyspace());
  for (const { address } of context.breakerClients.all()) context.pushBreakerView(address, null);
  context.changeOverrides({ removed: context.overrides.all });
  context.recordEvent(clearScopeEventOf(request, session));
  session.ok(request.id);
}

function watch(request: Request, session: Session, { keyspace, nowMs, watches }: EmbeddedContext): void {
  for (const slot of slotsFrom(request, 1))
    watches.add(request.at(slot), session, keyspace.find(request, nowMs) !== ABSENT);
  session.ok(request.id);
}

const HANDLERS = handlersByType<EmbeddedContext>([
  ...SHARED_HANDLERS,
  [SNAPSHOT, snapshot],
  [BACKUP_BEGIN, beginBackup],
  [BACKUP_READ, readBackup],
  [RESTORE_BEGIN, beginRestore],
  [RESTORE_ADD, addToRestore],
  [RESTORE_FINISH, finishRestore],
  ...redisHandlers({ save: awaitSnapshot, bgsave, flushall, watch }),
]);

export function handlerOf(command: Command): Handler<EmbeddedContext> {
  return HANDLERS[command.type]!;
}
