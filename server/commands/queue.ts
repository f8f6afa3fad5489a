import { DEQUEUE, QUEUE } from '../../protocol/commands/index.js';
import type { Address, Request } from '../../protocol/wire/request.js';
import type { Session } from '../engine/session.js';
import { ANSWERED } from '../engine/waiters.js';
import { entryType } from '../keyspace/entry-type.js';
import { ABSENT, type Entry } from '../keyspace/keyspace.js';
import { storedInParts } from '../keyspace/parts.js';
import { type Side, ValueQueue, type Visit } from '../keyspace/value-queue.js';
import type { Context, Meanings } from './meaning.js';

export const queueType = entryType<ValueQueue>({
  id: 4,
  name: 'queue',
  redisName: 'list',
  isPrecious: true,
  heapBytes: 500,
  storage: storedInParts(() => new ValueQueue()),
});

/** Creates the entry if it is absent, and removes it if the queue is empty. */
export function saveQueue(values: ValueQueue, entry: Entry, address: Address, { keyspace }: Context): void {
  if (entry === ABSENT) keyspace.putObject(queueType, address, values);
  else if (values.length === 0) keyspace.remove(entry);
  else keyspace.reweigh(entry);
}

/** Shows up to `count` values of the queue at `address`, and removes them. */
export function handOver(
  entry: Entry,
  address: Address,
  side: Side,
  count: number,
  visit: Visit,
  context: Context,
): void {
  const values = context.keyspace.objectOf(queueType, entry);
  const { taken } = context.embedded;
  values.walk(side, 0, count, visit);
  if (taken !== undefined)
    values.walk(side, 0, count, (bytes, start, end) => taken.add(address, side, bytes, start, end));
  values.drop(side, Math.min(count, values.length));
  saveQueue(values, entry, address, context);
}

/** Has a value be the reply. */
export function asValue({ id }: Request, session: Session): Visit {
  return (bytes, start, end) => session.bytes(id, bytes, start, end);
}

function queue(request: Request, session: Session, context: Context): void {
  const { keyspace, nowMs } = context;
  const { value } = QUEUE.slot;
  const entry = keyspace.findOfType(queueType, request, nowMs);
  keyspace.room.check(request.end(value) - request.start(value));
  const values = entry === ABSENT ? new ValueQueue() : keyspace.objectOf(queueType, entry);
  values.push('right', request.bytes, request.start(value), request.end(value));
  saveQueue(values, entry, request, context);
  session.ok(request.id);
}

function dequeue(request: Request, session: Session, context: Context): void {
  if (takeOldest(request, session, context)) return;
  context.skipRecord();
  const ms = request.number(DEQUEUE.slot.wait);
  if (ms === 0 || !context.mayWait) return session.nil(request.id);
  context.waiters.park(request, session, {
    ms,
    retry: (parked) => (takeOldest(parked, session, context) ? ANSWERED : Infinity),
  });
}

function takeOldest(request: Request, session: Session, context: Context): boolean {
  const entry = context.keyspace.findOfType(queueType, request, context.nowMs);
  if (entry !== ABSENT) handOver(entry, request, 'left', 1, asValue(request, session), context);
  return entry !== ABSENT;
}

export function getQueue(entry: Entry, request: Request, session: Session, { keyspace }: Context): void {
  keyspace.objectOf(queueType, entry).at(0, asValue(request, session));
}

export const queueMeanings: Meanings = [
  [QUEUE, queue],
  [DEQUEUE, dequeue],
];
