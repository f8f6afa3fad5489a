import { type PerformanceEntry, PerformanceObserver } from 'node:perf_hooks';

export interface LongestPauses {
  readonly longestMs: number;
  /** The longest pause, after the time of any garbage collection within each has been taken off. */
  readonly withoutGcMs: number;
}

/** Starts timing the turns of this process's event loop. The function that it returns stops that. */
export function watchLoop(): () => LongestPauses {
  const collections: PerformanceEntry[] = [];
  const observer = new PerformanceObserver((list) => collections.push(...list.getEntries()));
  observer.observe({ entryTypes: ['gc'] });
  const ticksMs = [performance.now()];
  const timer = setInterval(() => ticksMs.push(performance.now()), 1);
  return () => {
    clearInterval(timer);
    collections.push(...observer.takeRecords());
    observer.disconnect();
    let [longestMs, withoutGcMs, next] = [0, 0, 0];
    for (let at = 1; at < ticksMs.length; at++) {
      let pauseMs = ticksMs[at]! - ticksMs[at - 1]!;
      longestMs = Math.max(longestMs, pauseMs);
      for (; next < collections.length && collections[next]!.startTime < ticksMs[at]!; next++)
        pauseMs -= collections[next]!.duration;
      withoutGcMs = Math.max(withoutGcMs, pauseMs);
    }
    return { longestMs, withoutGcMs };
  };
}
