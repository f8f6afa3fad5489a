// Typos and empty variables on the command line.
import fs from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { filesIn, tempDir } from '../../spec/support/disk.js';
import { run, SIDER } from '../../spec/support/processes.js';
import { sandbox } from '../../spec/support/sandbox.js';
import { inTerminal } from '../../spec/support/terminal.js';
import { checkFlags, parseArguments } from './arguments.js';

async function withData(options) {
  const box = await sandbox(options);
  await box.shop.keep('login:ada', 'v');
  const env = { SIDER_URL: box.server.url };
  const line = (text, more) =>
    run(process.execPath, [SIDER, ...text.split(' ')], { env: { ...env, ...more } });
  return { ...box, env, line, isKept: async () => (await box.shop.get('login:ada')) === 'v' };
}

test('any arguments are parsed, or refused as wrong usage', () => {
  const names = fc.constantFrom(
    '_',
    '__proto__',
    'constructor',
    'toString',
    '$0',
    '',
    'h',
    'json',
    'url',
    'a',
  );
  const forms = fc.tuple(
    fc.constantFrom('', '-', '--', '--no-'),
    names,
    fc.constantFrom('', '=', '=x', '.a', '_'),
  );
  const property = fc.property(
    fc.array(
      forms.map((parts) => parts.join('')),
      { maxLength: 4 },
    ),
    (args) => {
      try {
        checkFlags(parseArguments(args));
      } catch (error) {
        expect(error.code, error.stack).toBe('BAD_ARGUMENT');
      }
    },
  );
  fc.assert(property, { numRuns: 300, examples: [[['--_=x', '--', 'a']]] });
});

test.for([
  ['--persist=yes', { persist: true }],
  ['--persist=0', { persist: false }],
  ['--persist=', {}],
])('the switch %s is %j', ([arg, flags]) => expect(parseArguments(['serve', arg]).flags).toEqual(flags));

test.for([
  ['--_=x -- a', 'unknown flag'],
  ['serve --persist=ture', '--persist must be true or false'],
  ['ping --host 127.0.0.1', 'name the server with --url'],
  ['ping --password -secret', '--password=VALUE'],
  ['ping --password-file', '--password-file needs the path of a file'],
  ['serv', 'did you mean serve?'],
  ['gte shop k', 'did you mean get?'],
  ['delete shop k', 'did you mean clear?'],
  ['get\u00a0shop k', 'ordinary spaces'],
  ['sadd shop k a', 'does not support sets'],
  ['limit rest shop k', 'did you mean limit reset <scope> <key> [--reason <text>]?'],
  ['SET foo bar', 'usage: set <scope> <key> <value>'],
  ['lock release shop whoami', 'no subcommand "release"'],
  ['lock relase shop whoami', 'no subcommand "relase"'],
  ['limit block shop token 1h --hashed', 'limiter:key'],
  ['keep shop a b --ttl 10m', 'see sider --help'],
  ['lock status', 'no subcommand "status"'],
  ['lock show shop', 'the key is missing'],
  ['get shop k --reason why', 'get takes no --reason'],
  ['clear shop k why', 'too many arguments'],
  ['breaker open shop payments --reason', '--reason needs a value'],
  ['limit override shop api:k 5/1m --for 0', '--for must be longer than 0'],
  ['limit override shop api:k 5/1m --remove', 'give only the scope and the key'],
  ['limit override shop * 5/1m', 'name the limiter before the *'],
  ['events --since yesterday', '--since must be a duration'],
  ['lock shop -- echo whoami', 'the key is missing'],
  ['lock -- echo a whoami', 'the scope is missing'],
  ['lock shop my job -- whoami', 'too many words before --'],
])('sider %s does nothing, and says why', async ([text, cause]) => {
  const { line } = await withData();
  expect(await line(text)).toEqual({ code: 2, stdout: '', stderr: expect.stringContaining(cause) });
});

test.for([
  'lock shop job echo ran',
  'lock lease job echo ran',
  'lock release job -- echo ran',
  'lock release job /bin/echo ran',
  'lock -- shop job echo ran',
  'lock shop -- -job echo ran',
  'lock shop job env -- echo ran',
])('sider %s still runs its command in a script', async (text) => {
  const { line } = await withData();
  expect(await line(text)).toEqual({ code: 0, stdout: 'ran\n', stderr: '' });
});

