import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { tempDir } from '../../spec/support/disk.js';
import { run, SIDER, start } from '../../spec/support/processes.js';
import { proxyTo } from '../../spec/support/proxy.js';
import { clientOf, sandbox } from '../../spec/support/sandbox.js';
import { inTerminal } from '../../spec/support/terminal.js';

async function terminal() {
  const box = await sandbox();
  const env = { SIDER_URL: box.server.url };
  const sider = (args, options) => run(process.execPath, [SIDER, ...args], { env, ...options });
  return { ...box, env, sider, line: (text) => sider(text.split(' ')) };
}

test('the seven commands run as one-shots', async () => {
  const { line, clock } = await terminal();
  for (const [text, stdout, code = 0] of [
    ['keep shop greeting hello 10', 'ok\n'],
    ['get shop greeting', 'hello\n'],
    ['count shop logins 2 1h', '2\n'],
    ['rate shop checkout 1 failed 30s', 'ok\n'],
    ['GET shop checkout failed', '100\n'],
    ['rates shop checkout --json', '{"failed":1}\n'],
    ['queue shop jobs a', 'ok\n'],
    ['dequeue shop jobs', 'a\n'],
    ['dequeue shop jobs --json', 'null\n', 1],
    ['clear shop logins', 'ok\n'],
  ]) {
    expect(await line(text), text).toEqual({ code, stdout, stderr: '' });
  }
  clock.advance(9999);
  expect((await line('get shop greeting')).code).toBe(0);
  clock.advance(1);
  expect((await line('get shop greeting')).code).toBe(1);
});

test('a value stays the text that was typed', async () => {
  const { sider, shop } = await terminal();
  for (const value of ['007', '1e3', '0x10', '-5', '1.50', 'true', 'help', '"quoted"', '', 'a b']) {
    await sider(['keep', 'shop', '007', '--json', value]);
    expect(await shop.get('007')).toBe(value);
  }
  await sider(['keep', '--', 'shop', '007', '--json']);
  expect(await shop.get('007')).toBe('--json');
});

test('only a clear with no key empties the scope', async () => {
  const { sider, shop } = await terminal();
  await shop.keep('k', 'v');
  await sider(['clear', 'shop', '']);
  expect(await shop.get('k')).toBe('v');
  await sider(['clear', 'shop']);
  expect(await shop.get('k')).toBeNull();
});

test('bytes are exact in a pipe, and base64 in JSON', async () => {
  const { sider, shop } = await terminal();
  await shop.keep('raw', Buffer.from([0, 0xff, 0x1b]));
  expect((await sider(['get', 'shop', 'raw'], { encoding: 'hex' })).stdout).toBe('00ff1b0a');
  expect((await sider(['get', 'shop', 'raw', '--json'])).stdout).toBe('{"base64":"AP8b"}\n');
});

test.for([
  ['fetch shop k', 2, /unknown command "fetch"; help lists the commands/],
  ['keep shop k', 2, /the value is missing; usage: keep <scope> <key> <value> \[ttl\]/],
  ['keep shop k hello world', 2, /ttl must be a duration .* not "world"/],
  ['count shop n 1e3', 2, /step must be a whole number .* not "1e3"/],
  ['get shop k --jsno', 2, /unknown flag "--jsno"/],
  ['get shop k --url redis://127.0.0.1:1', 2, /does not start with sider:/],
  ['count shop k 1', 3, /"k" in scope "shop" is a keep, not a counter/],
])('sider %s exits %i with one line', async ([text, code, pattern]) => {
  const { line, shop } = await terminal();
  await shop.keep('k', 'v');
  const result = await line(text);
  expect(result).toEqual({ code, stdout: '', stderr: expect.stringMatching(pattern) });
  expect(result.stderr).toMatch(/^error: .*\n$/);
});

test('a server that is away exits 4, and a reply that is lost exits 5', async () => {
  const { line, server, shop } = await terminal();
  const sider = clientOf(server.url);
  const proxy = await proxyTo(server.port);
  proxy.fail();
  const away = await line(`count shop n 1 --json --url ${proxy.url}`);
  expect([away.code, JSON.parse(away.stdout).error.code]).toEqual([4, 'NOT_SENT']);
  proxy.heal();
  const lost = line(`dequeue shop jobs 1m --url ${proxy.url}`);
  const rowsOf = () => sider.send('clients');
  await expect.poll(async () => (await rowsOf()).some((row) => row[6] === 1)).toBe(true);
  proxy.cut();
  expect([(await lost).code, await shop.total('n')]).toEqual([5, 0]);
});

test('piped lines run in order, past a wrong one, which is named', async () => {
  const { sider } = await terminal();
  const input =
    '\ufeff# set-up\r\nkeep shop k "two words"\r\n\r\ncount shop k 1\r\nget shop none\r\nget shop k';
  expect(await sider([], { input })).toEqual({
    code: 3,
    stdout: 'ok\n\ntwo words\n',
    stderr: 'error: line 4: "k" in scope "shop" is a keep, not a counter\n',
  });
});

