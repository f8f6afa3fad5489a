import type { Clock, Timer } from '../../runtime/clock.js';

/** Redis expires nothing by itself at a time so far ahead, so a recording does not age. */
export const START_MS = 4_100_000_000_123;

/** A clock that moves only when it is set, and whose timers never fire. A recording made under it repeats exactly. */
export class StoppedClock implements Clock {
  nowMs: number;

  constructor(nowMs = START_MS) {
    this.nowMs = nowMs;
  }

  now(): number {
    return this.nowMs;
  }

  after(): Timer {
    return { cancel: () => {} };
  }
}
