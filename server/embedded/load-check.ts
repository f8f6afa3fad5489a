import { getHeapStatistics } from 'node:v8';
import { SiderError } from '../../protocol/errors.js';
import type { MemoryLimits } from '../keyspace/memory-budget.js';

/** Stored data may take this multiple of its share of the heap. With more, V8 would soon end the process. */
const MAX_LOADED_SHARES = 1.75;

/**
 * Stops a load that would fill the heap, as when the data was written with a larger one. The data is charged more than
 * it takes, and the heap in use includes garbage, so only both together show that it does not fit.
 */
export function checkLoadFits(chargedBytes: number, { maxHeapBytes }: MemoryLimits): void {
  const maxBytes = maxHeapBytes * MAX_LOADED_SHARES;
  if (chargedBytes <= maxBytes || getHeapStatistics().used_heap_size <= maxBytes) return;
  throw new SiderError(
    'OUT_OF_MEMORY',
    'the stored data does not fit in the V8 heap; nothing was changed; raise the heap with NODE_OPTIONS=--max-old-space-size',
  );
}
