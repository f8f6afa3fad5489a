import type { Command } from '../../protocol/declaration.js';
import type { Limits } from '../../protocol/limits.js';
import type { Address, Request } from '../../protocol/request.js';
import type { Audiences } from '../engine/audiences.js';
import type { Backups } from '../engine/backups.js';
import type { Roll, Session } from '../engine/engine.js';
import type { Waiters } from '../engine/waiters.js';
import type { Store } from '../journal/store.js';
import type { Keyspace } from '../keyspace/keyspace.js';

/** All that a command may touch. Time stands still while it runs. */
export interface Context {
  readonly keyspace: Keyspace;
  readonly waiters: Waiters;
  readonly subscribers: Audiences<true>;
  /** Each connection that uses a breaker, with the id of its client. */
  readonly breakerClients: Audiences<number>;
  /** Since when the server knows all that has happened. */
  readonly startedMs: number;
  readonly limits: Limits;
  readonly backups: Backups;
  readonly store: Store | undefined;
  readonly clients: Roll;
  readonly nowMs: number;
  /** A fencing token above every one before it. */
  nextToken(): number;
  /** Says that the running write has nothing for the journal. Leaving it out is always safe. */
  skipRecord(): void;
  /** Has the journal store an entry as it stands, after a change that is not the running write's own. */
  record(address: Address): void;
}

/** Replies once, or parks, or throws a `SiderError` before it has changed anything. */
export type Meaning = (request: Request, session: Session, context: Context) => void;

export type Meanings = readonly (readonly [Command, Meaning])[];
