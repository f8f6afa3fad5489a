import type { Overview, Series } from '../../protocol/dashboard.js';

/** The part of an overview that the monitor keeps. */
export type Recorded = Omit<Overview, 'events' | 'mostRefused'>;

/** Moves every time in an overview. The monitor keeps monotonic times, and people must see them as dates. */
export function shiftTimes(overview: Recorded, ms: number): Recorded {
  const shift = <Part extends { readonly series: Series }>(part: Part): Part => ({
    ...part,
    series: part.series.map((column, at) =>
      at > 0 ? column : column.map((seconds) => seconds! + ms / 1000),
    ),
  });
  return {
    ...shift(overview),
    nowMs: overview.nowMs + ms,
    breakers: overview.breakers.map(shift),
    limiters: overview.limiters.map(shift),
  };
}
