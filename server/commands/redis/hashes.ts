import { SiderError } from '../../../protocol/errors.js';
import { int64At, parseInt64, slotsFrom, textAt } from '../../../protocol/redis/args.js';
import { redisError, wrongArity } from '../../../protocol/redis/errors.js';
import { floatIn, floatSum } from '../../../protocol/redis/long-double.js';
import { REDIS } from '../../../protocol/redis/table.js';
import { ByteList, checkReplySize } from '../../../protocol/wire/items.js';
import type { Address, Request } from '../../../protocol/wire/request.js';
import type { Session } from '../../engine/session.js';
import { entryType } from '../../keyspace/entry-type.js';
import { FieldMap, MAX_HASH_BYTES } from '../../keyspace/field-map.js';
import { fieldEnd, LENGTH_BYTES, recordEnd } from '../../keyspace/field-segment.js';
import { ABSENT, type Entry } from '../../keyspace/keyspace.js';
import { storedInParts } from '../../keyspace/parts.js';
import { type Context, type Handler, redisHandlers } from '../handler.js';
import { findOfType, findValue, memoryNeededBy, replyUnchanged } from './lookup.js';
import { checkedSum } from './numbers.js';
import { cursorAt, scanOptions } from './scan.js';

export const hashType = entryType<FieldMap>({
  id: 8,
  name: 'hash',
  storage: storedInParts(() => new FieldMap()),
});

/** HSCAN's COUNT is a hint. Visiting this many fields takes some milliseconds. */
const MAX_SCAN_COUNT = 20_000;

/** Stands in for an absent hash. It is never written to. */
const EMPTY = new FieldMap();

function hashAt(address: Address, context: Context): FieldMap {
  return findValue(hashType, address, context) ?? EMPTY;
}

/** Returns a view of the field's value, which is valid until the hash changes. */
function valueIn(hash: FieldMap, request: Request, slot = 2): Buffer | undefined {
  return hash.get(request.bytes, request.start(slot), request.end(slot));
}

/** Checks that the write fits, and returns the entry's hash, or a new one. Call `save` after changing it. */
function openForWrite(entry: Entry, request: Request, { keyspace }: Context): FieldMap {
  const hash = entry === ABSENT ? new FieldMap() : keyspace.objectOf(hashType, entry);
  const bytes = memoryNeededBy(request);
  if (entry === ABSENT || hash.mayNeedIndex(request.fieldCount / 2 - 1, request.dataBytes))
    keyspace.memory.check(hash.growthFor(bytes));
  else keyspace.memory.checkOffHeap(hash.growthFor(bytes));
  if (hash.liveBytes + bytes > MAX_HASH_BYTES)
    throw new SiderError('TOO_LARGE', `a hash has at most ${MAX_HASH_BYTES} bytes`);
  return hash;
}

function save(hash: FieldMap, entry: Entry, address: Address, { keyspace }: Context): void {
  if (entry === ABSENT) keyspace.putObject(hashType, address, hash);
  else if (hash.size === 0) keyspace.remove(entry);
  else keyspace.updateMemoryUsage(entry);
}

function hset(request: Request, session: Session, context: Context): void {
  if (request.fieldCount % 2 === 1) throw wrongArity(request.command.name);
  const entry = findOfType(hashType, request, context);
  const hash = openForWrite(entry, request, context);
  let added = 0;
  for (let slot = 2; slot < request.fieldCount; slot += 2) {
    if (
      hash.set(
        request.bytes,
        request.start(slot),
        request.end(slot),
        request.start(slot + 1),
        request.end(slot + 1),
      )
    )
      added++;
  }
  save(hash, entry, request, context);
  if (request.command === REDIS.hmset) session.ok(request.id);
  else session.integer(request.id, added);
}

function hsetnx(request: Request, session: Session, context: Context): void {
  if (valueIn(hashAt(request, context), request) === undefined) hset(request, session, context);
  else replyUnchanged(request, session, context, 0);
}

