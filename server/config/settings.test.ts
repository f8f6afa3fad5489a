import fc from 'fast-check';
import { expect, test } from 'vitest';
import { formatQuotas, parseQuotas } from '../../protocol/rules/limit/quota.js';
import { SETTING_NAMES, SETTINGS } from './settings.js';

const parse = (name, given) => SETTINGS[name].parse(name, given);

function messageOf(action) {
  try {
    action();
  } catch (error) {
    expect(error.code).toBe('BAD_ARGUMENT');
    return error.message;
  }
}

test.for([
  ['maxMemory', '512M', 512e6],
  ['maxMemory', '512m', 512e6],
  ['maxMemory', '512Mi', 512 * 2 ** 20],
  ['maxMemory', '1.5GiB', 1.5 * 2 ** 30],
  ['maxMemory', '4.35 GB', 4_350_000_000],
  ['maxMemory', '.5g', 5e8],
  ['maxMemory', ' 1TiB\r', 2 ** 40],
  ['maxKeySize', '65,535', 65_535],
  ['maxKeySize', '100 bytes', 100],
  ['maxClients', '10,000', 10_000],
  ['maxClients', '10_000', 10_000],
  ['port', '7000\r', 7000],
  ['host', ' localhost\n', 'localhost'],
  ['host', '[::1]', '::1'],
  ['idleTimeout', '1h30m', 5_400_000],
  ['idleTimeout', 'never', 0],
  ['logLevel', 'INFO', 'info'],
  ['logLevel', 'Warning ', 'warn'],
  ['fsync', 'no', 'never'],
  ['eviction', 'allkeys-lru', 'lru'],
  ['persist', 'Yes\r', true],
  ['engine', 'Embedded', 'embedded'],
  ['engine', 'redis://h:1\n', 'redis://h:1'],
  ['httpHosts', 'a, b c,', ['a', 'b', 'c']],
])('%s reads %j', ([name, given, value]) => expect(parse(name, given)).toEqual(value));

test.for([
  ['maxMemory', '512', 'a number with no unit is bytes'],
  ['maxMemory', '1,5GB', 'comma'],
  ['maxMemory', '1,500MB', 'comma'],
  ['maxMemory', '50%', 'such as'],
  ['maxKeySize', '1.5', 'such as'],
  ['maxClients', '1,00', 'whole number'],
  ['host', 'localhost:7963', '--port'],
  ['host', 'sider://localhost', '--port'],
  ['frameTimeout', 'never', 'such as'],
  ['logLevel', 'constructor', 'one of'],
])('%s refuses %j with the cause', ([name, given, cause]) => {
  expect(messageOf(() => parse(name, given))).toContain(cause);
});

test('each example in an error is valid', () => {
  const parsers = [...SETTING_NAMES.map((name) => (given) => parse(name, given)), parseQuotas];
  const examples = parsers.flatMap((read) => {
    const [, list] =
      /(?:such as|like|one of) (.*?)(?:, (?:not|from) |$)/.exec(messageOf(() => read('?'))) ?? [];
    return (list?.split(/,? or |, /) ?? []).map((example) => [example, messageOf(() => read(example))]);
  });
  expect(examples.length).toBeGreaterThan(35);
  expect(examples.filter(([, error]) => error !== undefined)).toEqual([]);
});

test('any text is read or refused, by every setting', () => {
  const text = fc.oneof(fc.string(), fc.stringMatching(/^[\d.,_ ]{1,8}[kmgtib]{0,3}$/));
  const property = fc.property(fc.constantFrom(...SETTING_NAMES), text, (name, given) => {
    if (messageOf(() => parse(name, given)) !== undefined) return;
    const value = parse(name, given);
    expect(typeof value !== 'number' || Number.isSafeInteger(value)).toBe(true);
  });
  fc.assert(property, { numRuns: 1000 });
});

test.for([
  ['10/min', '10/60s'],
  ['10/s, 500/Hour', '10/1s,500/3600s'],
  ['100 per minute', '100/60s'],
  ['5 / 15 minutes : Sliding', '5/900s:sliding'],
  ['5/1h30m:BURST=2', '5/5400s:burst=2'],
])('the quota %s is %s', ([given, text]) => expect(formatQuotas(parseQuotas(given))).toBe(text));

test.for([
  ['1,000/min', 'no comma in a number'],
  ['10/month', 'in days'],
  ['10/M', 'minutes or months'],
  ['10/', 'a quota is like'],
])('the quota %s is refused with the cause', ([given, cause]) => {
  expect(() => parseQuotas(given)).toThrow(cause);
});
