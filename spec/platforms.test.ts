// What the server assumes of its platform. Linux stands in for macOS by hiding /proc.
import { once } from 'node:events';
import fs from 'node:fs';
import { createServer } from 'node:net';
import { dirname, join } from 'node:path';
import { expect, onTestFinished, test, vi } from 'vitest';
import { ProcessTree } from '../server/cli/process-tree.js';
import { isListening, lockDirectory } from '../server/journal/directory-lock.js';
import { tempDir } from './support/disk.js';
import { run, serve, SIDER, start } from './support/processes.js';
import { failureOf, sandbox } from './support/sandbox.js';

const SOCKET_PATH_BYTES = process.platform === 'linux' ? 107 : 103;

function replace(object, method, wrap) {
  const real = object[method];
  const spy = vi.spyOn(object, method).mockImplementation(wrap(real));
  onTestFinished(() => spy.mockRestore());
}

function hideProc() {
  replace(fs, 'existsSync', (real) => (path) => !String(path).startsWith('/proc') && real(path));
}

/** A new directory whose path has this many bytes. */
function dirOfLength(bytes, letter = 'a') {
  const parent = fs.realpathSync(tempDir());
  const room = bytes - parent.length - 1;
  const width = Buffer.byteLength(letter);
  const dir = join(parent, 'a'.repeat(room % width) + letter.repeat(Math.floor(room / width)));
  fs.mkdirSync(dir);
  return dir;
}

/** The lock of release 0.1.0 with no /proc, where the system truncates each socket's path. */
async function lockAsReleased(dir, own) {
  const truncated = (name) => join(dir, name).slice(0, SOCKET_PATH_BYTES);
  const server = createServer((socket) => socket.destroy());
  const close = () => new Promise((resolve) => server.close(resolve));
  onTestFinished(close);
  await once(server.listen(truncated(own)), 'listening');
  for (const name of fs
    .readdirSync(dir)
    .filter((other) => /^lock-[\da-f]{8}$/.test(other) && other !== own)) {
    if (await isListening(truncated(name))) throw await close().then(() => new Error('in use'));
    fs.rmSync(join(dir, name));
  }
  return close;
}

const LENGTHS = [...Array.from({ length: 24 }, (_, more) => 88 + more), 200];

test.for(['a', 'é'])('with no /proc, a directory of any length has one owner: %s', async (letter) => {
  hideProc();
  for (const dir of LENGTHS.map((bytes) => dirOfLength(bytes, letter))) {
    const unlock = await lockDirectory(dir);
    expect((await failureOf(lockDirectory(dir))).message, dir).toContain('in use by another Sider');
    expect((await failureOf(lockDirectory(dir))).message, dir).toContain('in use by another Sider');
    await unlock();
    expect([fs.readdirSync(dir), fs.readdirSync(dirname(dir)).length], dir).toEqual([[], 1]);
  }
});

test('with no /proc, two long paths that start alike are locked apart', async () => {
  hideProc();
  const parent = dirOfLength(150);
  for (const name of ['one', 'two']) {
    fs.mkdirSync(join(parent, name));
    onTestFinished(await lockDirectory(join(parent, name)));
    expect(fs.readdirSync(join(parent, name))).not.toEqual([]);
  }
});

test('with no /proc, this release and the first exclude each other in either order', async () => {
  hideProc();
  // At these two lengths the truncated path is the directory itself, so the first release cannot start.
  const usable = LENGTHS.filter((bytes) => bytes !== SOCKET_PATH_BYTES && bytes !== SOCKET_PATH_BYTES - 1);
  for (const dir of usable.map((bytes) => dirOfLength(bytes))) {
    const stopReleased = await lockAsReleased(dir, 'lock-0123abcd');
    expect((await failureOf(lockDirectory(dir))).message, dir).toContain('in use by another Sider');
    await stopReleased();
    const unlock = await lockDirectory(dir);
    await expect(lockAsReleased(dir, 'lock-0123abcd'), dir).rejects.toThrow(/in use/);
    await unlock();
  }
});

