import type { SiderError } from '../../protocol/errors.js';
import type { Request, UpcomingKeys } from '../../protocol/wire/request.js';
import type { CommitBarrier } from './commit-barrier.js';
import type { LimitTraffic } from './limit-traffic.js';
import type { ServerInfo } from './server-info.js';
import type { Session } from './session.js';

/** What a door talks to. */
export interface Engine {
  readonly barrier: CommitBarrier;
  readonly traffic: LimitTraffic;
  info(): ServerInfo;
  /** Comes before a run of `execute` calls, which then share one reading of the clock. */
  readClock(): void;
  /** Lets it prepare for them. */
  prefetch(upcoming: UpcomingKeys): void;
  /**
   * Never throws: a failure is a reply. The request is the caller's again when this returns.
   * False if the session should send no more until it is resumed.
   */
  execute(request: Request, session: Session): boolean;
  /** For a reply of the door's own: runs `work` once the session's earlier requests have theirs. Gives what `execute` does. */
  inOrder(session: Session, work: () => void): boolean;
  /** The session will send no more. Its waiting commands are answered with `reason`, and `done` follows its last reply. */
  endSession(session: Session, reason: SiderError, done: () => void): void;
  /** Loads what is stored, or finds Redis. */
  open(): Promise<void>;
  close(): Promise<void>;
}
