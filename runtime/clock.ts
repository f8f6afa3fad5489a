/** A pending callback of a {@link Clock}. */
export interface Timer {
  cancel(): void;
}

/** The source of time. Pass your own to test expiry and timeouts without waiting. */
export interface Clock {
  /** Whole milliseconds since the Unix epoch. Never runs backwards. */
  now(): number;
  /** Calls back once, when `now()` has advanced by at least `delayMs`. */
  after(delayMs: number, callback: () => void): Timer;
}

/** Node fires a longer timeout at once. */
const MAX_TIMEOUT_MS = 2 ** 31 - 1;

const originMs = performance.timeOrigin;

function now(): number {
  return Math.floor(originMs + performance.now());
}

function after(delayMs: number, callback: () => void): Timer {
  const dueMs = now() + delayMs;
  const arm = (ms: number): NodeJS.Timeout => setTimeout(fire, Math.min(ms, MAX_TIMEOUT_MS));
  // Node counts from the start of the loop's turn, so its timers can fire early by this clock.
  const fire = (): void => {
    const leftMs = dueMs - now();
    if (leftMs > 0) timeout = arm(leftMs);
    else callback();
  };
  let timeout = arm(delayMs);
  return { cancel: () => clearTimeout(timeout) };
}

/** The wall time at start-up plus monotonic time since, so that setting the system's date moves no deadline. */
export const systemClock: Clock = { now, after };
