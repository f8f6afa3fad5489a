// The arithmetic of INCRBYFLOAT. Redis adds in C's long double, in which 0.1 + 0.2 prints as 0.3. This file
// emulates that type's rounding, so that the results are the same.
import { redisError } from './errors.js';

const MANTISSA_BITS = 64;
const [MIN_EXPONENT, MAX_EXPONENT] = [-16_445, 16_384];
const MAX_TEXT_CHARS = 5119;
const DECIMALS = 17;
const DECIMAL = /^([+-]?)(?=\.?\d)(\d*)(?:\.(\d*))?(?:e([+-]?\d+))?$/i;

/** The number `mantissa * 2 ** exponent`. */
interface Finite {
  readonly mantissa: bigint;
  readonly exponent: number;
}

export type LongDouble = Finite | 'infinite';

const ZERO_FLOAT: Finite = { mantissa: 0n, exponent: 0 };

const magnitude = (value: bigint): bigint => (value < 0n ? -value : value);
const bitsOf = (value: bigint): number => magnitude(value).toString(2).length;

/** Returns `numerator * 2 ** shift / denominator`, rounded to the nearest integer. A half rounds to even. */
function divide(numerator: bigint, denominator: bigint, shift: number): bigint {
  const top = magnitude(numerator) << BigInt(Math.max(shift, 0));
  const bottom = denominator << BigInt(Math.max(-shift, 0));
  const [quotient, twiceRest] = [top / bottom, 2n * (top % bottom)];
  const rounded =
    twiceRest > bottom || (twiceRest === bottom && quotient % 2n === 1n) ? quotient + 1n : quotient;
  return numerator < 0n ? -rounded : rounded;
}

function nearest(numerator: bigint, denominator: bigint, exponent: number): LongDouble {
  if (numerator === 0n) return ZERO_FLOAT;
  let bits = bitsOf(numerator) - bitsOf(denominator);
  if (magnitude(numerator) << BigInt(Math.max(-bits, 0)) >= denominator << BigInt(Math.max(bits, 0))) bits++;
  if (bits + exponent > MAX_EXPONENT) return 'infinite';
  const shift = MANTISSA_BITS - bits;
  return { mantissa: divide(numerator, denominator, shift), exponent: exponent - shift };
}

/** Returns undefined if the text is not a number, or is out of range. */
function parseLongDouble(text: string): LongDouble | undefined {
  if (/^[+-]?inf(inity)?$/i.test(text)) return 'infinite';
  const [, sign, whole, fraction = '', power = '0'] =
    (text.length <= MAX_TEXT_CHARS && DECIMAL.exec(text)) || [];
  if (whole === undefined) return undefined;
  const digits = BigInt(`${sign}${whole}${fraction}`);
  const tens = Number(power) - fraction.length;
  if (digits === 0n) return ZERO_FLOAT;
  if (Math.abs(tens) > 2 * MAX_TEXT_CHARS) return undefined;
  const value = nearest(digits * 10n ** BigInt(Math.max(tens, 0)), 10n ** BigInt(Math.max(-tens, 0)), 0);
  return value === 'infinite' || value.exponent + MANTISSA_BITS < MIN_EXPONENT ? undefined : value;
}

export function floatIn(text: string, message = 'value is not a valid float'): LongDouble {
  const value = parseLongDouble(text);
  if (value === undefined) throw redisError(message);
  return value;
}

function add(a: Finite, b: Finite): LongDouble {
  const exponent = Math.min(a.exponent, b.exponent);
  return nearest(
    (a.mantissa << BigInt(a.exponent - exponent)) + (b.mantissa << BigInt(b.exponent - exponent)),
    1n,
    exponent,
  );
}

/** Returns the sum as text, with up to 17 decimals and no trailing zeros. */
export function floatSum(a: LongDouble, b: LongDouble): string {
  const sum = a === 'infinite' || b === 'infinite' ? 'infinite' : add(a, b);
  if (sum === 'infinite') throw redisError('increment would produce NaN or Infinity');
  const scaled = divide(sum.mantissa * 10n ** BigInt(DECIMALS), 1n, sum.exponent);
  const digits = `${magnitude(scaled)}`.padStart(DECIMALS + 1, '0');
  const fraction = digits.slice(-DECIMALS).replace(/0+$/, '');
  return `${scaled < 0n ? '-' : ''}${digits.slice(0, -DECIMALS)}${fraction && `.${fraction}`}`;
}
