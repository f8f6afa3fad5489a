import fc from 'fast-check';
import { expect, test } from 'vitest';
import { durationMs, MAX_DURATION_MS, parseDuration } from './duration.js';

test.for([
  ['500ms', 500],
  ['30s', 30_000],
  ['10m', 600_000],
  ['1h', 3_600_000],
  ['7d', 604_800_000],
  ['1.1s', 1100],
  ['0.0001s', 1],
  ['0s', 0],
  [250, 250],
  [0.2, 1],
])('%s is %i ms', ([given, ms]) => expect(durationMs('ttl', given)).toBe(ms));

test.for(['', '10', '1 minute', '-1s', '1e3s', '1M', 's', '1s ', '99999d', -1, NaN, Infinity, null, 5n, {}])(
  '%s is refused by name',
  (given) => expect(() => durationMs('ttl', given)).toThrow(/^ttl must be/),
);

test('a bare number is seconds only where that is asked for', () => {
  expect(parseDuration('ttl', '90', 's')).toBe(90_000);
});

test('any text is either refused or a whole number of milliseconds within range', () => {
  const text = fc.oneof(fc.string(), fc.stringMatching(/^\d{1,14}(\.\d{1,4})?(ms|s|m|h|d)$/));
  const property = fc.property(text, (given) => {
    let ms;
    try {
      ms = durationMs('ttl', given);
    } catch (error) {
      return void expect(error.code).toBe('BAD_ARGUMENT');
    }
    expect(Number.isInteger(ms) && ms <= MAX_DURATION_MS).toBe(true);
    expect(ms === 0).toBe(parseFloat(given) === 0);
    expect(durationMs('ttl', `${ms}ms`)).toBe(ms);
  });
  fc.assert(property);
});
