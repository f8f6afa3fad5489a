import { badArgument, type SiderError } from './errors.js';
import { describeValue, quote } from './quote.js';

/**
 * Returns an error if `options` is not an object or has an unknown name. If unknown names were ignored, a
 * misspelt `ttl` would store a value for ever.
 */
export function optionsError(options: unknown, known: readonly string[]): SiderError | undefined {
  if (options === undefined) return undefined;
  if (typeof options !== 'object' || options === null || Array.isArray(options)) {
    return badArgument(
      `options must be an object with any of ${known.join(', ')}, not ${describeValue(options)}`,
    );
  }
  for (const name in options) {
    if (!known.includes(name)) return badArgument(`unknown option ${quote(name)}; use ${known.join(', ')}`);
  }
  return undefined;
}

export function checkOptions(options: unknown, known: readonly string[]): void {
  const error = optionsError(options, known);
  if (error !== undefined) throw error;
}

export function checkFunction(name: string, value: unknown): void {
  if (typeof value !== 'function')
    throw badArgument(`${name} must be a function, not ${describeValue(value)}`);
}

export function checkBoolean(name: string, value: unknown): boolean {
  if (typeof value === 'boolean') return value;
  throw badArgument(`${name} must be true or false, not ${describeValue(value)}`);
}
