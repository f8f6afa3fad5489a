import type { Request } from '../../protocol/wire/request.js';
import type { EntryType, Weighed } from '../keyspace/entry-type.js';
import { ABSENT, type Entry } from '../keyspace/keyspace.js';
import type { Context } from './meaning.js';

/** What counters and raters have in common. */
interface Decaying extends Weighed {
  readonly total: number;
  readonly lastDeadlineMs: number;
  decay(nowMs: number): void;
}

/** An entry's value as of now. */
export function decayed<Value extends Decaying>(
  type: EntryType<Value>,
  entry: Entry,
  context: Context,
): Value {
  const value = context.keyspace.objectOf(type, entry);
  const { total } = value;
  value.decay(context.nowMs);
  if (value.total < total) context.keyspace.hasLapses = true;
  return value;
}

/** Has the entry last until its last step leaves, creating it unless the total is 0. */
export function store<Value extends Decaying>(
  type: EntryType<Value>,
  request: Request,
  entry: Entry,
  value: Value,
  weightBefore: number,
  { keyspace }: Context,
): void {
  if (value.total === 0) return;
  if (entry !== ABSENT && value.weight !== weightBefore) keyspace.reweigh(entry);
  keyspace.setDeadline(
    entry === ABSENT ? keyspace.putObject(type, request, value) : entry,
    value.lastDeadlineMs,
  );
}
