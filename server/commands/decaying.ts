import type { Request } from '../../protocol/wire/request.js';
import type { EntryType, Sized } from '../keyspace/entry-type.js';
import { ABSENT, type Entry } from '../keyspace/keyspace.js';
import type { Context } from './handler.js';

/** What counters and raters have in common: their total decays, that is, it falls as their steps expire. */
interface Decaying extends Sized {
  readonly total: number;
  readonly lastDeadlineMs: number;
  decay(nowMs: number): void;
}

/** Returns an entry's value, after removing the steps that have expired. */
export function loadDecayed<Value extends Decaying>(
  type: EntryType<Value>,
  entry: Entry,
  context: Context,
): Value {
  const value = context.keyspace.objectOf(type, entry);
  const { total } = value;
  value.decay(context.nowMs);
  if (value.total < total) context.keyspace.hasExpiries = true;
  return value;
}

/** Makes the entry expire with its last step, and creates it if it is absent. Does nothing if the total is 0. */
export function saveDecaying<Value extends Decaying>(
  type: EntryType<Value>,
  request: Request,
  entry: Entry,
  value: Value,
  memoryBytesBefore: number,
  { keyspace }: Context,
): void {
  if (value.total === 0) return;
  if (entry !== ABSENT && value.memoryBytes !== memoryBytesBefore) keyspace.updateMemoryUsage(entry);
  keyspace.setDeadline(
    entry === ABSENT ? keyspace.putObject(type, request, value) : entry,
    value.lastDeadlineMs,
  );
}
