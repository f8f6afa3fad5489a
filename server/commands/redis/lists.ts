// A Redis list is a queue. The commands that take values off its ends are in list-pops.ts.
import {
  countAt,
  int64At,
  integerAt,
  MAX_INT64,
  MIN_INT64,
  optionAt,
  slotsFrom,
} from '../../../protocol/redis/args.js';
import { redisError, syntaxError } from '../../../protocol/redis/errors.js';
import { sameBytes } from '../../../protocol/wire/bytes.js';
import { ByteList, type Item } from '../../../protocol/wire/items.js';
import type { Request } from '../../../protocol/wire/request.js';
import type { Session } from '../../engine/session.js';
import { ABSENT } from '../../keyspace/keyspace.js';
import { type Side, ValueQueue } from '../../keyspace/value-queue.js';
import { type Context, type Handler, redisHandlers } from '../handler.js';
import { queueType, replyWithValue, saveQueue } from '../queue.js';
import { findOfType, findValue, memoryNeededBy, replyUnchanged } from './lookup.js';

function pushHandler(side: Side, creates: boolean): Handler {
  return (request, session, context) => {
    const { keyspace } = context;
    const entry = findOfType(queueType, request, context);
    if (entry === ABSENT && !creates) return replyUnchanged(request, session, context, 0);
    const values = entry === ABSENT ? new ValueQueue() : keyspace.objectOf(queueType, entry);
    keyspace.memory.check(
      memoryNeededBy(request),
      values.heapGrowthFor(side, request.fieldCount - 2, request.dataBytes),
    );
    for (let slot = 2; slot < request.fieldCount; slot++)
      values.push(side, request.bytes, request.start(slot), request.end(slot));
    saveQueue(values, entry, request, context);
    session.integer(request.id, values.length);
  };
}

/** Converts an inclusive range, in which negative indexes count from the end, to a first index and a count. */
function clampRange(start: number, stop: number, length: number): [first: number, count: number] {
  const first = Math.max(start < 0 ? length + start : start, 0);
  const last = Math.min(stop < 0 ? length + stop : stop, length - 1);
  return first > last ? [0, 0] : [first, last - first + 1];
}

function range(start: number, stop: number, request: Request, session: Session, context: Context): void {
  const values = findValue(queueType, request, context);
  const list = new ByteList();
  values?.walk('left', ...clampRange(start, stop, values.length), list.add);
  session.item(request.id, list);
}

function indexIn(values: ValueQueue, request: Request): number | undefined {
  const given = integerAt(request, 2);
  const index = given < 0 ? values.length + given : given;
  return index >= 0 && index < values.length ? index : undefined;
}

function lindex(request: Request, session: Session, context: Context): void {
  const values = findValue(queueType, request, context);
  const index = values && indexIn(values, request);
  if (index === undefined) session.nil(request.id);
  else values!.at(index, replyWithValue(request, session));
}

/**
 * Searches up to `maxLength` values from one side, and calls `found` with the index of each that equals `wanted`.
 * Stops when `found` returns true.
 */
function search(
  values: ValueQueue,
  side: Side,
  maxLength: number,
  wanted: Buffer,
  found: (index: number) => boolean,
): void {
  let seen = 0;
  values.walk(side, 0, maxLength, (bytes, start, end) => {
    const index = side === 'left' ? seen++ : values.length - ++seen;
    return end - start === wanted.length && sameBytes(bytes, start, end, wanted, 0) && found(index);
  });
}

function rankAt(request: Request, slot: number): number {
  if (int64At(request, slot) === MIN_INT64)
    throw redisError(`value is out of range, value must between ${-MAX_INT64} and ${MAX_INT64}`);
  if (integerAt(request, slot) !== 0) return integerAt(request, slot);
  throw redisError(
    "RANK can't be zero: use 1 to start from the first match, 2 from the second ... or use negative to start from the end of the list",
  );
}

function lpos(request: Request, session: Session, context: Context): void {
  let [rank, maxLength] = [1, Infinity];
  let count: number | undefined;
  for (const slot of slotsFrom(request, 3, 2)) {
    const option = request.has(slot + 1) ? optionAt(request, slot) : '';
    if (option === 'rank') rank = rankAt(request, slot + 1);
    else if (option === 'count') count = countAt(request, slot + 1, "COUNT can't be negative") || Infinity;
    else if (option === 'maxlen')
      maxLength = countAt(request, slot + 1, "MAXLEN can't be negative") || Infinity;
    else throw syntaxError();
  }
  const values = findValue(queueType, request, context) ?? new ValueQueue();
  const indexes: number[] = [];
  let toSkip = Math.abs(rank) - 1;
  search(
    values,
    rank > 0 ? 'left' : 'right',
    maxLength,
    request.range(2),
    (index) => toSkip-- <= 0 && indexes.push(index) === (count ?? 1),
  );
  session.item(request.id, count === undefined ? (indexes[0] ?? null) : indexes);
}

/** Applies `change` to a list and replies with its result. A number below 1 means that nothing was changed. */
function edit(
  request: Request,
  session: Session,
  context: Context,
  ifAbsent: Item,
  change: (values: ValueQueue) => number | true,
): void {
  const entry = findOfType(queueType, request, context);
  if (entry === ABSENT) return replyUnchanged(request, session, context, ifAbsent);
  if (!request.command.frees) context.keyspace.memory.check(request.dataBytes);
  const values = context.keyspace.objectOf(queueType, entry);
  const reply = change(values);
  if (reply !== true && reply < 1) return replyUnchanged(request, session, context, reply);
  saveQueue(values, entry, request, context);
  session.item(request.id, reply);
}

const NO_SUCH_KEY = redisError('no such key');

function lset(request: Request, session: Session, context: Context): void {
  edit(request, session, context, NO_SUCH_KEY, (values) => {
    const index = indexIn(values, request);
    if (index === undefined) throw redisError('index out of range');
    values.put(index, request.range(3), true);
    return true;
  });
}

function linsert(request: Request, session: Session, context: Context): void {
  const offset = ['before', 'after'].indexOf(optionAt(request, 2));
  if (offset === -1) throw syntaxError();
  edit(request, session, context, 0, (values) => {
    let index = -1;
    search(values, 'left', Infinity, request.range(3), (pivot) => (index = pivot + offset) >= 0);
    if (index === -1) return -1;
    if (index < values.length) values.put(index, request.range(4), false);
    else values.push('right', request.bytes, request.start(4), request.end(4));
    return values.length;
  });
}

function lrem(request: Request, session: Session, context: Context): void {
  const count = integerAt(request, 2);
  edit(request, session, context, 0, (values) =>
    values.remove(count < 0 ? 'right' : 'left', request.range(3), Math.abs(count) || Infinity),
  );
}

function ltrim(request: Request, session: Session, context: Context): void {
  const [start, stop] = [integerAt(request, 2), integerAt(request, 3)];
  edit(request, session, context, true, (values) => {
    const [first, count] = clampRange(start, stop, values.length);
    values.drop('left', first);
    values.drop('right', values.length - count);
    return true;
  });
}

export const listHandlers = redisHandlers({
  lpush: pushHandler('left', true),
  rpush: pushHandler('right', true),
  lpushx: pushHandler('left', false),
  rpushx: pushHandler('right', false),
  llen: (request, session, context) =>
    session.integer(request.id, findValue(queueType, request, context)?.length ?? 0),
  lrange: (request, session, context) =>
    range(integerAt(request, 2), integerAt(request, 3), request, session, context),
  lget: (request, session, context) => range(0, -1, request, session, context),
  lindex,
  lpos,
  lset,
  linsert,
  lrem,
  ltrim,
});
