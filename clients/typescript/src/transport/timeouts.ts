import type { Clock, Timer } from '../../../../runtime/clock.js';
import { clearImmediate, setImmediate } from '../../../../runtime/real-timers.js';

/**
 * Starts a timeout that lets the event loop read its sockets before it fires. If the process was busy or
 * suspended, a reply that arrived in time is then handled before it can be counted as late.
 */
export function timeoutAfterIo(clock: Clock, delayMs: number, callback: () => void): Timer {
  return startTimeout(clock, delayMs, callback, () => true);
}

/** Like {@link timeoutAfterIo}, but it fires at once if it is on time, so it keeps its order among the clock's timers. */
export function timeoutAfterIoIfLate(clock: Clock, delayMs: number, callback: () => void): Timer {
  const dueMs = clock.now() + delayMs;
  return startTimeout(clock, delayMs, callback, () => clock.now() > dueMs);
}

function startTimeout(clock: Clock, delayMs: number, callback: () => void, readsFirst: () => boolean): Timer {
  let immediate: NodeJS.Immediate | undefined;
  const timer = clock.after(delayMs, () => {
    if (readsFirst()) immediate = setImmediate(callback);
    else callback();
  });
  return {
    cancel(): void {
      timer.cancel();
      clearImmediate(immediate);
    },
  };
}

const SLICES = 5;

/**
 * Like {@link timeoutAfterIo}, but counts the delay in slices. A stall of the event loop, however long, uses
 * up only one slice.
 */
export function timeoutExcludingStalls(clock: Clock, delayMs: number, callback: () => void): Timer {
  const sliceMs = Math.floor(delayMs / SLICES);
  const arm = (left: number): Timer =>
    left === 1
      ? timeoutAfterIo(clock, delayMs - sliceMs * (SLICES - 1), callback)
      : clock.after(sliceMs, () => (timer = arm(left - 1)));
  let timer = arm(SLICES);
  return { cancel: () => timer.cancel() };
}
