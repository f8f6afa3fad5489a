import { DEQUEUE, QUEUE } from '../../protocol/commands.js';
import type { FieldReader } from '../../protocol/field-reader.js';
import type { Request } from '../../protocol/request.js';
import type { Session } from '../engine/engine.js';
import { ANSWERED } from '../engine/waiters.js';
import { entryType } from '../keyspace/entry-type.js';
import { ABSENT, type Entry } from '../keyspace/keyspace.js';
import { ValueQueue } from '../keyspace/value-queue.js';
import type { Context, Meanings } from './meaning.js';

export const queueType = entryType<ValueQueue>({
  id: 4,
  name: 'queue',
  isPrecious: true,
  heapBytes: 500,
  storage: {
    // The first block goes with the entry, so that no stored queue is ever empty.
    pack: (values, writer) => writer.raw(values.oldestBytes, ...values.firstPartRange),
    unpack: (reader) => appendAll(new ValueQueue(), reader),
    parts: (values) => values.laterParts(),
    addPart: appendAll,
  },
});

function appendAll(values: ValueQueue, reader: FieldReader): ValueQueue {
  do values.append(reader.bytes, reader.skip('value', reader.uint32('length')), reader.at);
  while (reader.remaining > 0);
  return values;
}

function queue(request: Request, session: Session, { keyspace, nowMs }: Context): void {
  const { value } = QUEUE.slot;
  const entry = keyspace.findOfType(queueType, request, nowMs);
  keyspace.checkRoom(request.end(value) - request.start(value));
  const values = entry === ABSENT ? new ValueQueue() : keyspace.objectOf(queueType, entry);
  values.append(request.bytes, request.start(value), request.end(value));
  if (entry === ABSENT) keyspace.putObject(queueType, request, values);
  else keyspace.reweigh(entry);
  session.ok(request.id);
}

function dequeue(request: Request, session: Session, context: Context): void {
  if (takeOldest(request, session, context)) return;
  context.skipRecord();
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
  else keyspace.reweigh(entry);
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
