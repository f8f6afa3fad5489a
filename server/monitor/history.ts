import type { Series } from '../../protocol/dashboard.js';

export const HISTORY_MS = 5 * 60_000;

/** A time series that keeps the last `HISTORY_MS` of one or more values. */
export class History {
  readonly series: Series;

  constructor(columns: number) {
    this.series = Array.from({ length: 1 + columns }, () => []);
  }

  add(atMs: number, ...values: (number | null)[]): void {
    const row = [atMs / 1000, ...values.map((value) => value && Number(value.toPrecision(4)))];
    const old = this.series[0]!.findIndex((seconds) => seconds! * 1000 > atMs - HISTORY_MS);
    for (const [at, column] of this.series.entries()) {
      column.splice(0, old === -1 ? Infinity : old);
      column.push(row[at] ?? null);
    }
  }
}
