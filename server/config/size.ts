import { badArgument } from '../../protocol/errors.js';
import { describeValue } from '../../protocol/quote.js';

/** A number of bytes, or text such as `512`, `64KiB` or `16MiB`. `kB`, `MB` and `GB` are powers of 1,000. */
export type Size = number | string;

const PATTERN = /^(\d+) ?(?:b|([kmg])(i?)b)?$/i;

export function sizeInBytes(name: string, size: unknown, min: number, max: number): number {
  const [, digits, prefix, binary] =
    PATTERN.exec(typeof size === 'number' || typeof size === 'string' ? `${size}` : '') ?? [];
  const power = prefix === undefined ? 0 : 'kmg'.indexOf(prefix.toLowerCase()) + 1;
  const bytes = Number(digits) * (binary ? 1024 : 1000) ** power;
  if (bytes >= min && bytes <= max) return bytes;
  throw badArgument(
    `${name} must be a size such as 512 or 16KiB, from ${min}${max < Number.MAX_SAFE_INTEGER ? ` to ${max}` : ''} bytes, not ${describeValue(size)}`,
  );
}
