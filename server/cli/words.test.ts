import fc from 'fast-check';
import { expect, test } from 'vitest';
import { quoteAll } from '../../protocol/quote.js';
import { chunked, chunkSizes } from '../../spec/support/chunks.js';
import { sizeInBytes } from '../config/size.js';
import { linesOf } from './lines.js';
import { complete } from './prompt.js';
import { splitWords } from './words.js';

const words = (line) => splitWords(Buffer.from(line)).map(String);

async function lines(chunks, limit) {
  const all = [];
  for await (const line of linesOf(chunks, limit)) all.push(String(line));
  return all;
}

test.for([
  [' keep\tshop  à ', ['keep', 'shop', 'à']],
  [`"a b" 'c\\n "d"' "" "\\x41\\n\\""`, ['a b', 'c\\n "d"', '', 'A\n"']],
  [`it's {"a":1} #tag`, ["it's", '{"a":1}', '#tag']],
  ['  # a comment', []],
])('%s splits into words', ([line, expected]) => expect(words(line)).toEqual(expected));

test.for([
  ['"open', /never closed/],
  ['"a"b', /followed by a space/],
  ['"C:\\dir"', /unknown escape/],
])('%s is refused', ([line, pattern]) => expect(() => words(line)).toThrow(pattern));

test('whatever is shown on a terminal has no controls, and is read back as the same bytes', () => {
  const bytes = fc.oneof(fc.uint8Array(), fc.string({ unit: 'binary' })).map((each) => Buffer.from(each));
  const property = fc.property(fc.array(bytes), (values) => {
    const line = values.map(quoteAll).join(' ');
    expect(line).not.toMatch(/\p{Cc}/u);
    expect(splitWords(Buffer.from(line))).toEqual(values);
  });
  fc.assert(property);
});

test('lines are the same in any encoding, line ending and chunking', async () => {
  const encode = fc.constantFrom(
    (text) => Buffer.from(text),
    (text) => Buffer.from(`\ufeff${text}`),
    (text) => Buffer.from(`\ufeff${text}`, 'utf16le'),
    (text) => Buffer.from(`\ufeff${text}`, 'utf16le').swap16(),
  );
  const texts = fc.array(fc.string({ unit: 'grapheme' }));
  const property = fc.asyncProperty(
    texts,
    fc.constantFrom('\n', '\r\n', '\r'),
    encode,
    chunkSizes,
    async (all, end, toBytes, sizes) => {
      expect(await lines(chunked(toBytes(all.map((text) => text + end).join('')), sizes))).toEqual(all);
    },
  );
  await fc.assert(property);
});

test('a last line needs no ending, and a line has a bound', async () => {
  expect(await lines([Buffer.from('a\nb')])).toEqual(['a', 'b']);
  await expect(lines([Buffer.from('abc'), Buffer.from('def')], 5)).rejects.toThrow(/longer than 5 bytes/);
});

test('completion offers commands, and the scopes and keys that were used before', () => {
  const history = ['keep shop greeting hi', 'count other goals 1'];
  expect(complete('de', history)).toEqual([['dequeue '], 'de']);
  expect(complete('help cou', history)).toEqual([['count '], 'cou']);
  expect(complete('get ', history)).toEqual([['shop ', 'other '], '']);
  expect(complete('get shop g', history)).toEqual([['greeting '], 'g']);
});

test('a size is a whole number with a unit, or is refused', () => {
  const units = { '': 1, B: 1, kB: 1e3, KiB: 1024, MB: 1e6, mib: 2 ** 20, GiB: 2 ** 30 };
  const property = fc.property(
    fc.integer({ min: 1, max: 9999 }),
    fc.constantFrom(...Object.keys(units)),
    (count, unit) => {
      expect(sizeInBytes('size', `${count}${unit}`, 1, Infinity)).toBe(count * units[unit]);
      for (const wrong of [`-${count}${unit}`, `${count}${unit}x`, `0${unit}`, unit]) {
        expect(() => sizeInBytes('size', wrong, 1, Infinity)).toThrow(/^size must be/);
      }
    },
  );
  fc.assert(property);
});
