/**
 * Returns the most calls that were both made and answered within one period, since only those are sure to have been
 * admitted in it.
 */
export function mostInAnyPeriod(
  calls: readonly (readonly [calledMs: number, answeredMs: number])[],
  periodMs: number,
): number {
  // A call counts for the periods that start from one period before its answer until it was made.
  const changes: [atMs: number, change: number][] = [];
  for (const [calledMs, answeredMs] of calls)
    if (answeredMs - calledMs < periodMs) changes.push([answeredMs - periodMs, 1], [calledMs, -1]);
  let [count, most] = [0, 0];
  for (const [, change] of changes.sort((a, b) => a[0] - b[0] || a[1] - b[1]))
    most = Math.max(most, (count += change));
  return most;
}