test('in a terminal, a lock with no -- asks before it runs anything', async (context) => {
  const { env } = await withData();
  const file = join(tempDir(), 'ran');
  const terminal = inTerminal(context, ['lock', 'yank', 'shop', 'touch', file], { env });
  await terminal.prints(/Run "touch".*\[y\/N\]/);
  terminal.child.stdin.write('\r');
  expect([(await terminal.done).code, fs.existsSync(file)]).toEqual([130, false]);
});

test.for([
  ['limit reset shpo nothing', /^there was no entry "nothing" in scope "shpo"/],
  ['limit reset shop:api ada', /^there was no entry .*: limit reset shop api:ada\n$/],
  ['clear shop:login:ada', /^there was nothing in scope .*: clear shop login:ada\n$/],
  ['clear shop login', /^there was no entry "login" in scope "shop"\n$/],
  ['flushdb shpo', /^there was nothing in scope "shpo"\n$/],
  ['limit block shop ada 1h', /^there was no entry .*limiter:key/],
])('sider %s succeeds with a note', async ([text, note]) => {
  const { line, isKept } = await withData();
  const { code, stdout, stderr } = await line(text);
  expect([code, stdout.toLowerCase(), stderr, await isKept()]).toEqual([
    0,
    'ok\n',
    expect.stringMatching(note),
    true,
  ]);
});

test.for([
  ['clear shop', 'n\r', 130],
  ['clear shop', '\r', 130],
  ['clear shop', '\x03', 130],
  ['clear shop', '\x04', 130],
  ['clear shop', 'y\r', 0],
  ['flushdb shop', 'no\r', 130],
  ['flushall', 'no\r', 130],
  ['flushall', 'Yes\r', 0],
])('in a terminal, sider %s asks first, and %j exits %i', async ([text, keys, code], context) => {
  const { env, isKept } = await withData();
  const terminal = inTerminal(context, text.split(' '), { env });
  await terminal.prints(/Remove .* at sider:.*\[y\/N\]/);
  expect(await isKept()).toBe(true);
  terminal.child.stdin.write(keys);
  expect([(await terminal.done).code, await isKept()]).toEqual([code, code !== 0]);
});

test.for([
  ['clear shop --yes', ''],
  ['clear shop', '</dev/null'],
  ['clear shop', '>/dev/null'],
  ['clear shop login:ada', ''],
])('in a terminal, sider %s %s does not ask', async ([text, redirection], context) => {
  const { env, isKept } = await withData();
  const { code } = await inTerminal(context, text.split(' '), { env, redirection }).done;
  expect([code, await isKept()]).toEqual([0, false]);
});

test('a misspelt or empty variable is named, and changes no output', async () => {
  const { line, server } = await withData();
  expect(await line('ping', { SIDER_ULR: 'x', SIDER_PASWORD: 'secret', SIDER_USER: 'ada' })).toEqual({
    code: 0,
    stdout: 'ok\n',
    stderr: expect.stringMatching(
      /^(SIDER_(ULR|PASWORD) is ignored; did you mean SIDER_(URL|PASSWORD)\?\n){2}$/,
    ),
  });
  expect((await line(`ping --url ${server.url}`, { SIDER_URL: '' })).stderr).toBe('');
  const { stderr } = await line(`check --dir ${tempDir()}`, { SIDER_CONFIG: '' });
  expect(stderr).toContain('SIDER_CONFIG is empty, so it counts as not set');
});

test.for([
  ['scope', 'lock  job -- echo ran'],
  ['key', 'lock shop  -- echo ran'],
])('a lock with an empty %s says so, and runs its command', async ([part, words]) => {
  const { line } = await withData();
  expect(await line(words)).toEqual({ code: 0, stdout: 'ran\n', stderr: `the lock's ${part} is empty\n` });
});

test('a backup never replaces a data file, a directory or a pipe', async () => {
  const dir = tempDir();
  const { line } = await withData({ dir });
  await run('mkfifo', [join(dir, 'pipe')]);
  const before = filesIn(dir);
  for (const [path, cause] of [
    [join(dir, 'journal-000001.sider'), 'one of its data files'],
    [join(dir, 'snapshot-20240101.sider'), 'one of its data files'],
    [`${dir}/`, 'not a regular file'],
    [join(dir, 'pipe'), 'not a regular file'],
    ['', 'name is empty'],
  ]) {
    expect(await line(`backup ${path}`)).toEqual({
      code: 1,
      stdout: '',
      stderr: expect.stringContaining(cause),
    });
  }
  expect(filesIn(dir)).toEqual(before);
});

