import { redisError } from '../../../protocol/redis/errors.js';
import { MAX_STREAM_ID, type StreamId } from '../../keyspace/stream.js';

export const MAX_SEQUENCE = 2n ** 64n - 1n;

const ID = /^\+?(\d{1,60})(?:-\+?(\d{1,60}))?$/;

export function formatId(id: StreamId): string {
  return `${id >> 64n}-${id & MAX_SEQUENCE}`;
}

/** Parses `ms-sequence`, or `ms` alone, in which case the sequence is `missingSequence`. */
export function parseId(text: string, missingSequence = 0n): StreamId {
  const [, msText, sequenceText] = ID.exec(text) ?? [];
  const [ms, sequence] = [BigInt(msText ?? MAX_STREAM_ID), BigInt(sequenceText ?? missingSequence)];
  if (ms <= MAX_SEQUENCE && sequence <= MAX_SEQUENCE) return (ms << 64n) | sequence;
  throw redisError('Invalid stream ID specified as stream command argument');
}

/** Parses one end of a range as an inclusive id. An exclusive bound, written `(id`, is moved inwards by one. */
export function parseBound(text: string, end: 'start' | 'end'): StreamId {
  const missingSequence = end === 'start' ? 0n : MAX_SEQUENCE;
  if (text === '-' || text === '+') return text === '-' ? 0n : MAX_STREAM_ID;
  if (!text.startsWith('(')) return parseId(text, missingSequence);
  const id = parseId(text.slice(1), missingSequence) + (end === 'start' ? 1n : -1n);
  if (id < 0n || id > MAX_STREAM_ID) throw redisError(`invalid ${end} ID for the interval`);
  return id;
}