test('help lists the commands, and explains one', async () => {
  const { line } = await terminal();
  expect((await line('--help')).stdout).toMatch(
    /sider serve.*sider count <scope> <key> <step> \[ttl\].*Exit codes/s,
  );
  expect((await line('help serve')).stdout).toContain('--log-level');
  expect((await line('rate --help')).stdout).toMatch(/^sider rate <scope>/);
});

test('on a terminal, the prompt completes, recalls, helps and shows values harmlessly', async (context) => {
  const { env, shop } = await terminal();
  await shop.keep('trap', '\x1b]0;owned\x07');
  const folder = tempDir();
  const open = async () => {
    const prompt = inTerminal(context, [], { env: { ...env, SIDER_HISTORY: join(folder, 'history') } });
    await prompt.prints('sider> ');
    return prompt;
  };
  const first = await open();
  await first.type('help\r', /Store a value.*sider> /s);
  await first.type('get shop trap\r', /"\\x1b\]0;owned\\x07".*sider> /s);
  await first.type('dequeue shop jobs 1m\r', /1m\r*\n/);
  await first.type('\x03', /interrupted.*sider> /s);
  await first.type('cou', 'cou');
  await first.type('\t', 'nt ');
  await first.type('shop n 5\r', /\n5\r\n.*sider> /s);
  first.child.stdin.write('\x04');
  expect((await first.done).code).toBe(0);
  const second = await open();
  await second.type('\x1b[A', 'count shop n 5');
  await second.type('\r', /\n10\r\n/);
  expect(readFileSync(join(folder, 'history'), 'utf8')).toContain('get shop trap\n');
});

test('an operator lists, shows, holds and releases a breaker', async () => {
  const { line, shop } = await terminal();
  const payments = shop.breaker('payments', { minimumCalls: 7 });
  await payments.ready();
  expect((await line('breaker open shop payments')).stdout).toMatch(/^state\topen\nheld\t1\n/);
  await expect.poll(() => payments.state).toBe('open');
  expect(JSON.parse((await line('breaker list --json')).stdout)).toEqual([
    {
      scope: 'shop',
      key: 'payments',
      state: 'open',
      held: 1,
      calls: 0,
      failures: 0,
      clients: 1,
      stateAgeMs: 0,
      retryAfterMs: 0,
    },
  ]);
  await line('BREAKER RELEASE shop payments');
  const shown = JSON.parse((await line('breaker show shop payments --json')).stdout);
  expect(shown).toMatchObject({ state: 'closed', held: 0, minimumCalls: 7 });
  expect(await line('breaker release shop none')).toMatchObject({
    code: 1,
    stderr: 'there is no breaker "none" in scope "shop"\n',
  });
  expect(await line('breaker opn shop payments')).toMatchObject({
    code: 2,
    stderr: expect.stringContaining('breaker open <scope>'),
  });
});

test('subscribe prints what is published until it is interrupted', async () => {
  const { env, line } = await terminal();
  const listener = start(process.execPath, [SIDER, 'subscribe', 'shop', 'news'], { env });
  await expect.poll(() => listener.stderr).toContain('subscribed');
  expect((await line('publish shop news 007')).stdout).toBe('1\n');
  await listener.prints('007');
  listener.child.kill('SIGINT');
  expect(await listener.done).toMatchObject({ code: 130, stdout: '007\n' });
});

test('limits run as one-shots, and a refusal exits 1', async () => {
  const { line, shop } = await terminal();
  await shop.limiter('api', { limit: 3, per: '1m' }).take(42);
  expect(await line('limit take shop api:42 3/1m 2 --json')).toMatchObject({
    code: 0,
    stdout: '{"allowed":1,"remaining":0,"retryAfterMs":0,"resetAfterMs":60000,"quotaIndex":0}\n',
  });
  for (const [text, code] of [
    ['limit take shop api:42 3/60', 1],
    ['limit refund shop api:42 3/1m', 0],
    ['limit peek shop api:42 3/1m', 0],
    ['limit block shop api:42 1h', 0],
    ['limit peek shop api:42 3/1m', 1],
    ['limit reset shop api:42', 0],
    ['limit take shop api:42 3/1m:sliding,9/1h:burst=3 3', 0],
    ['limit take shop api:42 3/moon', 2],
  ]) {
    expect((await line(text)).code, text).toBe(code);
  }
});

test('Redis commands take their scope first, keys are listed, and lines run as a batch', async () => {
  const { line, sider, shop } = await terminal();
  const batch = await sider(['batch'], {
    input: 'setnx shop k v\n\nexpire shop k 10m\nhset shop h a 1\ncount shop k 1\n',
  });
  expect([batch.code, batch.stdout, batch.stderr]).toEqual([
    3,
    '1\n1\n1\n',
    expect.stringMatching(/^error: line 5: .* is a keep/),
  ]);
  expect((await sider(['batch'], { input: 'clear shop\nnonsense\n' })).code).toBe(2);
  const printed = await Promise.all(['keys shop h*', 'scopes', 'hgetall shop h --json'].map(line));
  expect([printed.map(({ stdout }) => stdout), await shop.ttl('k')]).toEqual([
    ['h\n', 'shop\n', '{"a":"1"}\n'],
    600_000,
  ]);
});
