import type { Command } from '../../protocol/commands/declaration.js';
import { REDIS, type RedisName } from '../../protocol/redis/table.js';
import type { Item } from '../../protocol/wire/items.js';
import type { Address, Request } from '../../protocol/wire/request.js';
import type { SizeBounds } from '../../protocol/wire/size-bounds.js';
import type { Channels } from '../engine/channels.js';
import type { EventLog } from '../engine/event-log.js';
import type { NewEvent } from '../engine/event.js';
import type { LeaseHolders } from '../engine/lease-holders.js';
import type { Override } from '../engine/override.js';
import type { Overrides } from '../engine/overrides.js';
import type { ClientRegistry, ServerInfo } from '../engine/server-info.js';
import type { Session } from '../engine/session.js';
import type { Subscribers } from '../engine/subscribers.js';
import type { WaitQueues } from '../engine/waiters.js';
import type { Watches } from '../engine/watches.js';
import type { EntryType } from '../keyspace/entry-type.js';
import type { Keyspace } from '../keyspace/keyspace.js';
import type { Side } from '../keyspace/value-queue.js';

/** Everything that a handler may use. Both engines provide it. */
export interface Context {
  readonly keyspace: Keyspace;
  /** The server's time, which is not always the date. It is read before a command runs, and stands still during one. */
  readonly nowMs: number;
  /** A restore moves `nowMs` to the time of the backup. `nowMs` minus this never jumps. */
  readonly clockShiftMs: number;
  readonly sizeBounds: SizeBounds;
  readonly waiters: WaitQueues;
  /** False in a batch and during replay. A blocking command then replies as if it had timed out. */
  readonly mayBlock: boolean;
  /** How long ago the request arrived. Above 0 only on a node, which may run a handler more than once. */
  readonly waitedMs: number;
  readonly channels: Channels;
  readonly watches: Watches;
  /** The connections that use each breaker, each tagged with the id of its client. */
  readonly breakerClients: Subscribers<number>;
  readonly leaseHolders: LeaseHolders;
  readonly overrides: Overrides;
  readonly eventLog: EventLog;
  /** The server may have lost what happened before this time. */
  readonly startedMs: number;
  readonly clients: ClientRegistry;
  /** Undefined unless there is a journal. */
  readonly undoLog: UndoLog | undefined;
  info(): ServerInfo;
  /** Returns `nowMs` as the system's date, for a time that a client gives or sees. Call it at most once in a command. */
  wallNow(): number;
  /** Returns a fencing token that is higher than every earlier one. */
  nextToken(): number;
  /** Counts a limit's decisions, for the dashboard and the metrics. */
  countTakes(address: Address, admitted: number, refused: number, isShadow?: boolean): void;
  /** Tells the clients that decide a limit's key by themselves to ask again. */
  revokeLeases(address: Address): void;
  /** Pushes a breaker's view to its clients, or only to some. A null view says that the breaker was removed. */
  pushBreakerView(address: Address, view: Item, isRecipient?: (client: number) => boolean): void;
  /** Adds to the event log. Call it once nothing can fail. */
  recordEvent(event: NewEvent): void;
  /** Changes the overrides, and stores that. */
  changeOverrides(change: OverrideChange): void;
  /** Says that the running write changed nothing, so that it is not stored and does not trip WATCH. */
  markUnchanged(): void;
  /** Stores an entry as it is now. It is for a change that replaying the running command would not reproduce. */
  recordEntry(address: Address): void;
  /** Stores a change to an entry that is too large to store whole, as bytes for its type's `addPart`. */
  recordChange(address: Address, type: EntryType, part: Buffer): void;
}

export interface OverrideChange {
  readonly removed: readonly Override[];
  readonly added?: Override;
}

/** Remembers popped values, so that they can be pushed back if the journal fails to store the pop. */
export interface UndoLog {
  add(from: Address, side: Side, bytes: Buffer, start: number, end: number): void;
}

/** Runs one command. It replies once, or blocks, or throws a `SiderError` before it has changed anything. */
export type Handler<EngineContext = Context> = (
  request: Request,
  session: Session,
  context: EngineContext,
) => void;

export type Handlers<EngineContext = Context> = readonly (readonly [Command, Handler<EngineContext>])[];

export function redisHandlers<EngineContext = Context>(
  byName: Partial<Record<RedisName, Handler<EngineContext>>>,
): Handlers<EngineContext> {
  return Object.entries(byName).map(([name, handler]) => [REDIS[name as RedisName], handler]);
}

/** Returns an array that is indexed by a command's `type`. */
export function handlersByType<EngineContext>(
  handlers: Handlers<EngineContext>,
): readonly Handler<EngineContext>[] {
  const byType: Handler<EngineContext>[] = [];
  for (const [command, handler] of handlers) byType[command.type] = handler;
  return byType;
}
