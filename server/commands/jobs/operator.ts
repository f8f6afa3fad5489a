// The commands that show a queue, and deal with its dead jobs.
import { JOBS_DEAD, JOBS_RETRY, JOBS_RETRY_OLDEST } from '../../../protocol/commands/index.js';
import { wholeNumber } from '../../../protocol/integer.js';
import type { Death } from '../../../protocol/rules/jobs/dead-jobs.js';
import { MAX_BATCH } from '../../../protocol/rules/jobs/job.js';
import type { QueueState } from '../../../protocol/rules/jobs/queue-state.js';
import { type Item, MapItem } from '../../../protocol/wire/items.js';
import { type Address, type Request, scopeAndKeyOf } from '../../../protocol/wire/request.js';
import type { Session } from '../../engine/session.js';
import { listedEntries } from '../listing.js';
import { beginReply, fitInReply } from './job-replies.js';
import { type JobsContext, jobsType, withQueue } from './queue-entry.js';

export const MAX_LISTED_QUEUES = 1000;
const DEFAULT_DEAD_COUNT = 100;
/** Stands for data that a repair of the journal has dropped. */
const LOST_DATA = Buffer.from('null');

export function counts(request: Request, session: Session, context: JobsContext): void {
  const found = withQueue(request, context, (queue) => queue.counts(context.nowMs));
  session.item(request.id, new MapItem(Object.entries(found)));
}

function queueRow(address: Address, context: JobsContext): Item[] {
  const found = withQueue(address, context, (queue) => queue.counts(context.nowMs));
  return [...scopeAndKeyOf(address), ...(Object.values(found) as number[])];
}

export function sortByName(rows: Item[][]): Item[][] {
  const compareAt = (column: number, a: Item[], b: Item[]): number =>
    (a[column] as Buffer).compare(b[column] as Buffer);
  return rows.sort((a, b) => compareAt(0, a, b) || compareAt(1, a, b));
}

export function list(request: Request, session: Session, context: JobsContext): void {
  const { keyspace } = context;
  const addresses = listedEntries(jobsType, request, session, context)
    .slice(0, MAX_LISTED_QUEUES)
    .map((entry) => keyspace.addressOf(entry));
  session.item(request.id, sortByName(addresses.map((address) => queueRow(address, context))));
}

export function dead(request: Request, session: Session, context: JobsContext): void {
  const { count, cursor } = JOBS_DEAD.slot;
  const limit = request.has(count)
    ? wholeNumber('count', request.number(count), 1, MAX_BATCH)
    : DEFAULT_DEAD_COUNT;
  const rows = withQueue(request, context, (queue) => {
    const [deaths, bytes] = fitInReply(
      queue.deaths(limit, request.number(cursor)),
      ({ job }) => job,
      ({ error }) => error.length,
    );
    const reply = beginReply(bytes);
    for (const { number, job, error } of deaths) {
      const data = queue.dataOf(job) ?? LOST_DATA;
      reply.beginList(JOBS_DEAD.columns!.length);
      reply.addLatin1(queue.idOf(job));
      reply.addInteger(job.attempt);
      reply.addInteger(Math.max(context.nowMs - job.endsMs, 0));
      reply.add(error, 0, error.length);
      reply.add(data, 0, data.length);
      reply.addInteger(number);
    }
    return reply;
  });
  session.item(request.id, rows);
}

/** Returns the dead jobs with the request's id, or else the oldest ones. */
function namedDeaths(request: Request, queue: QueueState): Death[] {
  const { id } = JOBS_RETRY.slot;
  return request.has(id) ? queue.deathsOf(request.label(id)) : queue.deaths(MAX_BATCH);
}

function retryAll(queue: QueueState, deaths: readonly Death[], nowMs: number): number {
  for (const death of deaths) queue.retry(death, nowMs);
  return deaths.length;
}

export function retry(request: Request, session: Session, context: JobsContext): void {
  const count = withQueue(request, context, (queue) =>
    retryAll(queue, namedDeaths(request, queue), context.nowMs),
  );
  session.integer(request.id, count);
}

export function retryOldest(request: Request, session: Session, context: JobsContext): void {
  const limit = wholeNumber('count', request.number(JOBS_RETRY_OLDEST.slot.count), 1, MAX_BATCH);
  const count = withQueue(request, context, (queue) => retryAll(queue, queue.deaths(limit), context.nowMs));
  session.integer(request.id, count);
}

export function remove(request: Request, session: Session, context: JobsContext): void {
  const count = withQueue(request, context, (queue) => {
    const deaths = namedDeaths(request, queue);
    for (const death of deaths) queue.remove(death);
    return deaths.length;
  });
  session.integer(request.id, count);
}
