import { expect, test } from 'vitest';
import { needs, run, serve, SIDER, start } from '../../spec/support/processes.js';
import { clientOf, failureOf } from '../../spec/support/sandbox.js';
import { TYPE, v2, Wire } from '../../spec/support/wire.js';
import { startServer } from '../index.js';

const logsOf = ({ stdout }) =>
  stdout
    .trim()
    .split('\n')
    .map((line) => JSON.parse(line));

test.for(['SIGINT', 'SIGTERM'])('%s finishes the replies in flight and exits 0', async (signal) => {
  const server = await serve();
  const sider = clientOf(server.url);
  await sider.scope('shop').keep('big', Buffer.alloc(8_000_000));
  const slow = await Wire.open(server.port);
  await slow.ask2(v2(TYPE.GET, 9, 'shop', 'none'));
  slow.socket.pause();
  slow.send(...[1, 2, 3].map((id) => v2(TYPE.GET, id, 'shop', 'big')));
  await sider.ping();
  server.child.kill(signal);
  await server.prints('shutting down');
  slow.socket.resume();
  const replies = [];
  while (replies.length < 4) replies.push(await slow.reply());
  expect(replies.filter(([, { bytes }]) => bytes?.length === 8_000_000).map(([id]) => id)).toEqual([1, 2, 3]);
  expect(await server.done).toMatchObject({ code: 0, stderr: '' });
});

test('logs are JSON in a pipe, with nothing for a request and never a value', async () => {
  for (const [level, messages] of [
    ['info', ['listening', 'shutting down', 'stopped']],
    ['debug', ['listening', 'client connected', 'shutting down', 'client left', 'stopped']],
  ]) {
    const server = await serve(['--port', '0', '--log-level', level]);
    const shop = clientOf(server.url).scope('shop');
    await shop.keep('k', 'top secret');
    await failureOf(shop.queue('k', 'top secret'));
    server.child.kill();
    const result = await server.done;
    expect(
      logsOf(result)
        .map(({ message }) => message)
        .sort(),
    ).toEqual(messages.sort());
    expect(result.stdout).not.toContain('top secret');
  }
});

test('logs are readable lines on a terminal', async (context) => {
  needs(context, 'script', 'bsdutils');
  const command = `exec "${process.execPath}" ${SIDER} serve --port 0 --no-persist`;
  const server = start('script', ['-qec', command, '/dev/null'], { env: { FORCE_COLOR: '0' } });
  await server.prints(/^\d\d:\d\d:\d\d\.\d{3} info +listening url=sider:\/\/127\.0\.0\.1:\d+ /);
  server.child.stdin.write('\x03');
  expect((await server.done).code).toBe(0);
});

test.for(['', '> >(cat)'])(
  'on a terminal, SIGHUP reloads, and closing the terminal stops the server %s',
  async (redirect, context) => {
    needs(context, 'script', 'bsdutils');
    const command = `exec "${process.execPath}" ${SIDER} serve --port 0 --no-persist ${redirect}`;
    const terminal = start('script', ['-qec', command, '/dev/null'], {
      env: { FORCE_COLOR: '0', SHELL: '/bin/bash' },
    });
    await terminal.prints(/listening.*\r\n/);
    const [url, pid] = [/(sider:\/\/[\d.:]+)/, /pid\W+(\d+)/].map(
      (pattern) => pattern.exec(terminal.stdout)[1],
    );
    const sider = clientOf(url);
    process.kill(Number(pid), 'SIGHUP');
    await terminal.prints('settings reloaded');
    await sider.ping();
    terminal.child.kill('SIGKILL');
    await expect.poll(() => sider.status).toBe('connecting');
  },
);

test('a port in use is one clear line', async () => {
  const { port } = await serve();
  expect(await run(process.execPath, [SIDER, 'serve', '--no-persist', '--port', `${port}`])).toEqual({
    code: 1,
    stdout: '',
    stderr: `cannot listen on 127.0.0.1:${port}: the port is in use; choose another with --port\n`,
  });
  await expect(startServer({ port })).rejects.toMatchObject({ code: 'EADDRINUSE' });
});

test('a variable sets what its flag does, and the flag wins', async () => {
  const env = { SIDER_PORT: '0', SIDER_MAX_KEY_SIZE: '2', SIDER_MAX_VALUE_SIZE: '2', SIDER_URL: 'unused' };
  const shop = clientOf((await serve(['--max-value-size', '1KiB'], { env })).url).scope('shop');
  await shop.keep('k', 'long enough');
  expect((await failureOf(shop.get('long'))).message).toContain('limit of 2 (--max-key-size)');
});

test.for([
  [['--port', '70000'], {}, /--port must be a whole number from 0 to 65535/],
  [['--port', '0', '--host', ''], {}, /--host must be an address/],
  [['--port', '0', '--prot', '1'], {}, /unknown flag "--prot"/],
  [['--port', '0'], { SIDER_LOG_LEVEL: 'loud' }, /SIDER_LOG_LEVEL must be one of .* not "loud"/],
  [['--port', '0', '--max-key-size', '1MiB'], {}, /--max-key-size must be .* to 65535 bytes/],
])('serve %s %s is refused by name', async ([flags, env, pattern]) => {
  const result = await run(process.execPath, [SIDER, 'serve', ...flags], { env });
  expect(result).toEqual({ code: 2, stdout: '', stderr: expect.stringMatching(pattern) });
});
