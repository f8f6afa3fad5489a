import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { startServer } from '../server/index.js';
import { certificate } from './support/certificates.js';
import { dirWith, tempDir } from './support/disk.js';
import { run, serve, SIDER } from './support/processes.js';
import { clientOf, failureOf } from './support/sandbox.js';
import { infoOf } from './support/small-server.js';
import { i64, TYPE, u16, u32, v1, v2, Wire } from './support/wire.js';

const PASSWORD = 'p@ss/w:rd é ';
const sider = (args, env) => run(process.execPath, [SIDER, ...args], { env });
const quiet = (url, options) => clientOf(url, options).on('reconnecting', () => {});
const causeOf = (client) =>
  new Promise((resolve) => client.once('reconnecting', ({ cause }) => resolve(cause.message)));

async function started(options) {
  const server = await startServer({ port: 0, logLevel: 'silent', ...options });
  onTestFinished(() => server.close());
  return server;
}

test('a password is needed, in the URL or as an option, and never logged', async () => {
  const server = await serve(['--port', '0', '--log-level', 'debug'], { env: { SIDER_PASSWORD: PASSWORD } });
  const inUrl = server.url.replace('//', `//:${encodeURIComponent(PASSWORD)}@`);
  expect([
    await quiet(inUrl).scope('').count('n'),
    await quiet(server.url, { password: PASSWORD }).scope('').count('n'),
  ]).toEqual([1, 2]);
  expect((await failureOf(quiet(server.url).ping())).code).toBe('AUTH_REQUIRED');
  expect((await failureOf(quiet(server.url, { password: PASSWORD.trim() }).ping())).code).toBe('AUTH_FAILED');
  expect(await sider(['ping', '--url', server.url])).toMatchObject({
    code: 3,
    stderr: expect.stringContaining('needs a password'),
  });
  expect((await sider(['ping', '--url', inUrl])).stdout).toBe('ok\n');
  expect(server.stdout).not.toContain('p@ss');
});

test('before the password, no command runs and only a tiny frame is taken', async () => {
  const { port, url } = await started({ password: PASSWORD });
  const header = Buffer.concat([u32(0), u16(2), u16(TYPE.HELLO), u32(1025)]);
  for (const bytes of [header, v2(TYPE.COUNT, 1, '', 'n', i64(1))]) {
    const wire = await Wire.open(port);
    expect([(await wire.ask2(bytes)).code, await wire.rest()]).toEqual(['AUTH_REQUIRED', '']);
  }
  expect(await quiet(url, { password: PASSWORD }).scope('').get('n')).toBe(null);
});

test.for([
  [[], /^error: .*--allow-v1-from/],
  ['10.0.0.0/8', /^error: .*--allow-v1-from/],
  ['10.0.0.0/8, 127.0.0.0/8', /^nil$/],
])('with a password, version 1 is let in only by range: %j', async ([allowV1From, reply]) => {
  const { port, url } = await started({ password: PASSWORD, allowV1From });
  expect(await (await Wire.open(port)).ask1(v1(TYPE.GET, 'shop', 'a'))).toMatch(reply);
  expect((await failureOf(quiet(url).ping())).code).toBe('AUTH_REQUIRED');
});

test('sockets that are reset before their TLS handshake keep none of the heap', async (context) => {
  const { paths, cert } = certificate(context);
  const { url, port } = await started(paths);
  const client = quiet(url, { tls: { ca: cert } });
  const before = (await infoOf(client)).clientHeap;
  // This process is blocked meanwhile, so each socket is reset before the server accepts it.
  const reset = `for (let n = 0; n < 50; n++) net.connect(${port}, '127.0.0.1', function () { this.resetAndDestroy(); })`;
  execFileSync(process.execPath, ['-e', reset]);
  const later = quiet(url, { tls: { ca: cert } });
  await later.ping();
  await later.close();
  await expect.poll(async () => (await infoOf(client)).clientHeap - before).toBeLessThan(5000);
});

