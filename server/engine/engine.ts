import type { SiderError } from '../../protocol/errors.js';
import type { Item } from '../../protocol/replies.js';
import type { Request } from '../../protocol/request.js';

/**
 * A connection as an engine sees it: where its replies go. Each request gets exactly one, now or later,
 * under the request's id. Bytes are copied before a method returns.
 */
export interface Session {
  ok(id: number): void;
  nil(id: number): void;
  bytes(id: number, bytes: Buffer, start: number, end: number): void;
  integer(id: number, value: number): void;
  list(id: number, items: readonly Item[]): void;
  /** As `list`, for a hot command. */
  integers(id: number, values: Float64Array): void;
  error(id: number, error: SiderError): void;
  /** Tells the client something that it did not ask for. */
  push(topic: string, items: readonly Item[]): void;
}

/** What a door talks to. */
export interface Engine {
  /** Comes before a run of `execute` calls, which then share one reading of the clock. */
  beginBatch(): void;
  /** Never throws: a failure is a reply. The request is the caller's again when this returns. */
  execute(request: Request, session: Session): void;
  /** The session will send no more. Its waiting commands are answered with `reason`. */
  leave(session: Session, reason: SiderError): void;
  close(): void;
}
