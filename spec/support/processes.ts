import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, onTestFinished } from 'vitest';

export const SIDER = 'bin/sider';
export const TSX = ['--import', 'tsx'];

const PRINT_TIMEOUT_MS = 20_000;

const inherited = Object.fromEntries(
  Object.entries(process.env).filter(([name]) => !name.startsWith('SIDER_')),
);

/**
 * Starts a process that ends with the test. `stdout` and `stderr` fill as it runs, `prints` waits for some output,
 * and `done` waits for the end.
 */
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
  running.prints = async (pattern) => {
    const hasPrinted = () =>
      typeof pattern === 'string' ? running.stdout.includes(pattern) : pattern.test(running.stdout);
    const timeout = sleep(PRINT_TIMEOUT_MS, undefined, { ref: false });
    let isOver = false;
    const over = Promise.race([running.done, timeout]).finally(() => (isOver = true));
    while (!hasPrinted() && !isOver) await Promise.race([once(child.stdout, 'data'), over]);
    expect(running.stdout, running.stderr).toMatch(pattern);
  };
  onTestFinished(() => void child.kill('SIGKILL'));
  return running;
}

export function run(program, args, { input = '', ...options } = {}) {
  const running = start(program, args, options);
  running.child.stdin.end(input);
  return running.done;
}

/** `sider serve` on a free port, as a process of its own. */
export async function serve(flags = ['--port', '0'], { program = SIDER, ...options } = {}) {
  const running = start(
    process.execPath,
    [program, 'serve', ...(flags.includes('--dir') ? [] : ['--no-persist']), ...flags],
    options,
  );
  await running.prints(/listening.*\n/);
  const { url } = JSON.parse(/.*"listening".*/.exec(running.stdout)[0]);
  return Object.assign(running, { url, port: Number(new URL(url).port) });
}

const foundPrograms = new Set();

/** Skips the test if a program is missing, or fails it where `REQUIRE_TOOLS` is set, as in CI. */
export function needs({ skip }, program, debianPackage, ...args) {
  const check = [program, ...args].join(' ');
  if (foundPrograms.has(check)) return;
  if (spawnSync(program, args.length > 0 ? args : ['--version']).status === 0)
    return void foundPrograms.add(check);
  const advice = `this test needs ${program}: apt-get install ${debianPackage}`;
  if (process.env.REQUIRE_TOOLS) throw new Error(advice);
  process.stderr.write(`skipped: ${advice}\n`);
  skip(advice);
}
