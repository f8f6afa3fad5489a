import type { Command } from '../../protocol/declaration.js';
import type { Limits } from '../../protocol/limits.js';
import type { Request } from '../../protocol/request.js';
import type { Audiences } from '../engine/audiences.js';
import type { Session } from '../engine/engine.js';
import type { Waiters } from '../engine/waiters.js';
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
  readonly nowMs: number;
  /** A fencing token above every one before it. */
  nextToken(): number;
}

/** Replies once, or parks, or throws a `SiderError` before it has changed anything. */
export type Meaning = (request: Request, session: Session, context: Context) => void;

export type Meanings = readonly (readonly [Command, Meaning])[];
