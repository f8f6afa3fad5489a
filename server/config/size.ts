import { badArgument } from '../../protocol/errors.js';
import { describeValue } from '../../protocol/quote.js';

/**
 * A number of bytes, or text such as `512`, `64KiB` or `1.5GB`. A unit with an `i` is a power of 1,024, and
 * any other, such as `MB` or `M`, is a power of 1,000.
 */
export type Size = number | string;

const PATTERN = /^(?=\.?\d)(\d{0,20})(?:\.(\d{1,20}))?\s*(?:([kmgt])(i?)b?|b|bytes?)?$/i;
const EXAMPLES = ['512', '16KiB', '64MiB', '1.5GiB'];

/** Removes the separators from a whole number such as `10,000` or `10_000`, and trims any text. */
export function withoutSeparators(text: string): string {
  const trimmed = text.trim();
  return /^\d{1,3}([,_]\d{3})+$/.test(trimmed) ? trimmed.replace(/[,_]/g, '') : trimmed;
}

/** Rounds down to whole bytes. Returns NaN if the text is not a size. */
function parseSize(text: string): number {
  const [, whole, fraction = '', prefix, binary] = PATTERN.exec(text) ?? [];
  if (whole === undefined || (fraction !== '' && prefix === undefined)) return NaN;
  const power = prefix === undefined ? 0 : 'kmgt'.indexOf(prefix.toLowerCase()) + 1;
  const unitBytes = (binary ? 1024n : 1000n) ** BigInt(power);
  return Number((BigInt(whole + fraction) * unitBytes) / 10n ** BigInt(fraction.length));
}

export function sizeInBytes(name: string, size: unknown, min: number, max: number): number {
  const fits = (bytes: number): boolean => bytes >= min && bytes <= max;
  const text = typeof size === 'number' || typeof size === 'string' ? withoutSeparators(`${size}`) : '';
  const bytes = parseSize(text);
  if (fits(bytes)) return bytes;
  const examples = EXAMPLES.filter((example) => fits(parseSize(example))).slice(-2);
  const range = `from ${min}${max < Number.MAX_SAFE_INTEGER ? ` to ${max}` : ''} bytes`;
  let cause = '';
  if (text.includes(',')) cause = '; write a number with no comma, and a fraction with a point';
  else if (/^[1-9]\d*$/.test(text) && bytes < min) cause = '; a number with no unit is bytes';
  throw badArgument(
    `${name} must be a size such as ${examples.join(' or ')}, ${range}, not ${describeValue(size)}${cause}`,
  );
}
