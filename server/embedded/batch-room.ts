// The commands of a batch must not run out of memory halfway, so the room for all of them is checked before the first.
import { KEEP } from '../../protocol/commands/index.js';
import type { Request } from '../../protocol/wire/request.js';
import type { Context } from '../commands/handler.js';
import { takeNeedsHeap, takeNeedsMemory } from '../commands/limit.js';
import { memoryNeededBy } from '../commands/redis/lookup.js';
import { numberHandlers } from '../commands/redis/numbers.js';
import { stringHandlers } from '../commands/redis/strings.js';
import type { Room } from '../keyspace/memory-budget.js';

/** The heap that a new object usually takes. */
const OBJECT_BYTES = 700;

const PLAIN_WRITES = new Set([KEEP, ...[...stringHandlers, ...numberHandlers].map(([command]) => command)]);

function roomFor(writes: readonly Request[], needsHeap: (write: Request) => boolean): Room {
  return {
    bytes: writes.reduce((sum, write) => sum + memoryNeededBy(write), 0),
    heapBytes: OBJECT_BYTES * writes.filter(needsHeap).length,
  };
}

export function roomForBatch(parts: readonly Request[]): Room {
  const writes = parts.filter(({ command }) => command.writes && !command.frees);
  return roomFor(writes, ({ command }) => !PLAIN_WRITES.has(command));
}

export function roomForTakes(takes: readonly Request[], context: Context): Room {
  const writes = takes.filter((take) => takeNeedsMemory(take, context));
  return roomFor(writes, (take) => takeNeedsHeap(take, context));
}
