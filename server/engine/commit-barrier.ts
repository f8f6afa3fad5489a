import type { SiderError } from '../../protocol/errors.js';

/** Output that waits for the journal. */
export interface CommitWaiter {
  /** With an error, the writes that it acknowledges were not stored. */
  release(error: SiderError | undefined): void;
}

/** While a write is pending, nothing may be sent to any client. */
export interface CommitBarrier {
  readonly isPending: boolean;
  /** It is released at the end of this turn of the loop. */
  hold(waiter: CommitWaiter): void;
  /** Releases now. */
  commit(): void;
}

export const NO_BARRIER: CommitBarrier = { isPending: false, hold: () => {}, commit: () => {} };
