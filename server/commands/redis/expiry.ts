import {
  argForError,
  int64At,
  MAX_INT64,
  MIN_INT64,
  optionAt,
  slotsFrom,
} from '../../../protocol/redis/args.js';
import { redisError } from '../../../protocol/redis/errors.js';
import type { Request } from '../../../protocol/wire/request.js';
import type { Session } from '../../engine/session.js';
import { wrongType } from '../../keyspace/entry-type.js';
import { ABSENT, type Entry } from '../../keyspace/keyspace.js';
import { type Context, type Handler, redisHandlers } from '../handler.js';
import { replyUnchanged } from './lookup.js';

/** For each time option of SET: its unit in milliseconds, and whether the time is relative to now. */
export const TIME_OPTIONS = {
  ex: { unitMs: 1000, isRelative: true },
  px: { unitMs: 1, isRelative: true },
  exat: { unitMs: 1000, isRelative: false },
  pxat: { unitMs: 1, isRelative: false },
} as const;

export type TimeOption = keyof typeof TIME_OPTIONS;

const CONDITIONS = new Map<string, (old: number, wanted: number) => boolean>([
  ['nx', (old) => old === Infinity],
  ['xx', (old) => old !== Infinity],
  ['gt', (old, wanted) => wanted > old],
  ['lt', (old, wanted) => wanted < old],
]);

/**
 * Reads a time argument as a deadline in the server's time. An absolute time is taken by the date as it is now. The
 * deadline is capped at 2^53 - 1 ms, which is in the year 287,396.
 */
export function deadlineAt(
  request: Request,
  slot: number,
  option: TimeOption,
  context: Context,
  minTime = 1,
): number {
  const { unitMs, isRelative } = TIME_OPTIONS[option];
  const time = int64At(request, slot);
  const { nowMs } = context;
  const baseMs = isRelative ? nowMs : 0;
  const ms = typeof time === 'bigint' ? time * BigInt(unitMs) : 0n;
  if (time < minTime || ms < MIN_INT64 || ms > MAX_INT64 - BigInt(ms && baseMs)) {
    throw redisError(`invalid expire time in '${request.command.name}' command`);
  }
  const zeroMs = isRelative ? nowMs : nowMs - context.wallNow();
  // A deadline of 0 is stored as no deadline at all.
  return Math.min(Math.max(zeroMs + Number(time) * unitMs, 1), Number.MAX_SAFE_INTEGER);
}

/**
 * Finds an entry, and throws if users may not set its deadline. Sider's own types expire when their steps,
 * periods or leases do.
 */
function findExpirable(request: Request, { keyspace, nowMs }: Context): Entry {
  const entry = keyspace.find(request, nowMs);
  if (entry === ABSENT || !keyspace.typeOf(entry).derivesDeadline) return entry;
  throw wrongType(request, keyspace.typeOf(entry), 'which sets its own expiry');
}

function conditionsOf(request: Request): string[] {
  const names = slotsFrom(request, 3).map((slot) => {
    if (!CONDITIONS.has(optionAt(request, slot)))
      throw redisError(`Unsupported option ${argForError(request, slot)}`);
    return optionAt(request, slot);
  });
  if (names.includes('nx') && names.some((name) => name !== 'nx'))
    throw redisError('NX and XX, GT or LT options at the same time are not compatible');
  if (names.includes('gt') && names.includes('lt'))
    throw redisError('GT and LT options at the same time are not compatible');
  return names;
}

function expireHandler(option: TimeOption): Handler {
  return (request, session, context) => {
    const { keyspace, nowMs } = context;
    const conditions = conditionsOf(request);
    const deadlineMs = deadlineAt(request, 2, option, context, -Infinity);
    const entry = findExpirable(request, context);
    const isMet = (name: string): boolean => CONDITIONS.get(name)!(keyspace.deadlineOf(entry), deadlineMs);
    if (entry === ABSENT || !conditions.every(isMet)) return replyUnchanged(request, session, context, 0);
    if (deadlineMs <= nowMs) keyspace.remove(entry);
    else keyspace.setDeadline(entry, deadlineMs);
    session.integer(request.id, 1);
  };
}

function ttlHandler(unitMs: number): Handler {
  return (request, session, { keyspace, nowMs }) => {
    const entry = keyspace.find(request, nowMs);
    if (entry === ABSENT) return session.integer(request.id, -2);
    const leftMs = keyspace.deadlineOf(entry) - nowMs;
    session.integer(request.id, leftMs === Infinity ? -1 : Math.round(leftMs / unitMs));
  };
}

function persist(request: Request, session: Session, context: Context): void {
  const entry = findExpirable(request, context);
  if (entry === ABSENT || context.keyspace.deadlineOf(entry) === Infinity)
    return replyUnchanged(request, session, context, 0);
  context.keyspace.setDeadline(entry, Infinity);
  session.integer(request.id, 1);
}

export const expiryHandlers = redisHandlers({
  expire: expireHandler('ex'),
  pexpire: expireHandler('px'),
  expireat: expireHandler('exat'),
  pexpireat: expireHandler('pxat'),
  ttl: ttlHandler(1000),
  pttl: ttlHandler(1),
  persist,
});
