// Where a setting comes from: flags, variables and files.
import { once } from 'node:events';
import fs from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { createPrivateKey, X509Certificate } from 'node:crypto';
import { expect, onTestFinished, test } from 'vitest';
import { certificate } from '../../spec/support/certificates.js';
import { dirWith, tempDir } from '../../spec/support/disk.js';
import { run, serve, SIDER, start } from '../../spec/support/processes.js';
import { clientOf, failureOf, sandbox } from '../../spec/support/sandbox.js';
import { startServer } from '../index.js';
import { readConfig } from './config.js';

const sider = (args, env) => run(process.execPath, [SIDER, ...args], { env });
const fileWith = (content) => join(dirWith({ file: content }), 'file');

test.for([
  ['a file flag over a variable', () => [['--password-file', fileWith('right')], { SIDER_PASSWORD: 'x' }]],
  ['a flag over a file variable', () => [['--password', 'right'], { SIDER_PASSWORD_FILE: '/none' }]],
  [
    'a file variable over the config',
    () => [['--config', fileWith('{"password": "x"}')], { SIDER_PASSWORD_FILE: fileWith('right') }],
  ],
  [
    "a variable over the config's file",
    () => [['--config', fileWith('{"password-file": "none"}')], { SIDER_PASSWORD: 'right' }],
  ],
])('the server takes its password from %s', async ([, given]) => {
  const [flags, env] = given();
  const { url } = await serve(['--port', '0', ...flags], { env });
  expect(await clientOf(url, { password: 'right' }).scope('').count('n')).toBe(1);
});

test('two passwords of the same rank are refused by name', async () => {
  const env = { SIDER_PASSWORD: 'x', SIDER_PASSWORD_FILE: fileWith('y') };
  expect(await sider(['serve', '--port', '0', '--no-persist'], env)).toMatchObject({
    code: 2,
    stderr: 'error: give SIDER_PASSWORD or SIDER_PASSWORD_FILE, not both\n',
  });
});

test('a password in --url wins over a variable', async () => {
  const { url } = await serve(['--port', '0', '--password', 'right']);
  const env = { SIDER_PASSWORD_FILE: fileWith('x') };
  expect((await sider(['ping', '--url', url.replace('//', '//:right@')], env)).stdout).toBe('ok\n');
});

test('a refused password is explained by what is hard to see in it', async () => {
  const { url } = await serve(['--port', '0', '--password', 'secret']);
  const cases = [
    ['secret \n', 'ends with a space'],
    ['\tsecret', 'starts with a tab'],
    ['secret\u200b', 'ends with an invisible character'],
    ['# mine\nsecret\n', 'has several lines'],
    ['"secret"', 'is in quotes'],
    ['\n', 'is empty'],
  ];
  for (const [content, cause] of cases) {
    const { code, stderr } = await sider(['ping', '--url', url, '--password-file', fileWith(content)]);
    expect([code, stderr.includes('secret'), stderr]).toEqual([3, false, expect.stringContaining(cause)]);
  }
  const { stderr } = await sider(['ping', '--url', url], { SIDER_PASSWORD: 'secret\n' });
  expect(stderr).toContain('in SIDER_PASSWORD ends with a line break');
});

test('the server keeps a space in its password, and says so', async () => {
  const server = await serve(['--port', '0', '--password-file', fileWith('secret \n')]);
  expect(await clientOf(server.url, { password: 'secret ' }).scope('').count('n')).toBe(1);
  expect(server.stderr).toContain('the password in --password-file ends with a space');
});

test('a path may start with ~ or end with a CR, unless it exists as it is written', async () => {
  const HOME = tempDir();
  const dirOf = async (SIDER_DIR) => {
    const server = start(process.execPath, [SIDER, 'serve', '--port', '0'], {
      env: { HOME, SIDER_CONFIG: join(HOME, 'sider.json'), SIDER_DIR },
    });
    await server.prints(/listening.*\n/);
    return JSON.parse(/.*"listening".*/.exec(server.stdout)[0]).dir;
  };
  fs.writeFileSync(join(HOME, 'sider.json'), '{"dir": "~/one"}');
  fs.mkdirSync(join(HOME, 'three '));
  expect(await Promise.all([undefined, `${HOME}/two\r`, `${HOME}/three `].map(dirOf))).toEqual(
    ['one', 'two', 'three '].map((name) => join(HOME, name)),
  );
});

test('a --dir that has no effect is reported', async () => {
  const server = await serve(['--port', '0', '--dir', tempDir()], { env: { SIDER_NO_PERSIST: '1' } });
  await expect.poll(() => server.stderr).toContain('--dir has no effect, because of SIDER_NO_PERSIST');
});

test.for(['max_memory', 'MAX_MEMORY', 'SIDER_MAX_MEMORY', 'maxMemory', '--max-memory'])(
  'a config file may spell a key as %s',
  (key) => expect(readConfig('--config', fileWith(`{"${key}": "1G"}`)).maxMemory[1]).toBe('1G'),
);

test.for([
  [' \n', 'is empty'],
  ['{"dir": "C:\\data"}', 'backslash'],
])('the config %j is refused with its cause', ([text, cause]) => {
  expect(() => readConfig('--config', fileWith(text))).toThrow(cause);
});

test('PEM files are read as they are pasted and saved', async (context) => {
  const { cert, key } = certificate(context);
  for (const save of [
    (pem) => pem.replace(/^/gm, '    '),
    (pem) => pem.replaceAll('\n', '\r'),
    (pem) => pem.replaceAll('\n', '\\n'),
    (pem) => pem.replaceAll('\n', ' \n\n'),
  ]) {
    const [tlsCert, tlsKey] = [cert, key].map((pem) => fileWith(save(String(pem))));
    const server = await startServer({ port: 0, tlsCert, tlsKey, logLevel: 'silent' });
    onTestFinished(() => server.close());
    expect((await sider(['ping', '--url', server.url, '--tls-ca', tlsCert])).stdout).toBe('ok\n');
  }
});

test('a TLS file of the wrong kind is named', async (context) => {
  const { cert, key, paths } = certificate(context);
  const locked = { type: 'pkcs8', format: 'pem', cipher: 'aes-128-cbc', passphrase: 'x' };
  for (const [options, cause] of [
    [{ tlsCert: fileWith(new X509Certificate(cert).raw) }, /--tls-cert .*DER/],
    [{ tlsKey: paths.tlsCert }, /--tls-key holds no PEM private key/],
    [{ tlsKey: fileWith(createPrivateKey(key).export(locked)) }, /--tls-key .*passphrase/],
  ]) {
    expect((await failureOf(sandbox({ ...paths, ...options }))).message).toMatch(cause);
  }
});

test('a server that is still starting stops on SIGTERM', async () => {
  const silentRedis = createServer((socket) => socket.on('error', () => {}).resume()).listen(0, '127.0.0.1');
  onTestFinished(() => void silentRedis.close());
  await once(silentRedis, 'listening');
  const engine = `redis://127.0.0.1:${silentRedis.address().port}`;
  const server = start(process.execPath, [SIDER, 'serve', '--port', '0', '--engine', engine]);
  await once(silentRedis, 'connection');
  server.child.kill('SIGTERM');
  expect(await server.done).toEqual({ code: 0, stdout: '', stderr: '' });
});
