// Finds the entries that a call is about.
import type { Command } from '../../../../protocol/commands/declaration.js';
import { BATCH, LIMIT_TAKE_ALL, REDIS_CALL } from '../../../../protocol/commands/index.js';
import { commandOfType } from '../../../../protocol/commands/lookup.js';
import type { Route } from '../../../../protocol/commands/route.js';
import { redisCommandNamed } from '../../../../protocol/redis/table.js';
import { HEADER_BYTES, ID_BYTES, LENGTH_AT, TYPE_AT } from '../../../../protocol/wire/frame.js';
import { entryHash, scopeHash } from './hash.js';

/** The routes of the commands that may read or change a limit, counter or rater by its key. */
const KEYED_ROUTES: readonly Route[] = ['state', 'forward', 'guarded-forward', 'delete', 'override'];
const INTEGER_BYTES = 8;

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
  const reader = new SizedReader(encoded, 0);
  const command = redisCommandNamed(reader.next(4).toString('latin1'));
  if (command !== undefined && clearsEntries(command)) return command.right === 'server' ? 'all' : 'scope';
  if (!command?.redis!.firstKey || !KEYED_ROUTES.includes(command.route)) return [];
  const { firstKey, lastKey, keyStep } = command.redis;
  const entries: HashedEntry[] = [];
  // A negative `lastKey` counts from the end. Taking a last word for a key as well does no harm.
  for (let at = 1; !reader.isAtEnd && (lastKey < 0 || at <= lastKey); at++) {
    const word = reader.next(4);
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
    const reader = new SizedReader(frames, at + HEADER_BYTES + ID_BYTES);
    const found = entriesOf(command, [reader.next(2), reader.next(command.hasKey ? 2 : 4)]);
    if (typeof found !== 'string') for (const entry of found) entries.push(entry);
  }
  return entries;
}

/** Each take is a scope, a key, a quota and a cost. */
function takeEntries(takes: Buffer): HashedEntry[] {
  const entries: HashedEntry[] = [];
  for (const reader = new SizedReader(takes, 0); !reader.isAtEnd; reader.at += INTEGER_BYTES) {
    entries.push(hashedEntry(reader.next(2), reader.next(2)));
    reader.next(2);
  }
  return entries;
}

/** Reads fields that this client has just encoded, so it checks nothing. */
class SizedReader {
  at: number;
  readonly #bytes: Buffer;

  constructor(bytes: Buffer, at: number) {
    this.#bytes = bytes;
    this.at = at;
  }

  get isAtEnd(): boolean {
    return this.at >= this.#bytes.length;
  }

  next(lengthBytes: 2 | 4): Buffer {
    const start = this.at + lengthBytes;
    this.at = start + this.#bytes.readUIntLE(this.at, lengthBytes);
    return this.#bytes.subarray(start, this.at);
  }
}
