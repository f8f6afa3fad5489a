// Parses the arguments of a Redis command as Redis does.
import { latin1At } from '../wire/bytes.js';
import { labelAt } from '../wire/labels.js';
import type { Request } from '../wire/request.js';
import { type RedisError, redisError } from './errors.js';

export const MAX_INT64 = 2n ** 63n - 1n;
export const MIN_INT64 = -(2n ** 63n);
export const NOT_AN_INTEGER = 'value is not an integer or out of range';

/** A number with at most this many digits is exact as a double, and so is the sum of two such numbers. */
const SAFE_DIGITS = 15;
const MAX_INT64_CHARS = 20;
const MAX_OPTION_CHARS = 32;
const [MINUS, ZERO] = [0x2d, 0x30];

/**
 * Parses a 64-bit integer that has no plus sign, spaces or leading zeros, or returns undefined. The result is a
 * bigint only if it has more than `SAFE_DIGITS` digits.
 */
export function parseInt64(bytes: Buffer, start: number, end: number): number | bigint | undefined {
  const isNegative = bytes[start] === MINUS;
  const first = isNegative ? start + 1 : start;
  if (first >= end || end - start > MAX_INT64_CHARS || (bytes[first] === ZERO && end - start > 1))
    return undefined;
  let value = 0;
  for (let at = first; at < end; at++) {
    const digit = bytes[at]! - ZERO;
    if (digit < 0 || digit > 9) return undefined;
    value = value * 10 + digit;
  }
  if (end - first <= SAFE_DIGITS) return isNegative ? -value : value;
  const wide = BigInt(bytes.toString('latin1', start, end));
  return wide >= MIN_INT64 && wide <= MAX_INT64 ? wide : undefined;
}

export function int64At(request: Request, slot: number, message = NOT_AN_INTEGER): number | bigint {
  const value = parseInt64(request.bytes, request.start(slot), request.end(slot));
  if (value === undefined) throw redisError(message);
  return value;
}

/** Reads an index or a count. A value past 2^53 is rounded, which does no harm for those uses. */
export function integerAt(request: Request, slot: number, message?: string): number {
  return Number(int64At(request, slot, message));
}

export function countAt(request: Request, slot: number, message: string): number {
  const count = integerAt(request, slot, message);
  if (count < 0) throw redisError(message);
  return count;
}

/** Returns an argument as Latin-1 text, which has one character for each byte. */
export function textAt(request: Request, slot: number): string {
  return latin1At(request.bytes, request.start(slot), request.end(slot));
}

/** Returns an argument in lower case. Returns '' if the argument is absent, or too long to be an option. */
export function optionAt(request: Request, slot: number): string {
  if (!request.has(slot) || request.end(slot) - request.start(slot) > MAX_OPTION_CHARS) return '';
  return labelAt(request.bytes, request.start(slot), request.end(slot)).toLowerCase();
}

/** Returns every `step`th slot of the request, starting with `first`. */
export function slotsFrom(request: Request, first: number, step = 1): number[] {
  const slots: number[] = [];
  for (let slot = first; slot < request.fieldCount; slot += step) slots.push(slot);
  return slots;
}

export function unknownSubcommand(request: Request, known: string): RedisError {
  if (optionAt(request, 1) === 'help')
    return redisError(`Sider's ${request.command.name.toUpperCase()} has ${known}`);
  return redisError(
    `unknown subcommand '${argForError(request, 1)}'. Try ${request.command.name.toUpperCase()} HELP.`,
  );
}

/** Returns the first 128 bytes of an argument, for quoting in an error. */
export function argForError(request: Request, slot: number): string {
  return request.bytes.toString(
    'latin1',
    request.start(slot),
    Math.min(request.end(slot), request.start(slot) + 128),
  );
}
