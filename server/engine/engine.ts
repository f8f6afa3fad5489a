import type { SiderError } from '../../protocol/errors.js';
import type { Request, UpcomingKeys } from '../../protocol/wire/request.js';
import type { CommitBarrier } from './commit-barrier.js';
import type { NewEvent } from './event.js';
import type { LimitTraffic } from './limit-traffic.js';
import type { ServerInfo } from './server-info.js';
import type { Session } from './session.js';

/** Runs the requests that the doors receive. */
export interface Engine {
  readonly barrier: CommitBarrier;
  readonly traffic: LimitTraffic;
  /** Why the engine cannot serve every key once it is open, if that is so. It holds no secret. */
  readonly problem?: string | undefined;
  info(): ServerInfo;
  /** Logs something that no command has caused, such as a reload. */
  recordEvent(event: NewEvent): void;
  /** A door calls this before a series of `execute` calls, which then share one reading of the clock. */
  readClock(): void;
  /** Tells the engine which keys those calls will use, so that it can prefetch them. */
  prefetch(upcoming: UpcomingKeys): void;
  /**
   * Runs a request. It never throws: a failure becomes an error reply. The caller may reuse the request once this
   * returns. Returns false if the session must send no more requests until the engine calls its `resume`.
   */
  execute(request: Request, session: Session): boolean;
  /**
   * Runs `work` once the session's earlier requests have been answered, so that a door can send a reply of its
   * own in order. The result means the same as that of `execute`.
   */
  inOrder(session: Session, work: () => void): boolean;
  /**
   * Called when the session will send no more requests. Its waiting commands fail with `reason`, and `done` is
   * called after its last reply.
   */
  endSession(session: Session, reason: SiderError, done: () => void): void;
  /** Loads the stored data, or connects to Redis. */
  open(): Promise<void>;
  close(): Promise<void>;
}
