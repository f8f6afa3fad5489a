import { totalmem } from 'node:os';
import { getHeapStatistics } from 'node:v8';
import { maxContentBytes } from '../../protocol/wire/size-bounds.js';
import type { MemoryLimits } from '../keyspace/memory-budget.js';
import type { Settings } from './settings.js';

/**
 * Shares of the memory that the machine or the container allows. The rest is left for the garbage collector,
 * snapshots and the system.
 */
const DATA_SHARE = 1 / 2;
const CLIENT_SHARE = 1 / 8;
/** Shares of V8's old generation, which needs spare room for garbage collection. */
const DATA_HEAP_SHARE = 0.4;
const CLIENT_HEAP_SHARE = 0.25;
const MIB = 1024 * 1024;

/**
 * V8 reports only the combined limit of both generations, so the young one is subtracted. It takes up to 48 MiB,
 * or up to 192 MiB in versions after Node 22.
 */
function oldGenerationBytes(): number {
  const flags = [process.env.NODE_OPTIONS, ...process.execArgv].join(' ');
  const givenMib = Number([...flags.matchAll(/--max[-_]old[-_]space[-_]size=(\d+)/g)].at(-1)?.[1]);
  const heapLimit = getHeapStatistics().heap_size_limit;
  if (givenMib > 0) return Math.min(givenMib * MIB, heapLimit);
  return Math.max(heapLimit - (parseInt(process.versions.node) > 22 ? 192 : 48) * MIB, heapLimit / 4);
}

export function memoryLimitsOf(settings: Settings): MemoryLimits & { readonly maxClientMemory: number } {
  const allowedBytes = Math.min(totalmem(), process.constrainedMemory() || Infinity);
  const oldBytes = oldGenerationBytes();
  // One client must be able to send and read the largest value.
  const clientBytes = Math.max(
    Math.min(allowedBytes * CLIENT_SHARE, oldBytes * CLIENT_HEAP_SHARE),
    3 * maxContentBytes(settings.maxValueSize),
  );
  return {
    maxBytes: settings.maxMemory ?? Math.floor(allowedBytes * DATA_SHARE),
    maxHeapBytes: Math.floor(oldBytes * DATA_HEAP_SHARE),
    maxClientMemory: settings.maxClientMemory ?? Math.floor(clientBytes),
  };
}
