import { DEQUEUE, QUEUE } from '../../protocol/commands/index.js';
import { checkRoomForPop } from '../../protocol/wire/reply-bounds.js';
import type { Address, Request } from '../../protocol/wire/request.js';
import type { Session } from '../engine/session.js';
import { ANSWERED } from '../engine/waiters.js';
import { entryType } from '../keyspace/entry-type.js';
import { ABSENT, type Entry } from '../keyspace/keyspace.js';
import { storedInParts } from '../keyspace/parts.js';
import { type Side, ValueQueue, type Visit } from '../keyspace/value-queue.js';
import type { Context, Handlers } from './handler.js';

export const queueType = entryType<ValueQueue>({
  id: 4,
  name: 'queue',
  redisName: 'list',
  isPinned: true,
  storage: storedInParts(() => new ValueQueue()),
});

/** Creates the entry if it is absent, and removes it if the queue is empty. */
export function saveQueue(values: ValueQueue, entry: Entry, address: Address, { keyspace }: Context): void {
  if (entry === ABSENT) keyspace.putObject(queueType, address, values);
  else if (values.length === 0) keyspace.remove(entry);
  else keyspace.updateMemoryUsage(entry);
}

/** Passes up to `count` values from one side of the queue to `visit`, and removes them. */
export function popValues(
  entry: Entry,
  address: Address,
  side: Side,
  count: number,
  visit: Visit,
  context: Context,
): void {
  const values = context.keyspace.objectOf(queueType, entry);
  const { undoLog } = context;
  let poppedBytes = 0;
  values.walk(side, 0, count, (bytes, start, end) => {
    checkRoomForPop((poppedBytes += end - start));
    visit(bytes, start, end);
  });
  if (undoLog !== undefined)
    values.walk(side, 0, count, (bytes, start, end) => undoLog.add(address, side, bytes, start, end));
  values.drop(side, Math.min(count, values.length));
  saveQueue(values, entry, address, context);
}

/** Returns a visitor that sends the value as the request's reply. */
export function replyWithValue({ id }: Request, session: Session): Visit {
  return (bytes, start, end) => session.bytes(id, bytes, start, end);
}

function queue(request: Request, session: Session, context: Context): void {
  const { keyspace, nowMs } = context;
  const { value } = QUEUE.slot;
  const entry = keyspace.findOfType(queueType, request, nowMs);
  const values = entry === ABSENT ? new ValueQueue() : keyspace.objectOf(queueType, entry);
  const bytes = request.end(value) - request.start(value);
  keyspace.memory.check(bytes, values.heapGrowthFor('right', 1, bytes));
  values.push('right', request.bytes, request.start(value), request.end(value));
  saveQueue(values, entry, request, context);
  session.ok(request.id);
}

function dequeue(request: Request, session: Session, context: Context): void {
  if (popOldest(request, session, context)) return;
  context.markUnchanged();
  const ms = request.number(DEQUEUE.slot.wait);
  if (ms === 0 || !context.mayBlock) return session.nil(request.id);
  context.waiters.block(request, session, {
    ms,
    retry: (blocked) => (popOldest(blocked, session, context) ? ANSWERED : Infinity),
  });
}

function popOldest(request: Request, session: Session, context: Context): boolean {
  const entry = context.keyspace.findOfType(queueType, request, context.nowMs);
  if (entry !== ABSENT) popValues(entry, request, 'left', 1, replyWithValue(request, session), context);
  return entry !== ABSENT;
}

export function getQueue(entry: Entry, request: Request, session: Session, { keyspace }: Context): void {
  keyspace.objectOf(queueType, entry).at(0, replyWithValue(request, session));
}

export const queueHandlers: Handlers = [
  [QUEUE, queue],
  [DEQUEUE, dequeue],
];
