import fc from 'fast-check';
import { expect, test } from 'vitest';
import { times } from '../../spec/support/fleet.js';
import { MAX_CHECKS_PER_SOURCE, PasswordChecker } from './password-checker.js';
import { hashPassword, matchesHash } from './password-hash.js';
import { formatUser, parseUsersFile } from './users-file.js';

const HASH = await hashPassword(Buffer.from('right'), 2);

/** A hash is its password here, and each slow check is noted. */
function countingChecker() {
  const computed = [];
  const checker = new PasswordChecker(async (password, { text }) => {
    computed.push(String(password));
    await new Promise(setImmediate);
    return String(password) === text;
  });
  return {
    computed,
    check: (text, password, source) => checker.check({ text }, Buffer.from(password), source),
  };
}

test('a hash is salted, and matches only its password', async () => {
  expect((await hashPassword(Buffer.from('right'), 2)).text).not.toBe(HASH.text);
  expect(
    await Promise.all(['right', 'Right', ''].map((each) => matchesHash(Buffer.from(each), HASH))),
  ).toEqual([true, false, false]);
});

test('a thousand logins at once cost one hash, and wrong passwords after them cost none', async () => {
  const { computed, check } = countingChecker();
  expect(await Promise.all(times(1000, (n) => check('right', 'right', `host ${n}`)))).not.toContain(false);
  expect(await Promise.all(times(20, (n) => check('right', `guess ${n}`, 'host')))).not.toContain(true);
  expect(computed).toEqual(['right']);
});

test('a stream of wrong passwords is bounded, and delays another source by one hash', async () => {
  const { computed, check } = countingChecker();
  const guesses = Promise.allSettled(times(100, (n) => check('one', `guess ${n}`, 'guesser')));
  expect(await check('two', 'two', 'service')).toBe(true);
  expect(computed.indexOf('two')).toBe(1);
  const checked = (await guesses).filter(({ status }) => status === 'fulfilled');
  expect(checked).toHaveLength(MAX_CHECKS_PER_SOURCE + 1);
});

test('a user is written and read back unchanged, whatever the scopes are named', () => {
  const role = fc.constantFrom('read', 'write', 'admin');
  const scope = fc.oneof(
    fc.string({ unit: 'binary', maxLength: 12 }),
    fc.string({ unit: fc.constantFrom(...'*"\\ #=$a') }),
  );
  const user = fc.record({
    name: fc.stringMatching(/^\w[\w.@+-]{0,20}$/),
    everyScope: fc.option(role, { nil: undefined }),
    byScope: fc
      .array(
        fc.tuple(
          scope.map((text) => Buffer.from(text).toString('latin1')),
          role,
        ),
      )
      .map((pairs) => new Map(pairs)),
    hashes: fc.constantFrom([HASH], [HASH, HASH]),
  });
  fc.assert(
    fc.property(user, fc.constantFrom('\n', '\r\n', '\r'), (given, end) => {
      const text = ['# the users', '', formatUser(given, 'old # "a comment'), ''].join(end);
      expect([parseUsersFile(text, 'users'), text.includes('# "a comment')]).toEqual([
        [{ ...given, line: 3 }],
        true,
      ]);
    }),
  );
});

test('any other text is read, or refused with its line and without its words', () => {
  const word = fc.oneof(
    fc.string(),
    fc.constantFrom('shop=read', '*=admin', HASH.text, 'hunter2', '"hunter2', 'x=hunter2', '$hunter2'),
  );
  fc.assert(
    fc.property(fc.array(word), (words) => {
      let outcome = 'read';
      try {
        parseUsersFile(`\nal ${words.join(' ')}`, 'users');
      } catch (error) {
        outcome = `${error.code} ${error.message}`;
      }
      expect(outcome).toMatch(/^read$|^BAD_ARGUMENT users line 2: (?!.*hunter2)/);
    }),
  );
});

test.for([
  ['al shop=read', 'has 1 or 2 password hashes, not 0'],
  [`al shop=owner ${HASH.text}`, 'word 2 must end in one of the roles'],
  [`al shop*=read ${HASH.text}`, 'is no pattern'],
  [`al “shop”=read ${HASH.text}`, 'straight double quotes'],
  [`al shop=read shop=write ${HASH.text}`, 'a second role in the same scope'],
  [`al ${HASH.text.slice(0, -1)}`, 'not a whole hash'],
  [`al ${HASH.text.replace('ln=2', 'ln=30')}`, 'not a whole hash'],
  [`al ${HASH.text}\nal ${HASH.text}`, 'line 2: the user "al" is on line 1 too'],
])('%s is refused', ([text, message]) => {
  expect(() => parseUsersFile(text, 'users')).toThrow(message);
});
