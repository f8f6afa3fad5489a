import { randomBytes } from 'node:crypto';
import type { QueueState } from '../../../protocol/rules/jobs/queue-state.js';
import type { Address } from '../../../protocol/wire/request.js';
import { type Actor, subjectOf } from '../../engine/event.js';
import type { WaitQueues } from '../../engine/waiters.js';
import { entryType } from '../../keyspace/entry-type.js';
import { JobTable } from '../../keyspace/job-table.js';
import { ABSENT, type Entry } from '../../keyspace/keyspace.js';
import { storedInParts } from '../../keyspace/parts.js';
import type { Context } from '../handler.js';

export const JOBS_REDIS_FORMAT = 3;

export const jobsType = entryType<JobTable>({
  id: 10,
  name: 'job queue',
  redisName: 'jobs',
  derivesDeadline: true,
  isIndexed: true,
  isPinned: true,
  storage: {
    ...storedInParts(() => new JobTable()),
    deadlineOf: ({ header }) => header.deadlineMs,
    redisFormat: () => JOBS_REDIS_FORMAT,
  },
});

/** The part of the context that the handlers of jobs use. A node gives them one of their own. */
export interface JobsContext extends Pick<
  Context,
  | 'keyspace'
  | 'nowMs'
  | 'clockShiftMs'
  | 'waitedMs'
  | 'mayBlock'
  | 'markUnchanged'
  | 'recordChange'
  | 'recordEvent'
> {
  readonly waiters: Pick<WaitQueues, 'block'>;
}

/** Stands for a queue that does not exist. It has no job, so nothing but an add could change it. */
const NO_QUEUE = new JobTable();

export function findQueue(address: Address, { keyspace, nowMs }: JobsContext): Entry {
  return keyspace.findOfType(jobsType, address, nowMs);
}

export function createQueue(address: Address, context: JobsContext): Entry {
  const table = new JobTable();
  table.header.idSuffix = `-${randomBytes(4).toString('hex')}`;
  context.keyspace.memory.check(table.memoryBytes, table.heapBytes);
  return context.keyspace.putObject(jobsType, address, table);
}

/** `failure` is what a worker has reported, if the job died of that. */
export function recordDeaths(
  { newDeaths }: QueueState,
  address: Address,
  context: JobsContext,
  { error, actor }: { error?: string | undefined; actor?: Actor | undefined } = {},
): void {
  for (const death of newDeaths.splice(0))
    context.recordEvent({ type: 'job.dead', details: { ...death, error }, ...subjectOf(address), actor });
}

/**
 * Advances a queue to the current time, and runs `work` on it. Even a read may find that a lease has ended, so the
 * changed rows are stored instead of the command. That happens even if `work` throws.
 */
export function updateQueue<Result>(
  entry: Entry,
  address: Address,
  context: JobsContext,
  work: (queue: QueueState) => Result,
): Result {
  const { keyspace, nowMs } = context;
  context.markUnchanged();
  if (entry === ABSENT) return work(NO_QUEUE.queue);
  const table = keyspace.objectOf(jobsType, entry);
  table.recountIfLoaded();
  const isDue = table.queue.advanceAtMs <= nowMs;
  try {
    if (isDue) {
      keyspace.beforeChange(address, nowMs);
      table.queue.advance(nowMs);
      recordDeaths(table.queue, address, context);
    }
    return work(table.queue);
  } finally {
    if (isDue || table.hasChangedRows) {
      table.header.markChanged(nowMs);
      keyspace.updateMemoryUsage(entry);
      keyspace.setDeadline(entry, table.header.deadlineMs);
      context.recordChange(address, jobsType, table.takeChanges());
    }
  }
}

/** Like `updateQueue`, for the queue at an address. */
export function withQueue<Result>(
  address: Address,
  context: JobsContext,
  work: (queue: QueueState) => Result,
): Result {
  return updateQueue(findQueue(address, context), address, context, work);
}
