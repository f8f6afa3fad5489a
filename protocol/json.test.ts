import fc from 'fast-check';
import { expect, test } from 'vitest';
import { jsonFault } from './json.js';

function parses(text) {
  try {
    JSON.parse(text);
    return true;
  } catch {
    return false;
  }
}

const TOKENS = [...'{}[]",:\\-+.eE019 \n\t\x1fuaé/', 'true', 'false', 'null', '"a"', '\\u00e9', '\\n'];

test('it accepts exactly what JSON.parse does', () => {
  const damaged = fc
    .tuple(
      fc.json({ stringUnit: 'grapheme', maxDepth: 3 }),
      fc.nat(),
      fc.nat(1),
      fc.constantFrom('', ...TOKENS),
    )
    .map(
      ([text, at, cut, token]) =>
        text.slice(0, at % text.length) + token + text.slice((at % text.length) + cut),
    );
  const soup = fc.array(fc.constantFrom(...TOKENS), { maxLength: 6 }).map((tokens) => tokens.join(''));
  fc.assert(
    fc.property(fc.oneof(damaged, soup), (text) => {
      expect(jsonFault(Buffer.from(text)) === undefined).toBe(parses(text));
    }),
    { numRuns: 50 * fc.readConfigureGlobal().numRuns },
  );
});

test.for([
  ['', 'it is empty'],
  ['hello', 'byte 1 is unexpected'],
  ['{"a":1,}', 'byte 8 is unexpected'],
  ['{"a":"b', 'it ends too soon'],
  ['"\xff"', 'it is not UTF-8'],
  ['['.repeat(100_000), 'byte 1001 is unexpected, or nested over 1000 deep'],
])('a fault is named, case %#', ([text, fault]) => {
  expect(jsonFault(Buffer.from(text, 'latin1'))).toBe(fault);
});
