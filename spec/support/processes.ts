import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { expect, onTestFinished } from 'vitest';

export const SIDER = 'bin/sider';
export const TSX = ['--import', 'tsx'];

const inherited = Object.fromEntries(
  Object.entries(process.env).filter(([name]) => !name.startsWith('SIDER_')),
);

/** Starts a process that ends with the test. `stdout` and `stderr` fill as it runs. */
export function start(program, args, { env = {}, encoding = 'utf8' } = {}) {
  const child = spawn(program, args, { env: { ...inherited, SIDER_HISTORY: '', ...env } });
  const running = { child, stdout: '', stderr: '' };
  child.stdin.on('error', () => {});
  child.stdout.setEncoding(encoding).on('data', (text) => (running.stdout += text));
  child.stderr.setEncoding('utf8').on('data', (text) => (running.stderr += text));
  running.done = once(child, 'close').then(([code]) => ({
    code,
    stdout: running.stdout,
    stderr: running.stderr,
  }));
  running.prints = (pattern) => expect.poll(() => running.stdout).toMatch(pattern);
  onTestFinished(() => void child.kill('SIGKILL'));
  return running;
}

export function run(program, args, { input = '', ...options } = {}) {
  const running = start(program, args, options);
  running.child.stdin.end(input);
  return running.done;
}

/** `sider serve` on a free port, as a process of its own. */
export async function serve(flags = ['--port', '0'], options = {}) {
  const running = start(
    process.execPath,
    [SIDER, 'serve', ...(flags.includes('--dir') ? [] : ['--no-persist']), ...flags],
    options,
  );
  await running.prints(/listening.*\n/);
  const { url } = JSON.parse(/.*"listening".*/.exec(running.stdout)[0]);
  return Object.assign(running, { url, port: Number(new URL(url).port) });
}

/** Skips the test if a program is missing, or fails it where `REQUIRE_TOOLS` is set, as in CI. */
export function needs({ skip }, program, debianPackage, ...args) {
  if (spawnSync(program, args.length > 0 ? args : ['--version']).status === 0) return;
  const advice = `this test needs ${program}: apt-get install ${debianPackage}`;
  if (process.env.REQUIRE_TOOLS) throw new Error(advice);
  process.stderr.write(`skipped: ${advice}\n`);
  skip(advice);
}
