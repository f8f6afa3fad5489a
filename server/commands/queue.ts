import { DEQUEUE, QUEUE } from '../../protocol/commands.js';
import type { Request } from '../../protocol/request.js';
import type { Session } from '../engine/engine.js';
import { ANSWERED } from '../engine/waiters.js';
import { entryType } from '../keyspace/entry-type.js';
import { ABSENT, type Entry } from '../keyspace/keyspace.js';
import { ValueQueue } from '../keyspace/value-queue.js';
import type { Context, Meanings } from './meaning.js';

export const queueType = entryType<ValueQueue>('queue');

function queue(request: Request, session: Session, { keyspace, nowMs }: Context): void {
  const { value } = QUEUE.slot;
  const found = keyspace.findObject(queueType, request, nowMs);
  const values = found ?? new ValueQueue();
  values.append(request.bytes, request.start(value), request.end(value));
  if (found === undefined) keyspace.putObject(queueType, request, values);
  session.ok(request.id);
}

function dequeue(request: Request, session: Session, context: Context): void {
  if (takeOldest(request, session, context)) return;
  const waitMs = request.number(DEQUEUE.slot.wait);
  if (waitMs === 0) session.nil(request.id);
  else
    context.waiters.park(request, session, waitMs, (parked) =>
      takeOldest(parked, session, context) ? ANSWERED : Infinity,
    );
}

function takeOldest(request: Request, session: Session, context: Context): boolean {
  const { keyspace, nowMs } = context;
  const entry = keyspace.findOfType(queueType, request, nowMs);
  if (entry === ABSENT) return false;
  getQueue(entry, request, session, context);
  const values = keyspace.objectOf(queueType, entry);
  values.removeOldest();
  if (values.length === 0) keyspace.remove(entry);
  return true;
}

export function getQueue(entry: Entry, request: Request, session: Session, { keyspace }: Context): void {
  const values = keyspace.objectOf(queueType, entry);
  session.bytes(request.id, values.oldestBytes, values.oldestStart, values.oldestEnd);
}

export const queueMeanings: Meanings = [
  [QUEUE, queue],
  [DEQUEUE, dequeue],
];
