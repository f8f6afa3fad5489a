import { badArgument } from './errors.js';
import { describeValue } from './quote.js';

/** Text with units (`500ms`, `30s`, `1h30m`, `7d`, `2 weeks`), or a number of milliseconds. */
export type Duration = number | string;

/** The most that fits the 32 bits of seconds in protocol version 1: about 136 years. */
export const MAX_DURATION_MS = (2 ** 32 - 1) * 1000;

const UNITS: readonly (readonly [ms: bigint, names: string])[] = [
  [1n, 'ms msec msecs millis millisecond milliseconds'],
  [1000n, 's sec secs second seconds'],
  [60_000n, 'm min mins minute minutes'],
  [3_600_000n, 'h hr hrs hour hours'],
  [86_400_000n, 'd day days'],
  [604_800_000n, 'w wk wks week weeks'],
];
const UNIT_MS = new Map(UNITS.flatMap(([ms, names]) => names.split(' ').map((name) => [name, ms] as const)));

/** One number and its unit. A duration has one or more of these parts. */
const PART = /(?=\.?\d)(\d{0,20})(?:\.(\d{1,20}))?\s*([a-z]*)\s*/iy;
const FRACTION_DIGITS = 20;
const SCALE = 10n ** BigInt(FRACTION_DIGITS);

/**
 * Reads a duration as whole milliseconds, rounding up so that a tiny ttl never becomes "no expiry".
 * Text without a unit is refused unless `bareUnit` says what it means.
 */
export function parseDuration(name: string, given: string, bareUnit?: 's'): number {
  const text = given.trim();
  let scaledMs = 0n;
  let previousUnitMs: bigint | undefined;
  PART.lastIndex = 0;
  do {
    const [part, whole = '', fraction = '', unit] = PART.exec(text) ?? [];
    const isOnlyPart = part === text;
    const unitMs = UNIT_MS.get((unit === '' && isOnlyPart ? bareUnit : unit)?.toLowerCase() ?? '');
    if (unitMs === undefined || (unit === 'M' && isOnlyPart))
      return throwMalformed(name, given, causeIn(text));
    if (previousUnitMs !== undefined && unitMs >= previousUnitMs)
      return throwMalformed(name, given, 'write the largest unit first, and each unit once');
    previousUnitMs = unitMs;
    scaledMs += BigInt(whole + fraction.padEnd(FRACTION_DIGITS, '0')) * unitMs;
  } while (PART.lastIndex < text.length);
  const ms = Number((scaledMs + SCALE - 1n) / SCALE);
  return ms <= MAX_DURATION_MS ? ms : throwTooLong(name, given);
}

const CAUSES: readonly (readonly [RegExp, string])[] = [
  [/^-\d/, 'it cannot be negative'],
  [/\d,\d/, 'write a number with no comma, and a fraction with a point'],
  [/^[\d.]+\s*M$/, 'M could mean minutes or months; write m for minutes'],
  [/\d\s*(mo|months?|y|yrs?|years?)\b/i, 'months and years vary in length, so write them in days'],
  [/^\d(.*\d)?$/, 'its last number has no unit'],
];

function causeIn(text: string): string | undefined {
  return CAUSES.find(([pattern]) => pattern.test(text))?.[1];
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

function throwMalformed(name: string, value: unknown, cause?: string): never {
  throw badArgument(
    `${name} must be a duration such as 500ms, 30s, 10m, 1h or 7d, not ${describeValue(value)}${cause === undefined ? '' : `; ${cause}`}`,
  );
}

function throwTooLong(name: string, value: unknown): never {
  throw badArgument(
    `${name} must be at most ${MAX_DURATION_MS / 1000}s (136 years), not ${describeValue(value)}`,
  );
}

const SHORT_UNITS = [
  ['d', 86_400_000],
  ['h', 3_600_000],
  ['m', 60_000],
  ['s', 1000],
  ['ms', 1],
] as const;

/** Writes a duration exactly, in the largest unit that divides it. */
export function formatDuration(ms: number): string {
  const [unit, unitMs] = SHORT_UNITS.find(([, size]) => ms >= size && ms % size === 0) ?? ['ms', 1];
  return `${ms / unitMs}${unit}`;
}
