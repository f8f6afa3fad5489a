// Runs `sider lock <scope> <key> -- <command>`.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { constants } from 'node:os';
import { setTimeout as sleep } from 'node:timers/promises';
import type { HeldLock, LockOptions } from '../../clients/typescript/src/index.js';
import { DEFAULT_LEASE_MS } from '../../clients/typescript/src/lock/locks.js';
import { parseDuration } from '../../protocol/duration.js';
import { messageOf } from '../../protocol/errors.js';
import { parseInteger } from '../../protocol/integer.js';
import { printable, quote } from '../../protocol/quote.js';
import type { Arguments } from './arguments.js';
import { EXIT } from './exit-codes.js';
import { type Flags, lookUp } from './flags.js';
import { readLockWords } from './lock-words.js';
import type { Printer } from './printer.js';
import { ProcessTree } from './process-tree.js';
import type { Runner } from './runner.js';

/**
 * If the lock is lost, the command gets SIGTERM, and SIGKILL after the last tenth of the lease, or after this
 * long if that is sooner.
 */
const MAX_GRACE_MS = 5000;
const POLL_MS = 20;

const SPAWN_ERRORS: Record<string, string> = { ENOENT: 'no such command', EACCES: 'it is not executable' };
const SIGNALS = ['SIGINT', 'SIGTERM', 'SIGHUP'] as const;

function optionsOf(flags: Flags): LockOptions {
  const read = (flag: string, parse: (name: string, text: string) => number): number | undefined => {
    const [spelling, text] = lookUp(flags, flag);
    return text === undefined ? undefined : parse(spelling, text.trim());
  };
  const duration = (name: string, text: string): number => parseDuration(name, text, 's');
  return {
    lease: read('lease', duration) ?? DEFAULT_LEASE_MS,
    wait: read('wait', duration),
    permits: read('permits', parseInteger),
  };
}

async function runUnderLock(
  { token, signal }: HeldLock,
  [program, ...args]: readonly string[],
  graceMs: number,
  printer: Printer,
): Promise<number> {
  const child = spawn(program!, args, {
    stdio: 'inherit',
    env: { ...process.env, SIDER_LOCK_TOKEN: `${token}` },
  });
  let tree: ProcessTree | undefined;
  const stop = (name: NodeJS.Signals): void => {
    if (child.pid === undefined) return;
    if (process.platform === 'win32') child.kill(name);
    else (tree ??= new ProcessTree(child.pid)).signal(name);
  };
  for (const name of SIGNALS) process.on(name, () => stop(name));
  signal.addEventListener('abort', () => {
    stop('SIGTERM');
    printer.note(`${messageOf(signal.reason)}; stopping the command`);
    setTimeout(() => stop('SIGKILL'), graceMs).unref();
  });
  try {
    const [code, killedBy] = (await once(child, 'exit')) as [number | null, NodeJS.Signals];
    // A shell that is told to stop leaves its children running, and they must not outlast the lock.
    while (tree?.refresh()) await sleep(POLL_MS);
    return signal.aborted ? EXIT.lockLost : (code ?? 128 + constants.signals[killedBy]);
  } catch (error) {
    const { code = '' } = error as NodeJS.ErrnoException;
    printer.note(
      `error: cannot run ${quote(program!)}: ${SPAWN_ERRORS[code] ?? printable(messageOf(error))}`,
    );
    return code === 'ENOENT' ? EXIT.notFound : EXIT.cannotRun;
  }
}

/** Returns the command's own exit code if it ran to its end under the lock. */
export async function lock(given: Arguments, runner: Runner): Promise<number> {
  const options = optionsOf(given.flags);
  const { scope, key, command } = await readLockWords(given, runner.confirm);
  if (scope === '') runner.printer.note("the lock's scope is empty");
  if (key === '') runner.printer.note("the lock's key is empty");
  const interrupt = (): void => void runner.close();
  for (const name of SIGNALS) process.on(name, interrupt);
  let held: HeldLock | null;
  try {
    held = await (await runner.connect()).scope(scope).acquire(key, options);
  } catch (error) {
    return runner.reportError(error);
  }
  if (held === null) {
    runner.printer.note(`the lock ${quote(key)} in scope ${quote(scope)} is held by another`);
    return EXIT.lockBusy;
  }
  const finished = runUnderLock(
    held,
    command,
    Math.min(Number(options.lease) / 10, MAX_GRACE_MS),
    runner.printer,
  );
  for (const name of SIGNALS) process.off(name, interrupt);
  const exitCode = await finished;
  await held.release();
  return exitCode;
}
