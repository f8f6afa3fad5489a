// Finds the entries that a call is about.
import type { Command } from '../../../../protocol/commands/declaration.js';
import { BATCH, LIMIT_TAKE_ALL, REDIS_CALL } from '../../../../protocol/commands/index.js';
import { commandOfType } from '../../../../protocol/commands/lookup.js';
import type { Route } from '../../../../protocol/commands/route.js';
import { redisCommandNamed } from '../../../../protocol/redis/table.js';
import { FieldReader } from '../../../../protocol/wire/field-reader.js';
import { HEADER_BYTES, ID_BYTES, LENGTH_AT, TYPE_AT } from '../../../../protocol/wire/frame.js';
import { entryHash, scopeHash } from './hash.js';

/** The routes of the commands that may read or change a limit, counter or rater by its key. */
const KEYED_ROUTES: readonly Route[] = ['state', 'forward', 'guarded-forward', 'delete', 'override'];

/** An entry, by the hash of its scope and by its own. */
export interface HashedEntry {
  readonly scope: number;
  readonly hash: number;
}

/** `scope` and `all` stand for the writes that clear the call's scope, and every scope. */
export type CallEntries = readonly HashedEntry[] | 'scope' | 'all';

export function hashedEntry(scopeName: unknown, key: unknown): HashedEntry {
  const scope = scopeHash(scopeName);
  return { scope, hash: entryHash(scope, key) };
}

export function entriesOf(command: Command, args: readonly unknown[]): CallEntries {
  if (command === REDIS_CALL) return redisEntries(args[0], args[1] as Buffer);
  if (command === BATCH) return batchEntries(args[0] as Buffer);
  if (command === LIMIT_TAKE_ALL) return takeEntries(args[0] as Buffer);
  if (clearsEntries(command)) return 'scope';
  return command.hasKey && KEYED_ROUTES.includes(command.route) ? [hashedEntry(args[0], args[1])] : [];
}

function clearsEntries({ writes, route }: Command): boolean {
  return writes && route === 'scan';
}

function redisEntries(scope: unknown, encoded: Buffer): CallEntries {
  const reader = readerOf(encoded);
  const command = redisCommandNamed(reader.longLatin1('command'));
  if (command !== undefined && clearsEntries(command)) return command.right === 'server' ? 'all' : 'scope';
  if (!command?.redis!.firstKey || !KEYED_ROUTES.includes(command.route)) return [];
  const { firstKey, lastKey, keyStep } = command.redis;
  const entries: HashedEntry[] = [];
  // A negative `lastKey` counts from the end. Taking a last word for a key as well does no harm.
  for (let at = 1; reader.remaining > 0 && (lastKey < 0 || at <= lastKey); at++) {
    const word = nextValue(reader);
    if (at >= firstKey && (at - firstKey) % keyStep === 0) entries.push(hashedEntry(scope, word));
  }
  return entries;
}

/** A node refuses a batch that has a command that clears a scope. */
function batchEntries(frames: Buffer): HashedEntry[] {
  const entries: HashedEntry[] = [];
  for (let at = 0; at < frames.length; at += HEADER_BYTES + frames.readUInt32LE(at + LENGTH_AT)) {
    const command = commandOfType(frames.readUInt16LE(at + TYPE_AT))!;
    if (!command.hasKey && command !== REDIS_CALL) continue;
    const reader = readerOf(frames, at + HEADER_BYTES + ID_BYTES);
    const found = entriesOf(command, [
      nextName(reader),
      command.hasKey ? nextName(reader) : nextValue(reader),
    ]);
    if (typeof found !== 'string') for (const entry of found) entries.push(entry);
  }
  return entries;
}

/** Each take is a scope, a key, a quota and a cost. */
function takeEntries(takes: Buffer): HashedEntry[] {
  const entries: HashedEntry[] = [];
  const reader = readerOf(takes);
  while (reader.remaining > 0) {
    entries.push(hashedEntry(nextName(reader), nextName(reader)));
    reader.skip('quota', reader.uint16('quota'));
    reader.int64('cost');
  }
  return entries;
}

function readerOf(bytes: Buffer, start = 0): FieldReader {
  const reader = new FieldReader();
  reader.reset(bytes, start, bytes.length);
  return reader;
}

function nextName(reader: FieldReader): Buffer {
  return reader.bytes.subarray(reader.skip('name', reader.uint16('name')), reader.at);
}

function nextValue(reader: FieldReader): Buffer {
  return reader.bytes.subarray(reader.skip('value', reader.uint32('value')), reader.at);
}
