import type { SiderError } from '../../protocol/errors.js';

/** Something that waits for the journal's next commit, such as a connection's unsent replies. */
export interface CommitWaiter {
  /** Called after the commit. An error means that the pending writes were not stored. */
  release(error: SiderError | undefined): void;
}

/** Holds back output until the journal has stored the pending writes. Until then, no client may be sent anything. */
export interface CommitBarrier {
  readonly isPending: boolean;
  /** The waiter is released by the next commit, at the end of this iteration of the event loop. */
  hold(waiter: CommitWaiter): void;
  /** Commits the pending writes and releases the waiters at once. */
  commit(): void;
}

export const NO_BARRIER: CommitBarrier = { isPending: false, hold: () => {}, commit: () => {} };
