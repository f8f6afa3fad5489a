import type { Clock, Timer } from '../../runtime/clock.js';
import type { Keyspace } from './keyspace.js';

/** The pause between two cycles through the whole keyspace. */
const CYCLE_PAUSE_MS = 250;
/** The pause between two slices of a cycle, in which requests are served. */
const SLICE_PAUSE_MS = 1;
/** The number of removals in a slice, which is about a millisecond's work. */
const SLICE_BUDGET = 4000;
/**
 * A slice's budget grows with the entries created since the last slice, so that the sweep keeps up with
 * writers. This is its upper bound.
 */
const MAX_SLICE_BUDGET = 64_000;

/** Sweeps the keyspace in the background, in short slices, until cancelled. */
export function scheduleSweeps(keyspace: Keyspace, clock: Clock, afterSlice: () => void): Timer {
  let createdBefore = keyspace.created;
  let timer = clock.after(CYCLE_PAUSE_MS, slice);

  function slice(): void {
    const budget = Math.min(SLICE_BUDGET + 2 * (keyspace.created - createdBefore), MAX_SLICE_BUDGET);
    createdBefore = keyspace.created;
    const isCycleDone = keyspace.sweep(clock.now(), budget);
    afterSlice();
    timer = clock.after(isCycleDone ? CYCLE_PAUSE_MS : SLICE_PAUSE_MS, slice);
  }

  return { cancel: () => timer.cancel() };
}
