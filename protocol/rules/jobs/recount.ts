import type { SortedRows } from '../sorted-rows.js';
import { MAX_PRIORITY } from './job.js';
import { deadKey, END, firstNumberOf, idEndKey, leaseEndKey, leaseKey, waitingKey } from './keys.js';
import { NEVER, type QueueHeader } from './queue-header.js';

/** Makes a header agree with its queue's rows. */
export function recount(header: QueueHeader, rows: SortedRows): void {
  const countOf = (keyOf: (number: number) => Buffer): number => rows.count(keyOf(0), keyOf(END));
  const firstTimeOf = (keyOf: (number: number) => Buffer): number => {
    const [row] = rows.range(keyOf(0), keyOf(END), 1);
    return row === undefined ? NEVER : firstNumberOf(row.key);
  };
  header.leased = countOf(leaseKey);
  header.dead = countOf(deadKey);
  header.checkLeasesMs = firstTimeOf(leaseEndKey);
  header.checkIdsMs = firstTimeOf(idEndKey);
  header.waiting = rows.count(waitingKey(0, 0), waitingKey(MAX_PRIORITY, END));
  header.priorities = [];
  for (let [priority, left] = [0, header.waiting]; left > 0 && priority <= MAX_PRIORITY; priority++) {
    const count = countOf((dueMs) => waitingKey(priority, dueMs));
    if (count > 0) header.priorities.unshift(priority);
    left -= count;
  }
}
