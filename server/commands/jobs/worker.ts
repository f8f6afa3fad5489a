// The commands that a queue's workers send.
import {
  JOBS_EXTEND,
  JOBS_FAIL,
  JOBS_FINISH,
  JOBS_TAKE,
  JOBS_WAIT,
} from '../../../protocol/commands/index.js';
import { badArgument } from '../../../protocol/errors.js';
import { wholeNumber } from '../../../protocol/integer.js';
import { quote } from '../../../protocol/quote.js';
import { isErrorKind } from '../../../protocol/rules/error-kinds.js';
import { JOB_DEFAULTS, MAX_ATTEMPTS, MAX_BATCH, MAX_ERROR_BYTES } from '../../../protocol/rules/jobs/job.js';
import { FAILURE_KINDS, type QueueState } from '../../../protocol/rules/jobs/queue-state.js';
import { checkLease } from '../../../protocol/rules/lease-length.js';
import type { Item } from '../../../protocol/wire/items.js';
import { checkRoomForPop } from '../../../protocol/wire/reply-bounds.js';
import type { Request } from '../../../protocol/wire/request.js';
import { actorOf } from '../../engine/event.js';
import type { Session } from '../../engine/session.js';
import { ANSWERED } from '../../engine/waiters.js';
import { beginReply, fitInReply } from './job-replies.js';
import { readLeases } from './lease-list.js';
import { type JobsContext, recordDeaths, withQueue } from './queue-entry.js';

interface Wait {
  readonly ms: number;
  readonly timeoutReply: Item;
}

/** Replies with the result of `attempt`. While that is undefined, the command waits for the queue to change. */
function replyOrWait(
  request: Request,
  session: Session,
  context: JobsContext,
  { ms, timeoutReply }: Wait,
  attempt: (queue: QueueState) => Item | undefined,
): void {
  let nextTryMs = Infinity;
  const retry = (waiting: Request): number => {
    const reply = withQueue(waiting, context, (queue) => {
      const result = attempt(queue);
      if (result === undefined) nextTryMs = queue.changesAtMs;
      return result;
    });
    if (reply === undefined) return nextTryMs;
    session.item(waiting.id, reply);
    return ANSWERED;
  };
  if (retry(request) === ANSWERED) return;
  if (ms === 0 || !context.mayBlock) session.item(request.id, timeoutReply);
  else context.waiters.block(request, session, { ms, retry, timeoutReply });
}

export function take(request: Request, session: Session, context: JobsContext): void {
  const { slot } = JOBS_TAKE;
  const count = request.has(slot.count) ? wholeNumber('count', request.number(slot.count), 1, MAX_BATCH) : 1;
  const leaseMs = request.has(slot.leaseFor)
    ? checkLease(request.number(slot.leaseFor))
    : JOB_DEFAULTS.leaseMs;
  const policy = {
    attempts: wholeNumber('attempts', request.number(slot.attempts), 0, MAX_ATTEMPTS),
    backoffMs: request.number(slot.backoff),
    maxBackoffMs: request.number(slot.maxBackoff),
  };
  const isProbe = wholeNumber('probe', request.number(slot.probe), 0, 1) === 1;
  const requestedMs = context.nowMs - context.clockShiftMs - context.waitedMs;

  replyOrWait(request, session, context, { ms: request.number(slot.wait), timeoutReply: [] }, (queue) => {
    const { nowMs } = context;
    const [jobs, bytes] = fitInReply(
      isProbe ? queue.bestProbes(count, nowMs) : queue.firstReady(count, nowMs),
      (job) => job,
    );
    if (jobs.length === 0) return undefined;
    checkRoomForPop(bytes);
    const leases = queue.lease(jobs, leaseMs, policy, nowMs);
    if (leases.length === 0) return undefined;
    const reply = beginReply(bytes);
    for (const { number, job, data } of leases) {
      reply.beginList(JOBS_TAKE.columns!.length);
      reply.addInteger(number);
      reply.addLatin1(queue.idOf(job));
      reply.addInteger(job.attempt);
      reply.addInteger(job.attempts);
      reply.add(data, 0, data.length);
      reply.addInteger(nowMs - context.clockShiftMs - requestedMs);
    }
    return reply;
  });
}

/** Replies with how many jobs are ready, up to `count`. */
export function wait(request: Request, session: Session, context: JobsContext): void {
  const { slot } = JOBS_WAIT;
  const count = wholeNumber('count', request.number(slot.count), 1, MAX_BATCH);
  const options = { ms: request.number(slot.wait), timeoutReply: 0 };
  replyOrWait(
    request,
    session,
    context,
    options,
    (queue) => queue.firstReady(count, context.nowMs).length || undefined,
  );
}

/** Replies with the leases for which `change` returns false, which have ended. */
function changeEach(
  request: Request,
  session: Session,
  context: JobsContext,
  change: (queue: QueueState, lease: number) => boolean,
): void {
  const leases = readLeases(request.range(JOBS_FINISH.slot.leases));
  const ended = withQueue(request, context, (queue) => leases.filter((lease) => !change(queue, lease)));
  session.item(request.id, ended);
}

export function extend(request: Request, session: Session, context: JobsContext): void {
  const leaseMs = checkLease(request.number(JOBS_EXTEND.slot.leaseFor));
  changeEach(request, session, context, (queue, lease) => queue.extend(lease, leaseMs, context.nowMs));
}

export function finish(request: Request, session: Session, context: JobsContext): void {
  changeEach(request, session, context, (queue, lease) => queue.finish(lease, context.nowMs));
}

export function release(request: Request, session: Session, context: JobsContext): void {
  changeEach(request, session, context, (queue, lease) => queue.release(lease, context.nowMs));
}

export function fail(request: Request, session: Session, context: JobsContext): void {
  const { slot } = JOBS_FAIL;
  const given = request.has(slot.kind) ? request.label(slot.kind) : 'retry';
  const kind = FAILURE_KINDS.find((known) => known === given.toLowerCase());
  if (kind === undefined)
    throw badArgument(`kind must be one of ${FAILURE_KINDS.join(', ')}, not ${quote(given)}`);
  const error = request.range(slot.error).subarray(0, MAX_ERROR_BYTES);
  const lease = request.number(slot.lease);
  const errorKind =
    request.has(slot.errorKind) && isErrorKind(request.label(slot.errorKind))
      ? request.label(slot.errorKind)
      : undefined;
  const state = withQueue(request, context, (queue) => {
    const result = queue.fail(lease, kind, error, context.nowMs);
    if (result === 'dead')
      recordDeaths(queue, request, context, { error: errorKind, actor: actorOf(session) });
    return result;
  });
  session.item(request.id, state ?? null);
}