function hdel(request: Request, session: Session, context: Context): void {
  const hash = hashAt(request, context);
  const count = slotsFrom(request, 2).filter((slot) =>
    hash.delete(request.bytes, request.start(slot), request.end(slot)),
  ).length;
  if (count === 0) return replyUnchanged(request, session, context, 0);
  save(hash, findOfType(hashType, request, context), request, context);
  session.integer(request.id, count);
}

function update(
  request: Request,
  session: Session,
  context: Context,
  change: (value: Buffer) => number | bigint | string,
): void {
  const entry = findOfType(hashType, request, context);
  const hash = openForWrite(entry, request, context);
  const value = change(valueIn(hash, request) ?? Buffer.from('0'));
  if (typeof value === 'string') checkReplySize(value.length);
  const field = request.range(2);
  const pair = Buffer.concat([field, Buffer.from(`${value}`)]);
  hash.set(pair, 0, field.length, field.length, pair.length);
  save(hash, entry, request, context);
  session.item(request.id, value);
}

function hincrby(request: Request, session: Session, context: Context): void {
  const step = int64At(request, 3);
  update(request, session, context, (bytes) => {
    const value = parseInt64(bytes, 0, bytes.length);
    if (value === undefined) throw redisError('hash value is not an integer');
    return checkedSum(value, step);
  });
}

function hincrbyfloat(request: Request, session: Session, context: Context): void {
  const step = floatIn(textAt(request, 3));
  if (step === 'infinite') throw redisError('value is NaN or Infinity');
  update(request, session, context, (bytes) =>
    floatSum(floatIn(bytes.toString('latin1'), 'hash value is not a float'), step),
  );
}

function hget(request: Request, session: Session, context: Context): void {
  const value = valueIn(hashAt(request, context), request);
  if (value === undefined) session.nil(request.id);
  else session.bytes(request.id, value, 0, value.length);
}

function hmget(request: Request, session: Session, context: Context): void {
  const [hash, list] = [hashAt(request, context), new ByteList()];
  for (let slot = 2; slot < request.fieldCount; slot++) {
    const value = valueIn(hash, request, slot);
    if (value === undefined) list.addNil();
    else list.add(value, 0, value.length);
  }
  session.item(request.id, list);
}

function addRecord(list: ByteList, bytes: Buffer, at: number, what: 'fields' | 'values' | 'both'): void {
  if (what !== 'values') list.add(bytes, at + LENGTH_BYTES, fieldEnd(bytes, at));
  if (what !== 'fields') list.add(bytes, fieldEnd(bytes, at) + LENGTH_BYTES, recordEnd(bytes, at));
}

function getAllHandler(what: 'fields' | 'values' | 'both'): Handler {
  return (request, session, context) => {
    const [hash, list] = [hashAt(request, context), new ByteList(what === 'both')];
    hash.scan(0, Infinity, (bytes, at) => addRecord(list, bytes, at, what));
    session.item(request.id, list);
  };
}

function hscan(request: Request, session: Session, context: Context): void {
  const [cursor, hash, list] = [Number(cursorAt(request, 2)), hashAt(request, context), new ByteList()];
  if (hash === EMPTY) return session.item(request.id, ['0', list]);
  const { count, matches } = scanOptions(request, 3);
  const next = hash.scan(
    cursor,
    Math.min(count, MAX_SCAN_COUNT),
    (bytes, at) =>
      matches(bytes.subarray(at + LENGTH_BYTES, fieldEnd(bytes, at))) && addRecord(list, bytes, at, 'both'),
  );
  session.item(request.id, [`${next}`, list]);
}

export const hashHandlers = redisHandlers({
  hset,
  hmset: hset,
  hsetnx,
  hdel,
  hincrby,
  hincrbyfloat,
  hget,
  hmget,
  hscan,
  hkeys: getAllHandler('fields'),
  hvals: getAllHandler('values'),
  hgetall: getAllHandler('both'),
  hlen: (request, session, context) => session.integer(request.id, hashAt(request, context).size),
  hexists: (request, session, context) =>
    session.integer(request.id, Number(valueIn(hashAt(request, context), request) !== undefined)),
  hstrlen: (request, session, context) =>
    session.integer(request.id, valueIn(hashAt(request, context), request)?.length ?? 0),
});
