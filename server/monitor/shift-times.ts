import type { Overview, Series } from '../../protocol/dashboard.js';

/** Moves every time in an overview. The monitor keeps monotonic times, and people must see them as dates. */
export function shiftTimes(overview: Overview, ms: number): Overview {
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
    changes: overview.changes.map((change) => ({ ...change, atMs: change.atMs + ms })),
  };
}
