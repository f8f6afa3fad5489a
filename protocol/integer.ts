import { badArgument } from './errors.js';
import { describeValue } from './quote.js';

export function wholeNumber(name: string, value: unknown, min = 0, max = Number.MAX_SAFE_INTEGER): number {
  if (typeof value === 'number' && Number.isInteger(value) && value >= min && value <= max) return value;
  throw badArgument(`${name} must be a whole number from ${min} to ${max}, not ${describeValue(value)}`);
}

export function parseInteger(name: string, text: string): number {
  return wholeNumber(name, /^\d+$/.test(text) && Number.isSafeInteger(Number(text)) ? Number(text) : text);
}
