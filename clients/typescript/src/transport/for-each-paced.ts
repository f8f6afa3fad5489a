import type { Timer } from '../../../../runtime/clock.js';
import { setImmediate } from '../../../../runtime/real-timers.js';
import { withoutContext } from './async-context.js';

/** How many breakers, locks, calls or the like one kind of upkeep handles in a turn of the event loop. */
export const ITEMS_PER_TURN = 64;

/**
 * Visits the items, `ITEMS_PER_TURN` in each turn of the event loop and the first of them at once. A visit that sends
 * a request returns its promise. The next slice waits for those, so other calls never queue behind more than one slice.
 */
export function forEachPaced<Item>(
  items: Iterable<Item>,
  visit: (item: Item) => Promise<unknown> | undefined | void,
  onDone?: () => void,
): Timer {
  const iterator = items[Symbol.iterator]();
  let isCancelled = false;
  const visitSlice = (): void => {
    const requests: Promise<unknown>[] = [];
    for (let left = ITEMS_PER_TURN; left > 0; left--) {
      if (isCancelled) return;
      const next = iterator.next();
      if (next.done) return onDone?.();
      const request = visit(next.value);
      if (request !== undefined) requests.push(request);
    }
    void Promise.allSettled(requests).then(() => setImmediate(visitSlice));
  };
  withoutContext(visitSlice);
  return { cancel: () => void (isCancelled = true) };
}
