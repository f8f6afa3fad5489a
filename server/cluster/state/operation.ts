import { SiderError } from '../../../protocol/errors.js';
import type { Item } from '../../../protocol/wire/items.js';
import type { Request } from '../../../protocol/wire/request.js';
import type { Handler } from '../../commands/handler.js';
import { NULL_SESSION, type Session } from '../../engine/session.js';
import type { PendingRequest } from '../pending-request.js';
import type { EntrySandbox } from './entry-sandbox.js';

/** One command on an entry: a client's request, or the node's own work. */
export interface Operation {
  readonly request: Request;
  /** If it is given, it runs in place of the command's handler. */
  readonly handler?: Handler;
  /** Set for a client's request. */
  readonly pending?: PendingRequest | undefined;
  /** Set for work that the node does on a client's behalf. */
  readonly session?: Session | undefined;
  finish(reply: Item): void;
}

export interface Outcome {
  readonly operation: Operation;
  readonly reply: Item;
}

/**
 * Returns the reply, or undefined if the operation has to wait. With `fullError`, the handler runs as if memory were
 * full, so that a full Redis refuses the same writes as a full embedded engine.
 */
export function runOperation(
  sandbox: EntrySandbox,
  { request, pending, session, handler }: Operation,
  localMs: number,
  fullError: SiderError | undefined,
): Item | undefined {
  const caller = pending?.session ?? session ?? NULL_SESSION;
  sandbox.waitedMs = pending === undefined ? 0 : localMs - pending.arrivedMs;
  if (fullError === undefined) return sandbox.run(request, caller, handler);
  const { memory } = sandbox.keyspace;
  memory.maxBytes = 0;
  const reply = sandbox.run(request, caller, handler);
  memory.maxBytes = Infinity;
  return reply instanceof SiderError && reply.code === 'OUT_OF_MEMORY' ? fullError : reply;
}
