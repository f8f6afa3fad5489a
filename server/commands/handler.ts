import type { Command } from '../../protocol/commands/declaration.js';
import { REDIS, type RedisName } from '../../protocol/redis/table.js';
import type { Item } from '../../protocol/wire/items.js';
import type { Address, Request } from '../../protocol/wire/request.js';
import type { SizeBounds } from '../../protocol/wire/size-bounds.js';
import type { Backups } from '../embedded/backups.js';
import type { PopUndoLog } from '../embedded/pop-undo-log.js';
import type { Channels } from '../engine/channels.js';
import type { ClientRegistry, ServerInfo } from '../engine/server-info.js';
import type { Session } from '../engine/session.js';
import type { Subscribers } from '../engine/subscribers.js';
import type { WaitQueues } from '../engine/waiters.js';
import type { Watches } from '../engine/watches.js';
import type { Persistence } from '../journal/persistence.js';
import type { Keyspace } from '../keyspace/keyspace.js';

/** All that a command may touch. Time stands still while it runs. */
export interface Context {
  readonly keyspace: Keyspace;
  readonly nowMs: number;
  readonly sizeBounds: SizeBounds;
  readonly waiters: WaitQueues;
  /** False in a batch, and when the journal is played: a command then answers as if its wait were over. */
  readonly mayBlock: boolean;
  /** How long the command had waited before this run of it. */
  readonly waitedMs: number;
  readonly channels: Channels;
  /** Each connection that uses a breaker, with the id of its client. */
  readonly breakerClients: Subscribers<number>;
  /** Since when the server knows all that has happened. */
  readonly startedMs: number;
  readonly clients: ClientRegistry;
  /** Throws `UNSUPPORTED` on a node whose state is in Redis. */
  readonly embedded: Embedded;
  info(): ServerInfo;
  /** A fencing token above every one before it. */
  nextToken(): number;

  /** Counts a limit's answer, for the dashboard and the metrics. */
  countTake(address: Address, isAdmitted: boolean): void;
  /** Tells a breaker's clients, or those that it concerns, of its view. Null says that it is gone. */
  pushBreakerView(address: Address, view: Item, isRecipient?: (client: number) => boolean): void;
  /** Says that the running write has changed nothing, so that neither the journal nor WATCH hears of it. */
  markUnchanged(): void;
  /** Has the journal store an entry as it stands, after a change that is not the running write's own. */
  recordEntry(address: Address): void;
}

/** What only the engine that holds the data itself has. */
export interface Embedded {
  readonly backups: Backups;
  readonly store: Persistence | undefined;
  readonly watches: Watches;
  readonly undoLog: PopUndoLog | undefined;
  /** Puts an empty keyspace in the place of the one in use. */
  resetKeyspace(): void;
}

/** Replies once, or parks, or throws a `SiderError` before it has changed anything. */
export type Handler = (request: Request, session: Session, context: Context) => void;

export type Handlers = readonly (readonly [Command, Handler])[];

export function redisHandlers(byName: Partial<Record<RedisName, Handler>>): Handlers {
  return Object.entries(byName).map(([name, handler]) => [REDIS[name as RedisName], handler]);
}
