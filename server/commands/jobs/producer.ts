import { JOBS_ADD } from '../../../protocol/commands/index.js';
import { badArgument } from '../../../protocol/errors.js';
import { wholeNumber } from '../../../protocol/integer.js';
import { jsonFault } from '../../../protocol/json.js';
import type { NewJob } from '../../../protocol/rules/jobs/queue-state.js';
import {
  checkJobSize,
  JOB_DEFAULTS,
  MAX_ATTEMPTS,
  MAX_ID_BYTES,
  MAX_PRIORITY,
} from '../../../protocol/rules/jobs/job.js';
import { latin1At } from '../../../protocol/wire/bytes.js';
import type { Request } from '../../../protocol/wire/request.js';
import type { Session } from '../../engine/session.js';
import { ABSENT } from '../../keyspace/keyspace.js';
import { createQueue, findQueue, type JobsContext, updateQueue } from './queue-entry.js';

/** About what a job's rows take, apart from its data and its id. */
const JOB_BYTES = 80;
const { slot } = JOBS_ADD;

function readId(request: Request): string {
  const length = request.has(slot.id) ? request.end(slot.id) - request.start(slot.id) : 0;
  if (length > MAX_ID_BYTES) throw badArgument(`id must be at most ${MAX_ID_BYTES} bytes, not ${length}`);
  return length === 0 ? '' : latin1At(request.bytes, request.start(slot.id), request.end(slot.id));
}

function readJob(request: Request): NewJob {
  const data = request.range(slot.data);
  checkJobSize(data.length);
  const fault = jsonFault(data);
  if (fault !== undefined)
    throw badArgument(
      `a job's data must be JSON, such as {"to":"ada"} or "text" with its quotes, but ${fault}`,
    );
  return {
    data,
    delayMs: request.number(slot.delay),
    priority: wholeNumber('priority', request.number(slot.priority), 0, MAX_PRIORITY),
    chosenId: readId(request),
    attempts: wholeNumber('attempts', request.number(slot.attempts), 0, MAX_ATTEMPTS),
    backoffMs: request.number(slot.backoff),
    maxBackoffMs: request.number(slot.maxBackoff),
    keepIdMs: request.has(slot.keepId) ? request.number(slot.keepId) : JOB_DEFAULTS.keepIdMs,
    maxDead: request.number(slot.maxDead),
  };
}

export function add(request: Request, session: Session, context: JobsContext): void {
  const { keyspace, nowMs } = context;
  const job = readJob(request);
  const checkMemory = (): void =>
    keyspace.memory.checkOffHeap(JOB_BYTES + job.data.length + 2 * job.chosenId.length);
  const found = findQueue(request, context);
  if (found === ABSENT) checkMemory();
  const id = updateQueue(
    found === ABSENT ? createQueue(request, context) : found,
    request,
    context,
    (queue) => {
      if (queue.hasId(job.chosenId, nowMs)) return job.chosenId;
      if (found !== ABSENT) checkMemory();
      return queue.add(job, nowMs);
    },
  );
  session.item(request.id, job.chosenId === '' ? id : Buffer.from(id, 'latin1'));
}
