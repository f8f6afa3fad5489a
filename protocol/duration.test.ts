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
  ['1h30m', 5_400_000],
  ['1h 30m 15s', 5_415_000],
  ['1H30M', 5_400_000],
  ['2w', 1_209_600_000],
  ['1 minute', 60_000],
  ['90 Seconds', 90_000],
  ['2hrs', 7_200_000],
  ['.5s', 500],
  ['0.0005s0.5ms', 1],
  [' 1s\r', 1000],
  ['1\u00a0min', 60_000],
  [250, 250],
  [0.2, 1],
])('%s is %i ms', ([given, ms]) => expect(durationMs('ttl', given)).toBe(ms));

test.for(['', '1e3s', 's', '1.s', '1 constructor', '99999d', -1, NaN, Infinity, null, 5n, {}])(
  '%s is refused by name',
  (given) => expect(() => durationMs('ttl', given)).toThrow(/^ttl must be/),
);

test.for([
  ['10', 'has no unit'],
  ['1h30', 'has no unit'],
  ['-1s', 'negative'],
  ['1M', 'minutes or months'],
  ['1 month', 'in days'],
  ['1y', 'in days'],
  ['1,5s', 'comma'],
  ['1m1m', 'largest unit first'],
  ['30s1h', 'largest unit first'],
])('%s is refused with its cause', ([given, cause]) => expect(() => durationMs('ttl', given)).toThrow(cause));

test('the parts of a duration add up', () => {
  const counts = fc.array(fc.nat(999), { minLength: 6, maxLength: 6 });
  const property = fc.property(counts, fc.constantFrom('', ' '), ([w, d, h, m, s, ms], gap) => {
    const text = Object.entries({ w, d, h, m, s, ms }).map(([unit, count]) => `${count}${gap}${unit}`);
    expect(durationMs('ttl', text.join(gap))).toBe(((((w * 7 + d) * 24 + h) * 60 + m) * 60 + s) * 1000 + ms);
  });
  fc.assert(property);
});

test('a bare number is seconds only where that is asked for', () => {
  expect(parseDuration('ttl', '90', 's')).toBe(90_000);
  expect(() => parseDuration('ttl', '1h30', 's')).toThrow('has no unit');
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
