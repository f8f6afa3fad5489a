import { integerAt, optionAt, slotsFrom, textAt } from '../../../protocol/redis/args.js';
import { redisError, syntaxError } from '../../../protocol/redis/errors.js';
import { matchesGlob, patternAt } from '../../../protocol/redis/glob.js';
import { REDIS } from '../../../protocol/redis/table.js';
import { ByteList } from '../../../protocol/wire/items.js';
import type { Request } from '../../../protocol/wire/request.js';
import { type Session, userOf } from '../../engine/session.js';
import type { EntryType } from '../../keyspace/entry-type.js';
import { type Context, redisHandlers } from '../handler.js';

export interface ScanOptions {
  readonly count: number;
  readonly type: string | undefined;
  readonly matches: (name: Buffer) => boolean;
}

export function cursorAt(request: Request, slot: number): bigint {
  const text = textAt(request, slot);
  const cursor = /^([+-]?\d{1,20})?$/.test(text) ? BigInt(text) : 2n ** 64n;
  if (cursor >= 2n ** 64n) throw redisError('invalid cursor');
  return BigInt.asUintN(64, cursor);
}

export function scanOptions(request: Request, first: number): ScanOptions {
  let count = 10;
  let pattern: Buffer | undefined;
  let type: string | undefined;
  for (const slot of slotsFrom(request, first, 2)) {
    const option = request.has(slot + 1) ? optionAt(request, slot) : '';
    if (option === 'match') pattern = patternAt(request, slot + 1);
    else if (option === 'type' && request.command === REDIS.scan) type = optionAt(request, slot + 1);
    else if (option !== 'count' || (count = integerAt(request, slot + 1)) < 1) throw syntaxError();
  }
  return { count, type, matches: pattern === undefined ? () => true : matcherOf(pattern) };
}

export function matcherOf(pattern: Buffer): (name: Buffer) => boolean {
  // As in Redis, the empty name matches `*`, but not `**` or a longer run of stars.
  return (name) => (name.length > 0 || pattern.length < 2) && matchesGlob(pattern, name);
}

function collectMatches(
  names: ByteList,
  { type, matches }: Omit<ScanOptions, 'count'>,
): (name: Buffer, actual?: EntryType) => void {
  return (name, actual) => {
    if ((type === undefined || type === actual?.redisName) && matches(name)) names.add(name, 0, name.length);
  };
}

function scan(request: Request, session: Session, { keyspace, nowMs }: Context): void {
  const [cursor, options, names] = [Number(cursorAt(request, 1)), scanOptions(request, 2), new ByteList()];
  const add = collectMatches(names, options);
  const next =
    request.command === REDIS.scopes
      ? keyspace.scanner.scopes(cursor, options.count, (name) => userOf(session).mayRead(name) && add(name))
      : keyspace.scanner.keys(request, cursor, options.count, nowMs, add);
  session.item(request.id, [`${next}`, names]);
}

function keys(request: Request, session: Session, { keyspace, nowMs }: Context): void {
  const names = new ByteList();
  const add = collectMatches(names, { type: undefined, matches: matcherOf(patternAt(request, 1)) });
  for (let cursor = 0; (cursor = keyspace.scanner.keys(request, cursor, Infinity, nowMs, add)) !== 0;);
  session.item(request.id, names);
}

export const scanHandlers = redisHandlers({ scan, scopes: scan, keys });
