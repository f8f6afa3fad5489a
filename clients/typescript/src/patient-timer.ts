import type { Clock, Timer } from '../../../runtime/clock.js';

/**
 * A timer that lets the event loop read its sockets before it fires. After the process has been busy or
 * suspended, a reply that arrived in time is then seen before it can be called late.
 */
export function afterInput(clock: Clock, delayMs: number, callback: () => void): Timer {
  let immediate: NodeJS.Immediate | undefined;
  const timer = clock.after(delayMs, () => (immediate = setImmediate(callback)));
  return {
    cancel(): void {
      timer.cancel();
      clearImmediate(immediate);
    },
  };
}
