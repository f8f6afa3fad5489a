import type { Command } from '../../protocol/commands/declaration.js';
import { REDIS, type RedisName } from '../../protocol/redis/table.js';
import type { Item } from '../../protocol/wire/items.js';
import type { Address, Request } from '../../protocol/wire/request.js';
import type { Limits } from '../../protocol/wire/size-bounds.js';
import type { Backups } from '../embedded/backups.js';
import type { TakenValues } from '../embedded/taken-values.js';
import type { Audiences } from '../engine/audiences.js';
import type { Channels } from '../engine/channels.js';
import type { Facts, Roll } from '../engine/facts.js';
import type { Session } from '../engine/session.js';
import type { Lines } from '../engine/waiters.js';
import type { Watches } from '../engine/watches.js';
import type { Store } from '../journal/store.js';
import type { Keyspace } from '../keyspace/keyspace.js';

/** All that a command may touch. Time stands still while it runs. */
export interface Context {
  readonly keyspace: Keyspace;
  readonly nowMs: number;
  readonly limits: Limits;
  readonly waiters: Lines;
  /** False in a batch, and when the journal is played: a command then answers as if its wait were over. */
  readonly mayWait: boolean;
  /** How long the command had waited before this run of it. */
  readonly waitedMs: number;
  readonly channels: Channels;
  /** Each connection that uses a breaker, with the id of its client. */
  readonly breakerClients: Audiences<number>;
  /** Since when the server knows all that has happened. */
  readonly startedMs: number;
  readonly clients: Roll;
  /** Throws `UNSUPPORTED` on a node whose state is in Redis. */
  readonly embedded: Embedded;
  facts(): Facts;
  /** A fencing token above every one before it. */
  nextToken(): number;

  /** Counts a limit's answer, for the dashboard and the metrics. */
  noteTake(address: Address, isAdmitted: boolean): void;
  /** Tells a breaker's clients, or those that it concerns, of its view. Null says that it is gone. */
  announce(address: Address, view: Item, concerns?: (client: number) => boolean): void;
  /** Says that the running write has changed nothing, so that neither the journal nor WATCH hears of it. */
  skipRecord(): void;
  /** Has the journal store an entry as it stands, after a change that is not the running write's own. */
  record(address: Address): void;
}

/** What only the engine that holds the data itself has. */
export interface Embedded {
  readonly backups: Backups;
  readonly store: Store | undefined;
  readonly watches: Watches;
  readonly taken: TakenValues | undefined;
  /** Puts an empty keyspace in the place of the one in use. */
  startAfresh(): void;
}

/** Replies once, or parks, or throws a `SiderError` before it has changed anything. */
export type Meaning = (request: Request, session: Session, context: Context) => void;

export type Meanings = readonly (readonly [Command, Meaning])[];

export function redisMeanings(byName: Partial<Record<RedisName, Meaning>>): Meanings {
  return Object.entries(byName).map(([name, meaning]) => [REDIS[name as RedisName], meaning]);
}