test('in a terminal, a backup asks before it replaces a file that is not a backup', async (context) => {
  const { env, line } = await withData();
  const file = join(tempDir(), 'notes');
  fs.writeFileSync(file, 'mine');
  const terminal = inTerminal(context, ['backup', file], { env });
  await terminal.prints(/is not a backup.*\[y\/N\]/);
  terminal.child.stdin.write('n\r');
  expect([(await terminal.done).code, fs.readFileSync(file, 'utf8')]).toEqual([130, 'mine']);
  expect((await line(`backup ${file}`)).code).toBe(0);
  expect((await inTerminal(context, ['backup', file], { env }).done).code).toBe(0);
});

test('a restore with a wrong file or an empty directory name creates nothing', async () => {
  const { line, isKept } = await withData();
  const dir = tempDir();
  expect((await line(`restore ${dir}/none --dir ${dir}/new`)).code).toBe(1);
  expect(await line(`restore ${dir}/none --dir --replace`)).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('--dir is empty'),
  });
  expect([fs.readdirSync(dir), await isKept()]).toEqual([[], true]);
});

test('the prompt says what was probably meant, and keeps a scope', async (context) => {
  const { env, shop, isKept } = await withData();
  const history = join(tempDir(), 'history');
  const prompt = inTerminal(context, [], { env: { ...env, SIDER_HISTORY: history } });
  await prompt.prints('sider> ');
  for (const [keys, pattern] of [
    ['SET foo bar\r', /did you mean SET <scope> foo bar\?.*use <scope>.*sider> /s],
    ['GET foo\r', /did you mean GET <scope> foo\?.*sider> /s],
    ['KEYS *\r', /did you mean keys <scope> \*\?.*sider> /s],
    ['help set\r', /set <scope> <key> <value>.*sider> /s],
    ['help use\r', /use \[scope\].*sider> /s],
    ['cuont shop n 1\r', /did you mean count\?.*sider> /s],
    ['sider ping\r', /leave out the word sider.*sider> /s],
    ['backup copy\r', /runs only from a shell.*sider> /s],
    ['use shpo\r', /nothing in scope "shpo".*sider shpo> /s],
    ['use shop\r', 'sider shop> '],
    ['SET foo bar\r', /ok.*sider shop> /is],
    ['limit take api:1 10/min\r', /remaining +9.*sider shop> /s],
    ['KEYS f*\r', /"foo".*sider shop> /s],
    ['ping\r', /ok.*sider shop> /s],
    ['clear\r', /Remove all 3 entries of scope "shop".*\[y\/N\]/],
    ['nope\r', /nothing was changed.*sider shop> /s],
    ['flushall\r', '[y/N]'],
    ['\x03', /nothing was changed.*sider shop> /s],
    ['use\r', 'sider> '],
  ]) {
    await prompt.type(keys, pattern);
  }
  expect([await shop.get('foo'), await isKept()]).toEqual(['bar', true]);
  await prompt.type('clear shop\r', '[y/N]');
  await prompt.type('y\r', /ok.*sider> /s);
  await prompt.type('\x1b[A', 'clear shop');
  expect([await isKept(), fs.readFileSync(history, 'utf8')]).toEqual([
    false,
    expect.not.stringMatching(/^(y|nope)$/m),
  ]);
});

test.for([
  ['restore no-such-file', 'no-such-file'],
  ['lock shop job -- ./README.md', 'it is not executable'],
])('sider %s fails, and names the file', async ([text, cause]) => {
  expect((await (await withData()).line(text)).stderr).toContain(cause);
});

test('the prompt notes a scope that is given twice, and saves no hashed key', async (context) => {
  const file = join(tempDir(), 'history');
  const terminal = inTerminal(context, [], { env: { ...(await withData()).env, SIDER_HISTORY: file } });
  await terminal.prints('sider> ');
  terminal.child.stdin.write('use shop\rlimit block api:secret 1h --hashed\rget shop\r');
  await terminal.prints('"shop" was taken as the key');
  expect(fs.readFileSync(file, 'utf8')).toBe('use shop\nget shop\n');
});
