import { totalmem } from 'node:os';
import { getHeapStatistics } from 'node:v8';
import { maxContentBytes } from '../protocol/limits.js';
import type { MemoryLimits } from './keyspace/room.js';
import type { Settings } from './settings.js';

/** Shares of what the machine or the container allows. The rest is for the collector, snapshots and the system. */
const DATA_SHARE = 1 / 2;
const CLIENT_SHARE = 1 / 8;
/** Shares of V8's old generation, which needs room to spare for collecting. */
const DATA_HEAP_SHARE = 0.4;
const CLIENT_HEAP_SHARE = 0.25;
const YOUNG_GENERATION_BYTES = 48 * 1024 * 1024;

export function memoryLimitsOf(settings: Settings): MemoryLimits & { readonly maxClientMemory: number } {
  const allowedBytes = Math.min(totalmem(), process.constrainedMemory() || Infinity);
  const heapLimit = getHeapStatistics().heap_size_limit;
  const oldBytes = Math.max(heapLimit - YOUNG_GENERATION_BYTES, heapLimit / 4);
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
