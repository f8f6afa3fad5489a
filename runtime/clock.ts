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

/** The longest delay that `setTimeout` accepts. Node fires a longer one at once. */
const MAX_TIMEOUT_MS = 2 ** 31 - 1;

const originMs = performance.timeOrigin;

function now(): number {
  return Math.floor(originMs + performance.now());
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

/** The wall time at start-up plus the monotonic time since, so that changing the system's date moves no deadline. */
export const systemClock: Clock = { now, after };
