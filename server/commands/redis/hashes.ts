import { SiderError } from '../../../protocol/errors.js';
import { ByteList } from '../../../protocol/items.js';
import { refusal, wrongArity } from '../../../protocol/redis/errors.js';
import { floatIn, floatSum } from '../../../protocol/redis/long-double.js';
import { REDIS } from '../../../protocol/redis/table.js';
import { int64At, parseInt64, slotsFrom, textAt } from '../../../protocol/redis/words.js';
import type { Address, Request } from '../../../protocol/request.js';
import type { Session } from '../../engine/engine.js';
import { entryType } from '../../keyspace/entry-type.js';
import { FieldMap, MAX_FIELDS } from '../../keyspace/field-map.js';
import { ABSENT, type Entry } from '../../keyspace/keyspace.js';
import { storedInParts } from '../../keyspace/parts.js';
import { type Context, type Meaning, redisMeanings } from '../meaning.js';
import { findKind, findValue, roomFor, unchanged } from './lookup.js';
import { checkedSum } from './numbers.js';
import { cursorAt, scanOptions } from './scan.js';

export const hashType = entryType<FieldMap>({
  id: 8,
  name: 'hash',
  storage: storedInParts(() => new FieldMap()),
});

/** Never written to. */
const EMPTY = new FieldMap();

function hashAt(address: Address, context: Context): FieldMap {
  return findValue(hashType, address, context) ?? EMPTY;
}

/** Gives the hash to write to, which is new if the entry is absent. `save` must follow a change. */
function open(entry: Entry, request: Request, { keyspace }: Context): FieldMap {
  const hash = entry === ABSENT ? new FieldMap() : keyspace.objectOf(hashType, entry);
  keyspace.room.check(roomFor(request));
  if (hash.size + request.fieldCount / 2 > MAX_FIELDS)
    throw new SiderError('TOO_MANY', `a hash has at most ${MAX_FIELDS} fields`);
  return hash;
}

function save(hash: FieldMap, entry: Entry, address: Address, { keyspace }: Context): void {
  if (entry === ABSENT) keyspace.putObject(hashType, address, hash);
  else if (hash.size === 0) keyspace.remove(entry);
  else keyspace.reweigh(entry);
}

function hset(request: Request, session: Session, context: Context): void {
  if (request.fieldCount % 2 === 1) throw wrongArity(request.command.name);
  const entry = findKind(hashType, request, context);
  const hash = open(entry, request, context);
  let added = 0;
  for (let slot = 2; slot < request.fieldCount; slot += 2)
    if (hash.set(textAt(request, slot), textAt(request, slot + 1))) added++;
  save(hash, entry, request, context);
  if (request.command === REDIS.hmset) session.ok(request.id);
  else session.integer(request.id, added);
}

function hsetnx(request: Request, session: Session, context: Context): void {
  if (fieldOf(request, context) === undefined) hset(request, session, context);
  else unchanged(request, session, context, 0);
}

function hdel(request: Request, session: Session, context: Context): void {
  const hash = hashAt(request, context);
  const count = slotsFrom(request, 2).filter((slot) => hash.delete(textAt(request, slot))).length;
  if (count === 0) return unchanged(request, session, context, 0);
  save(hash, findKind(hashType, request, context), request, context);
  session.integer(request.id, count);
}

function update(
  request: Request,
  session: Session,
  context: Context,
  change: (value: string) => number | bigint | string,
): void {
  const entry = findKind(hashType, request, context);
  const hash = open(entry, request, context);
  const field = textAt(request, 2);
  const value = change(hash.get(field) ?? '0');
  hash.set(field, `${value}`);
  save(hash, entry, request, context);
  session.item(request.id, value);
}

function hincrby(request: Request, session: Session, context: Context): void {
  const step = int64At(request, 3);
  update(request, session, context, (text) => {
    const value = parseInt64(Buffer.from(text, 'latin1'), 0, text.length);
    if (value === undefined) throw refusal('hash value is not an integer');
    return checkedSum(value, step);
  });
}

function hincrbyfloat(request: Request, session: Session, context: Context): void {
  const step = floatIn(textAt(request, 3));
  if (step === 'infinite') throw refusal('value is NaN or Infinity');
  update(request, session, context, (text) => floatSum(floatIn(text, 'hash value is not a float'), step));
}

function fieldOf(request: Request, context: Context): string | undefined {
  return hashAt(request, context).get(textAt(request, 2));
}

function hget(request: Request, session: Session, context: Context): void {
  const value = fieldOf(request, context);
  session.item(request.id, value === undefined ? null : Buffer.from(value, 'latin1'));
}

function hmget(request: Request, session: Session, context: Context): void {
  const [hash, list] = [hashAt(request, context), new ByteList()];
  for (const slot of slotsFrom(request, 2)) list.addLatin1(hash.get(textAt(request, slot)));
  session.item(request.id, list);
}

function listing(...columns: ('fields' | 'values')[]): Meaning {
  return (request, session, context) => {
    const [hash, list] = [hashAt(request, context), new ByteList(columns.length === 2)];
    for (let at = 0; at < hash.size; at++) for (const column of columns) list.addLatin1(hash[column][at]);
    session.item(request.id, list);
  };
}

function hscan(request: Request, session: Session, context: Context): void {
  const [cursor, hash, list] = [Number(cursorAt(request, 2)), hashAt(request, context), new ByteList()];
  if (hash === EMPTY) return session.item(request.id, ['0', list]);
  const { count, matches } = scanOptions(request, 3);
  const [from, to] = hash.scan(cursor, count);
  for (let at = from; at < to; at++) {
    if (!matches(Buffer.from(hash.fields[at]!, 'latin1'))) continue;
    list.addLatin1(hash.fields[at]);
    list.addLatin1(hash.values[at]);
  }
  session.item(request.id, [`${from}`, list]);
}

export const hashMeanings = redisMeanings({
  hset,
  hmset: hset,
  hsetnx,
  hdel,
  hincrby,
  hincrbyfloat,
  hget,
  hmget,
  hscan,
  hkeys: listing('fields'),
  hvals: listing('values'),
  hgetall: listing('fields', 'values'),
  hlen: (request, session, context) => session.integer(request.id, hashAt(request, context).size),
  hexists: (request, session, context) =>
    session.integer(request.id, Number(fieldOf(request, context) !== undefined)),
  hstrlen: (request, session, context) => session.integer(request.id, fieldOf(request, context)?.length ?? 0),
});