test('TLS serves those that trust it, and can ask for their certificates', async (context) => {
  const [ours, theirs] = [certificate(context), certificate(context)];
  const { url } = await started(ours.paths);
  const shop = quiet(url, { tls: { ca: ours.cert } }).scope('shop');
  await shop.keep('large', 'x'.repeat(1e6));
  expect([url.slice(0, 9), (await shop.get('large')).length]).toEqual(['siders://', 1e6]);
  expect(await causeOf(quiet(url))).toContain('self-signed');
  expect(await causeOf(quiet(url.replace('siders', 'sider')))).toContain('siders://');

  const mutual = await started({ ...ours.paths, tlsCa: theirs.paths.tlsCert });
  for (const { cert, key } of [{}, ours])
    expect(await causeOf(quiet(mutual.url, { tls: { ca: ours.cert, cert, key } }))).toMatch(/certificate/);
  const flags = [
    '--tls-ca',
    ours.paths.tlsCert,
    '--tls-cert',
    theirs.paths.tlsCert,
    '--tls-key',
    theirs.paths.tlsKey,
  ];
  expect((await sider(['ping', '--url', mutual.url, ...flags])).stdout).toBe('ok\n');
  expect((await failureOf(started({ ...ours.paths, tlsKey: theirs.paths.tlsKey }))).message).toContain(
    'cannot be used',
  );
});

test('a Unix socket is served, and taken over only from a server that has died', async () => {
  const socket = join(tempDir(), 'sider.sock');
  const first = await serve(['--port', '0', '--socket', socket]);
  expect(await clientOf(`unix://${socket}`).scope('').count('n')).toBe(1);
  expect((await failureOf(started({ socket }))).message).toContain('--socket');
  first.child.kill('SIGKILL');
  await first.done;
  await started({ socket });
  expect((await sider(['ping', '--url', `unix://${socket}`])).stdout).toBe('ok\n');
});

test.for(['0.0.0.0', '::', '0'])('listening on %s with no password needs a flag', async (host) => {
  expect((await failureOf(started({ host }))).message).toContain('--insecure');
});

const SAVED_AS = {
  'UTF-8': (text) => Buffer.from(text),
  'UTF-8 with a mark and CRLF': (text) => Buffer.from(`\ufeff${text.replaceAll('\n', '\r\n')}`),
  'UTF-16LE': (text) => Buffer.from(`\ufeff${text}`, 'utf16le'),
  'UTF-16BE with no mark': (text) => Buffer.from(text, 'utf16le').swap16(),
};

test.for(Object.keys(SAVED_AS))('a config file and a password file are read as %s', async (form) => {
  const config = '{\n"port": 0,\n"passwordFile": "secret",\n"max-key-size": 3,\n"max-scope-size": 1\n}\n';
  const dir = dirWith({ 'sider.json': SAVED_AS[form](config), secret: SAVED_AS[form](`${PASSWORD}\n`) });
  const { url } = await serve(['--config', join(dir, 'sider.json'), '--max-scope-size', '4']);
  const shop = quiet(url, { password: PASSWORD }).scope('shop');
  expect([await shop.count('abc'), (await failureOf(shop.count('abcd'))).code]).toEqual([1, 'TOO_LARGE']);
  expect((await sider(['ping', '--url', url, '--password-file', join(dir, 'secret')])).stdout).toBe('ok\n');
});

test.for([
  ['{"max-memroy": "1GiB"}', 'did you mean "max-memory"?'],
  ['{"port": "many"}', '"port" in'],
  ['{\n"password": "hunter2",\n}', 'not JSON at line 3'],
  ['{"password": hunter2}', 'not JSON'],
  ['[]', 'must hold an object'],
])('the config %j is refused in one line', async ([text, cause]) => {
  const file = join(tempDir(), 'sider.json');
  fs.writeFileSync(file, text);
  const { code, stderr } = await sider(['serve', '--config', file]);
  expect([code, stderr.includes('hunter2'), stderr.split('\n')]).toEqual([
    2,
    false,
    [expect.stringContaining(cause), ''],
  ]);
});
