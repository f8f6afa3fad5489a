import { integerAt, optionAt, slotsFrom } from '../../../protocol/redis/args.js';
import { RedisError, redisError, syntaxError, wrongArity } from '../../../protocol/redis/errors.js';
import { NO_BYTES } from '../../../protocol/wire/bytes.js';
import { ByteList, checkReplySize } from '../../../protocol/wire/items.js';
import type { Request } from '../../../protocol/wire/request.js';
import type { Session } from '../../engine/session.js';
import { ABSENT, type Entry } from '../../keyspace/keyspace.js';
import { type Context, type Handler, redisHandlers } from '../handler.js';
import { getKeep, keepType } from '../keep.js';
import { deadlineAt, TIME_OPTIONS, type TimeOption } from './expiry.js';
import { findMovable, findOfType, memoryNeededBy, replyUnchanged } from './lookup.js';

interface SetOptions {
  condition?: 'nx' | 'xx';
  returnsOld?: true;
  time?: TimeOption | 'keepttl' | 'persist';
  timeSlot?: number;
}

const NO_OPTIONS: SetOptions = {};

/**
 * Parses the options of SET, if `ttlFlag` is `keepttl`, or of GETEX, if it is `persist`. An option may be
 * repeated, but not combined with one that conflicts with it.
 */
function optionsOf(request: Request, first: number, ttlFlag: 'keepttl' | 'persist'): SetOptions {
  if (!request.has(first)) return NO_OPTIONS;
  const options: SetOptions = {};
  for (let slot = first; slot < request.fieldCount; slot++) {
    const option = optionAt(request, slot);
    const isCompatible = (chosen: string | undefined): boolean => (chosen ?? option) === option;
    if (ttlFlag === 'keepttl' && (option === 'nx' || option === 'xx') && isCompatible(options.condition))
      options.condition = option;
    else if (ttlFlag === 'keepttl' && option === 'get') options.returnsOld = true;
    else if (option === ttlFlag && isCompatible(options.time)) options.time = ttlFlag;
    else if (Object.hasOwn(TIME_OPTIONS, option) && isCompatible(options.time) && request.has(++slot)) {
      options.time = option as TimeOption;
      options.timeSlot = slot;
    } else throw syntaxError();
  }
  return options;
}

function deadlineBy({ time, timeSlot }: SetOptions, request: Request, context: Context): number {
  return timeSlot === undefined ? Infinity : deadlineAt(request, timeSlot, time as TimeOption, context);
}

/** Returns a view of the value, which is valid until the keyspace changes. */
function valueOf(entry: Entry, { keyspace }: Context): Buffer {
  if (entry === ABSENT) return NO_BYTES;
  const start = keyspace.valueStart(entry);
  return keyspace.valueBytes(entry).subarray(start, start + keyspace.valueLength(entry));
}

function overwrite(
  old: Entry,
  request: Request,
  slot: number,
  deadlineMs: number,
  { keyspace }: Context,
): void {
  const entry = keyspace.putBytes(
    keepType,
    request,
    old,
    request.bytes,
    request.start(slot),
    request.end(slot),
  );
  keyspace.setDeadline(entry, deadlineMs);
}

function setWith(
  options: SetOptions,
  request: Request,
  valueSlot: number,
  session: Session,
  context: Context,
): void {
  const { condition, returnsOld, time } = options;
  let deadlineMs = deadlineBy(options, request, context);
  let old: Entry;
  if (returnsOld) old = findOfType(keepType, request, context);
  else
    old = condition === 'nx' ? context.keyspace.find(request, context.nowMs) : findMovable(request, context);
  const previous = returnsOld && old !== ABSENT ? Buffer.from(valueOf(old, context)) : null;
  if (previous !== null) checkReplySize(previous.length);
  if (condition === (old === ABSENT ? 'xx' : 'nx'))
    return replyUnchanged(request, session, context, previous);
  if (time === 'keepttl' && old !== ABSENT) deadlineMs = context.keyspace.deadlineOf(old);
  overwrite(old, request, valueSlot, deadlineMs, context);
  if (returnsOld) session.item(request.id, previous);
  else session.ok(request.id);
}

function get(request: Request, session: Session, context: Context): Entry {
  const entry = findOfType(keepType, request, context);
  if (entry === ABSENT) session.nil(request.id);
  else getKeep(entry, request, session, context);
  return entry;
}

function getdel(request: Request, session: Session, context: Context): void {
  const entry = get(request, session, context);
  if (entry === ABSENT) context.markUnchanged();
  else context.keyspace.remove(entry);
}

