// Strings that hold numbers.
import {
  int64At,
  MAX_INT64,
  MIN_INT64,
  NOT_AN_INTEGER,
  parseInt64,
  textAt,
} from '../../../protocol/redis/args.js';
import { RedisError, redisError } from '../../../protocol/redis/errors.js';
import { floatIn, floatSum } from '../../../protocol/redis/long-double.js';
import { latin1At } from '../../../protocol/wire/bytes.js';
import { FrameWriter } from '../../../protocol/wire/frame-writer.js';
import { checkReplySize } from '../../../protocol/wire/reply-bounds.js';
import type { Address, Request } from '../../../protocol/wire/request.js';
import type { Session } from '../../engine/session.js';
import { ABSENT, type Entry } from '../../keyspace/keyspace.js';
import { type Context, redisHandlers } from '../handler.js';
import { keepType } from '../keep.js';
import { findOfType } from './lookup.js';

const digits = new FrameWriter();

export function checkedSum(a: number | bigint, b: number | bigint): number | bigint {
  if (typeof a === 'number' && typeof b === 'number') return a + b;
  const sum = BigInt(a) + BigInt(b);
  if (sum >= MIN_INT64 && sum <= MAX_INT64) return sum;
  throw new RedisError('OVERFLOW', 'ERR increment or decrement would overflow');
}

/** Stores the new value, and keeps the entry's deadline. */
function rewrite(old: Entry, address: Address, value: number | string, { keyspace }: Context): void {
  const deadlineMs = old === ABSENT ? Infinity : keyspace.deadlineOf(old);
  digits.length = 0;
  if (typeof value === 'number') digits.decimal(value);
  else digits.rawLatin1(value);
  keyspace.setDeadline(keyspace.putBytes(keepType, address, old, digits.bytes, 0, digits.length), deadlineMs);
}

function add(step: number | bigint, request: Request, session: Session, context: Context): void {
  const { keyspace } = context;
  const entry = findOfType(keepType, request, context);
  const start = entry === ABSENT ? 0 : keyspace.valueStart(entry);
  const value =
    entry === ABSENT ? 0 : parseInt64(keyspace.valueBytes(entry), start, start + keyspace.valueLength(entry));
  if (value === undefined) throw redisError(NOT_AN_INTEGER);
  const sum = checkedSum(value, step);
  rewrite(entry, request, typeof sum === 'number' ? sum : `${sum}`, context);
  if (typeof sum === 'number') session.integer(request.id, sum);
  else session.item(request.id, sum);
}

function decrby(request: Request, session: Session, context: Context): void {
  const step = int64At(request, 2);
  if (step === MIN_INT64) throw new RedisError('OVERFLOW', 'ERR decrement would overflow');
  add(-step, request, session, context);
}

function incrbyfloat(request: Request, session: Session, context: Context): void {
  const { keyspace } = context;
  const entry = findOfType(keepType, request, context);
  const start = entry === ABSENT ? 0 : keyspace.valueStart(entry);
  const text =
    entry === ABSENT ? '0' : latin1At(keyspace.valueBytes(entry), start, start + keyspace.valueLength(entry));
  const sum = floatSum(floatIn(text), floatIn(textAt(request, 2)));
  checkReplySize(sum.length);
  rewrite(entry, request, sum, context);
  session.item(request.id, sum);
}

export const numberHandlers = redisHandlers({
  incr: (request, session, context) => add(1, request, session, context),
  decr: (request, session, context) => add(-1, request, session, context),
  incrby: (request, session, context) => add(int64At(request, 2), request, session, context),
  decrby,
  incrbyfloat,
});
