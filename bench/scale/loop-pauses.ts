import { readFileSync } from 'node:fs';

export interface LongestPauses {
  readonly longestMs: number;
  /** The longest pause, after the time for which the thread waited for a core has been taken off each. */
  readonly withoutWaitsMs: number;
}

/** Returns how long this thread has been ready to run but without a core, which Linux counts in nanoseconds. */
function waitedMs(): number {
  return Number(readFileSync('/proc/thread-self/schedstat', 'latin1').split(' ')[1]) / 1e6;
}

/** Starts timing the turns of this process's event loop. The function that it returns stops that. */
export function watchLoop(): () => LongestPauses {
  let [longestMs, withoutWaitsMs] = [0, 0];
  let last = { atMs: performance.now(), waitedMs: waitedMs() };
  const timer = setInterval(() => {
    const tick = { atMs: performance.now(), waitedMs: waitedMs() };
    const pauseMs = tick.atMs - last.atMs;
    longestMs = Math.max(longestMs, pauseMs);
    withoutWaitsMs = Math.max(withoutWaitsMs, pauseMs - (tick.waitedMs - last.waitedMs));
    last = tick;
  }, 1);
  return () => {
    clearInterval(timer);
    return { longestMs, withoutWaitsMs };
  };
}