function getex(request: Request, session: Session, context: Context): void {
  const options = optionsOf(request, 2, 'persist');
  const entry = findOfType(keepType, request, context);
  if (entry === ABSENT) return replyUnchanged(request, session, context, null);
  const deadlineMs = deadlineBy(options, request, context);
  getKeep(entry, request, session, context);
  if (options.time === undefined || deadlineMs === context.keyspace.deadlineOf(entry))
    context.markUnchanged();
  else context.keyspace.setDeadline(entry, deadlineMs);
}

function mget(request: Request, session: Session, context: Context): void {
  const { keyspace, nowMs } = context;
  const values = new ByteList();
  for (const slot of slotsFrom(request, 1)) {
    const entry = keyspace.find(request.at(slot), nowMs);
    if (entry === ABSENT || keyspace.typeOf(entry) !== keepType) values.addNil();
    else values.add(valueOf(entry, context), 0, keyspace.valueLength(entry));
  }
  session.item(request.id, values);
}

function msetHandler(overwrites: boolean): Handler {
  return (request, session, context) => {
    const { keyspace, nowMs } = context;
    if (request.fieldCount % 2 === 0) throw wrongArity(request.command.name);
    const slots = slotsFrom(request, 1, 2);
    const find = (slot: number): Entry => keyspace.find(request.at(slot), nowMs);
    if (overwrites) for (const slot of slots) findMovable(request.at(slot), context);
    else if (slots.some((slot) => find(slot) !== ABSENT)) return replyUnchanged(request, session, context, 0);
    const bytes = memoryNeededBy(request);
    keyspace.memory.checkOffHeap(bytes);
    keyspace.memory.overcommit(bytes, () => {
      for (const slot of slots) overwrite(find(slot), request, slot + 1, Infinity, context);
    });
    session.item(request.id, overwrites || 1);
  };
}

function getrange(request: Request, session: Session, context: Context): void {
  const [start, end] = [integerAt(request, 2), integerAt(request, 3)];
  const value = valueOf(findOfType(keepType, request, context), context);
  const [from, to] = [start, end].map((index) => (index < 0 ? Math.max(value.length + index, 0) : index));
  const part = start < 0 && end < 0 && start > end ? NO_BYTES : value.subarray(from, to! + 1);
  session.bytes(request.id, part, 0, part.length);
}

/** Writes the request's last argument at an offset. If the value is shorter than that, it is padded with zeros. */
function writeAt(offset: number, old: Entry, request: Request, session: Session, context: Context): void {
  const { keyspace, sizeBounds } = context;
  const part = request.range(request.fieldCount - 1);
  const length = Math.max(valueOf(old, context).length, offset + part.length);
  if (length > sizeBounds.maxValueSize) {
    const message = `the value would be over the server's limit of ${sizeBounds.maxValueSize} bytes (--max-value-size)`;
    throw new RedisError(
      'TOO_LARGE',
      'ERR string exceeds maximum allowed size (proto-max-bulk-len)',
      message,
    );
  }
  valueOf(keyspace.growBytes(keepType, request, old, length), context).set(part, offset);
  session.integer(request.id, length);
}

function setrange(request: Request, session: Session, context: Context): void {
  const offset = integerAt(request, 2);
  if (offset < 0) throw redisError('offset is out of range');
  const old = findOfType(keepType, request, context);
  if (request.range(3).length === 0) replyUnchanged(request, session, context, valueOf(old, context).length);
  else writeAt(offset, old, request, session, context);
}

function append(request: Request, session: Session, context: Context): void {
  const old = findOfType(keepType, request, context);
  writeAt(valueOf(old, context).length, old, request, session, context);
}

export const stringHandlers = redisHandlers({
  get,
  getdel,
  getex,
  mget,
  getrange,
  setrange,
  append,
  strlen: (request, session, context) =>
    session.integer(request.id, valueOf(findOfType(keepType, request, context), context).length),
  set: (request, session, context) => setWith(optionsOf(request, 3, 'keepttl'), request, 2, session, context),
  setex: (request, session, context) => setWith({ time: 'ex', timeSlot: 2 }, request, 3, session, context),
  psetex: (request, session, context) => setWith({ time: 'px', timeSlot: 2 }, request, 3, session, context),
  getset: (request, session, context) => setWith({ returnsOld: true }, request, 2, session, context),
  setnx: msetHandler(false),
  msetnx: msetHandler(false),
  mset: msetHandler(true),
});
