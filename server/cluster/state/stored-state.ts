// An entry's state as it is stored in Redis. The value is packed as docs/storage-format.md describes. `count` is the
// number of tickets that follow it. The token is 16 decimal digits, and numbers with no stated width are varints.
// From format 4, a ticket goes on with its time of arrival, and its client's name after a u8 length.
//
//   | u8 format | u8 type | time | deadline or 0 | count | holder, until | ... | u32 length | value | trailer
//
// A lock's trailer is its last token. From format 4, a breaker may have one too: its `restoredMs`, in as many digits.
import { SiderError } from '../../../protocol/errors.js';
import { latin1At } from '../../../protocol/wire/bytes.js';
import { FieldReader } from '../../../protocol/wire/field-reader.js';
import { FrameWriter } from '../../../protocol/wire/frame-writer.js';
import { lockType } from '../../commands/lock.js';
import type { WaitingClient } from '../../engine/waiters.js';
import { type EntryType, entryTypeWithId } from '../../keyspace/entry-type.js';

const NEWEST_FORMAT = 4;
export const TOKEN_DIGITS = 16;

/**
 * A place in a lock's queue. The waiter's node keeps renewing it, so a node that dies does not block others for long.
 */
export interface Ticket extends WaitingClient {
  readonly holder: number;
  untilMs: number;
}

export interface StateHeader {
  /** The oldest format that can hold it, so that older nodes can read it if possible. */
  readonly format: number;
  readonly type: EntryType;
  /**
   * When the state was written. A node whose clock is behind uses this time instead, so time never goes backwards.
   */
  readonly nowMs: number;
  readonly deadlineMs: number;
  readonly tickets: Ticket[];
  readonly lastToken: number;
  /** Set for a breaker that clients may still restore. It is when the state that it has was heard, or 0 for none. */
  readonly restoredMs?: number | undefined;
}

export interface StoredState extends StateHeader {
  /** Empty for a lock that has no holder. */
  readonly value: Buffer;
}

const reader = new FieldReader();
const writer = new FrameWriter();

export function tokenDigits(token: number): string {
  return `${token}`.padStart(TOKEN_DIGITS, '0');
}

export function packState(state: StoredState): Buffer {
  return Buffer.from(packStateText(state, state.value, state.value.length), 'latin1');
}

/** Returns the state with one character for each byte. Its value is the first `length` of `bytes`. */
export function packStateText(header: StateHeader, bytes: Buffer, length: number): string {
  const { format, type, nowMs, deadlineMs, tickets, lastToken, restoredMs } = header;
  writer.length = 0;
  writer.uint8(format);
  writer.uint8(type.id);
  writer.varint(nowMs);
  writer.varint(deadlineMs === Infinity ? 0 : deadlineMs);
  writer.varint(tickets.length);
  for (const { holder, untilMs, sinceMs, name } of tickets) {
    writer.varint(holder);
    writer.varint(untilMs);
    if (format < 4) continue;
    writer.varint(sinceMs);
    writer.latin1(name);
  }
  writer.uint32(length);
  writer.raw(bytes, 0, length);
  if (type === lockType) writer.rawLatin1(tokenDigits(lastToken));
  else if (restoredMs !== undefined) writer.rawLatin1(tokenDigits(restoredMs));
  return latin1At(writer.bytes, 0, writer.length);
}

export function unpackState(bytes: Buffer): StoredState {
  const format = bytes[0]!;
  if (!(format >= 1 && format <= NEWEST_FORMAT)) {
    throw new SiderError(
      'UNSUPPORTED',
      `the entry in Redis has format ${format}, and this Sider reads formats up to ${NEWEST_FORMAT}; use a newer Sider`,
    );
  }
  reader.reset(bytes, 1, bytes.length);
  const type = entryTypeWithId(reader.uint8('type'));
  const nowMs = reader.varint('time');
  const deadlineMs = reader.varint('deadline') || Infinity;
  const tickets: Ticket[] = [];
  for (let left = reader.varint('line'); left > 0; left--)
    tickets.push({
      holder: reader.varint('holder'),
      untilMs: reader.varint('ticket'),
      sinceMs: format < 4 ? 0 : reader.varint('arrival'),
      name: format < 4 ? '' : reader.latin1('name'),
    });
  const value = bytes.subarray(reader.skip('value', reader.uint32('length')), reader.at);
  const trailer = reader.remaining > 0 ? Number(latin1At(bytes, reader.at, reader.end)) : undefined;
  return {
    format,
    type,
    nowMs,
    deadlineMs,
    tickets,
    value,
    lastToken: type === lockType ? (trailer ?? 0) : 0,
    restoredMs: type === lockType ? undefined : trailer,
  };
}
