import { clearTimeout, performanceNow, RealDate, setTimeout, timeOrigin } from './real-timers.js';

/** A pending callback of a {@link Clock}. */
export interface Timer {
  cancel(): void;
}

/** The source of time. Pass your own to test expiry and timeouts without waiting. */
export interface Clock {
  /** Whole milliseconds since the Unix epoch. Never runs backwards. Spans of time are measured by it. */
  now(): number;
  /**
   * The system's date, in the same unit. Unlike `now()`, it can be set either way, and it runs while the machine
   * is suspended. Without it, `now()` is the date.
   */
  wallNow?(): number;
  /** Calls back once, when `now()` has advanced by at least `delayMs`. */
  after(delayMs: number, callback: () => void): Timer;
}

/** The longest delay that `setTimeout` accepts. Node fires a longer one at once. */
const MAX_TIMEOUT_MS = 2 ** 31 - 1;

function now(): number {
  return Math.floor(timeOrigin + performanceNow());
}

function after(delayMs: number, callback: () => void): Timer {
  const dueMs = now() + delayMs;
  const arm = (ms: number): NodeJS.Timeout => setTimeout(fire, Math.min(ms, MAX_TIMEOUT_MS));
  // Node measures a delay from the start of the event loop's iteration, so by this clock a timer can fire
  // early.
  const fire = (): void => {
    const leftMs = dueMs - now();
    if (leftMs > 0) timeout = arm(leftMs);
    else callback();
  };
  let timeout = arm(delayMs);
  return { cancel: () => clearTimeout(timeout) };
}

/** Its `now()` is the date at start-up plus the monotonic time since, so that setting the date moves no deadline. */
export const systemClock: Clock = { now, wallNow: () => RealDate.now(), after };