test('with no /proc, a killed server leaves no lock in the way of a long path', async () => {
  const dir = dirOfLength(98);
  const preload = join(tempDir(), 'no-proc.cjs');
  fs.writeFileSync(
    preload,
    `const fs = require('fs'), { existsSync } = fs;
     fs.existsSync = (path) => !String(path).startsWith('/proc') && existsSync(path);`,
  );
  const [flags, options] = [['--port', '0', '--dir', dir], { env: { NODE_OPTIONS: `--require ${preload}` } }];
  const first = await serve(flags, options);
  const second = start(process.execPath, [SIDER, 'serve', ...flags], options);
  await expect.poll(() => second.stdout + second.stderr).not.toBe('');
  expect(second.stderr).toContain('in use by another Sider');
  first.child.kill('SIGKILL');
  await first.done;
  const third = await serve(flags, options);
  third.child.kill();
  await third.done;
  expect(fs.readdirSync(dir)).toEqual(['journal-000001.sider']);
});

test('each new ancestor of a data directory is flushed, past one that cannot be read', async () => {
  const root = fs.realpathSync(tempDir());
  const flushed = [];
  replace(fs.promises, 'open', (real) => async (path, ...rest) => {
    if (path === dirname(root)) throw Object.assign(new Error('denied'), { code: 'EACCES' });
    const handle = await real(path, ...rest);
    const sync = handle.sync.bind(handle);
    return Object.assign(handle, { sync: () => sync().then(() => void flushed.push(path)) });
  });
  await sandbox({ dir: join(root, 'a/b/data') });
  expect(flushed).toEqual(expect.arrayContaining(['', 'a', 'a/b', 'a/b/data'].map((to) => join(root, to))));
});

test('a command under a lock is stopped even if the processes cannot be listed', async () => {
  const sleeper = start('sleep', ['600']);
  replace(fs, 'readdirSync', (real) => (path, options) => (path === '/proc' ? [] : real(path, options)));
  vi.stubEnv('PATH', tempDir());
  onTestFinished(() => void vi.unstubAllEnvs());
  const tree = new ProcessTree(sleeper.child.pid);
  expect(tree.refresh()).toBe(true);
  tree.signal('SIGTERM');
  await sleeper.done;
  expect(tree.refresh()).toBe(false);
});

test('the variables that Kubernetes and Docker links set for a service are ignored', async () => {
  const linksOf = (name, protocol) => ({
    [`${name}_SERVICE_HOST`]: '127.0.0.1',
    [`${name}_SERVICE_PORT`]: '1',
    [`${name}_SERVICE_PORT_HTTP`]: '1',
    [`${name}_PORT`]: `${protocol}://127.0.0.1:1`,
    [`${name}_PORT_1_TCP`]: `${protocol}://127.0.0.1:1`,
    [`${name}_PORT_1_TCP_PROTO`]: protocol,
    [`${name}_PORT_1_TCP_PORT`]: '1',
    [`${name}_PORT_1_TCP_ADDR`]: '127.0.0.1',
    [`${name}_NAME`]: '/app/sider',
    [`${name}_ENV_SIDER_DIR`]: '/data',
  });
  const env = {
    ...linksOf('SIDER', 'tcp'),
    ...linksOf('SIDER_HTTP', 'tcp'),
    ...linksOf('SIDER_RESP', 'udp'),
    ...linksOf('SIDER_REST', 'sctp'),
  };
  const server = await serve(['--port', '0'], { env });
  const ping = await run(process.execPath, [SIDER, 'ping', '--url', server.url], { env });
  expect([ping, server.stderr]).toEqual([{ code: 0, stdout: 'ok\n', stderr: '' }, '']);
});

test('as process 1 of a container, a script ends on SIGTERM', async (context) => {
  const asInit = ['--user', '--map-root-user', '--pid', '--fork', '--kill-child'];
  // Many containers forbid namespaces, so this test is never required.
  if ((await run('sh', ['-c', `unshare ${asInit.join(' ')} true`])).code !== 0) context.skip('no namespaces');
  const { server } = await sandbox();
  const script = start('unshare', [...asInit, process.execPath, SIDER, '--url', server.url]);
  script.child.stdin.write('ping\n');
  await script.prints('ok');
  const { pid } = script.child;
  const [init] = /\d+/.exec(fs.readFileSync(`/proc/${pid}/task/${pid}/children`, 'utf8'));
  process.kill(Number(init), 'SIGTERM');
  await expect.poll(() => script.child.exitCode).toBe(143);
});
