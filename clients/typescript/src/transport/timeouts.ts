import type { Clock, Timer } from '../../../../runtime/clock.js';

/**
 * A timer that lets the event loop read its sockets before it fires. After the process has been busy or
 * suspended, a reply that arrived in time is then seen before it can be called late.
 */
export function timeoutAfterIo(clock: Clock, delayMs: number, callback: () => void): Timer {
  let immediate: NodeJS.Immediate | undefined;
  const timer = clock.after(delayMs, () => (immediate = setImmediate(callback)));
  return {
    cancel(): void {
      timer.cancel();
      clearImmediate(immediate);
    },
  };
}

const SLICES = 5;

/** As {@link timeoutAfterIo}, counted in slices, so that a spell in which the process is busy uses up only one. */
export function timeoutExcludingStalls(clock: Clock, delayMs: number, callback: () => void): Timer {
  const sliceMs = Math.floor(delayMs / SLICES);
  const arm = (left: number): Timer =>
    left === 1
      ? timeoutAfterIo(clock, delayMs - sliceMs * (SLICES - 1), callback)
      : clock.after(sliceMs, () => (timer = arm(left - 1)));
  let timer = arm(SLICES);
  return { cancel: () => timer.cancel() };
}
