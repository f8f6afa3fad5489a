import type { SiderError } from '../../protocol/errors.js';

/** Output that waits for the journal. */
export interface Held {
  /** With an error, the writes that it acknowledges were not stored. */
  release(error: SiderError | undefined): void;
}

/** While a write is pending, nothing may be sent to any client. */
export interface Gate {
  readonly isPending: boolean;
  /** It is released at the end of this turn of the loop. */
  hold(held: Held): void;
  /** Releases now. */
  commit(): void;
}

export const NO_GATE: Gate = { isPending: false, hold: () => {}, commit: () => {} };
