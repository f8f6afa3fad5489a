import { badArgument } from './errors.js';
import { describeValue } from './quote.js';

/** Text with a unit (`500ms`, `30s`, `10m`, `1h`, `7d`), or a number of milliseconds. */
export type Duration = number | string;

/** The most that fits the 32 bits of seconds in protocol version 1: about 136 years. */
export const MAX_DURATION_MS = (2 ** 32 - 1) * 1000;

const UNIT_MS = { ms: 1n, s: 1000n, m: 60_000n, h: 3_600_000n, d: 86_400_000n };
const PATTERN = /^(\d{1,20})(?:\.(\d{1,20}))?(ms|s|m|h|d)?$/;

type Unit = keyof typeof UNIT_MS;

/**
 * Reads a duration as whole milliseconds, rounding up so that a tiny ttl never becomes "no expiry".
 * Text without a unit is refused unless `bareUnit` says what it means.
 */
export function parseDuration(name: string, text: string, bareUnit?: Unit): number {
  const [, whole, fraction = '', unit = bareUnit] = PATTERN.exec(text) ?? [];
  if (whole === undefined || unit === undefined) return throwMalformed(name, text);
  const scale = 10n ** BigInt(fraction.length);
  const ms = Number((BigInt(whole + fraction) * UNIT_MS[unit as Unit] + scale - 1n) / scale);
  return ms <= MAX_DURATION_MS ? ms : throwTooLong(name, text);
}

/** Caches parsed durations, because programs pass the same few literals on every call. */
const parsed = new Map<string, number>();
const MAX_PARSED = 256;

/** Checks a {@link Duration} that a program has passed, and returns it as whole milliseconds. */
export function durationMs(name: string, value: unknown): number {
  if (typeof value === 'string') {
    let ms = parsed.get(value);
    if (ms === undefined) {
      ms = parseDuration(name, value);
      if (parsed.size === MAX_PARSED) parsed.clear();
      parsed.set(value, ms);
    }
    return ms;
  }
  if (typeof value !== 'number' || !(value >= 0)) return throwMalformed(name, value);
  return value <= MAX_DURATION_MS ? Math.ceil(value) : throwTooLong(name, value);
}

/** Like {@link durationMs}, but refuses 0. */
export function positiveDurationMs(name: string, value: unknown): number {
  const ms = durationMs(name, value);
  if (ms === 0) throw badArgument(`${name} must be longer than 0`);
  return ms;
}

function throwMalformed(name: string, value: unknown): never {
  throw badArgument(
    `${name} must be a duration such as 500ms, 30s, 10m, 1h or 7d, not ${describeValue(value)}`,
  );
}

function throwTooLong(name: string, value: unknown): never {
  throw badArgument(
    `${name} must be at most ${MAX_DURATION_MS / 1000}s (136 years), not ${describeValue(value)}`,
  );
}
