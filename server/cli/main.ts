// The entry point of the `sider` command, which picks the subcommand and sets the exit code.
import { constants } from 'node:os';
import { badArgument } from '../../protocol/errors.js';
import { StorageError } from '../journal/format.js';
import { VERSION } from '../version.js';
import { type Arguments, checkFlags, parseArguments } from './arguments.js';
import { backup } from './backup.js';
import { batch } from './batch.js';
import { check } from './check.js';
import { optionsInFlags } from './command-options.js';
import { ASSUME_YES, confirmInTerminal } from './confirm.js';
import { asSiderError, EXIT, exitCodeOf } from './exit-codes.js';
import { health } from './health.js';
import { isLockListing } from './lock-words.js';
import { lock } from './lock.js';
import { expandPath } from './paths.js';
import { Printer } from './printer.js';
import { runPrompt } from './prompt.js';
import { restore, restoreInto } from './restore.js';
import { Runner } from './runner.js';
import { runScript } from './script.js';
import { serve } from './serve.js';
import { settingsOf } from './server-settings.js';
import { targetOf } from './target.js';
import { user } from './user.js';
import { variableNotes } from './variables.js';

/**
 * Runs a command that needs a server. With no words, it runs the lines typed at a prompt or piped in. Returns
 * the exit code.
 */
async function runAsClient(given: Arguments, printer: Printer): Promise<number> {
  const { words, flags } = given;
  const target = targetOf(flags);
  const runner = new Runner(target, printer, {
    confirm: flags.yes === true ? ASSUME_YES : confirmInTerminal,
    isHashed: flags.hashed === true,
  });
  // The reader of the output has exited, as `head` does. Carrying on would dequeue values for nobody.
  process.stdout.on('error', () => process.exit(EXIT.interrupted));
  try {
    const options = optionsInFlags(flags);
    if (words.length === 0) {
      const [flag] = Object.keys(options);
      if (flag !== undefined)
        throw badArgument(`--${flag} belongs to one command; write it at the end of that command's line`);
      return await (process.stdin.isTTY ? runPrompt(runner, target.url) : runScript(runner, process.stdin));
    }
    if (words[0] === 'lock' && !isLockListing(given)) return await lock(given, runner);
    for (const signal of ['SIGINT', 'SIGTERM']) process.once(signal, () => void runner.close());
    if (words[0] === 'batch') return await batch(runner, process.stdin);
    if (words[0] === 'backup') return await backup(words[1]!, await runner.connect(), runner.confirm);
    if (words[0] === 'restore')
      return await restore(words[1]!, flags.replace === true, await runner.connect());
    return await runner.run(
      words.map((word) => Buffer.from(word)),
      undefined,
      options,
    );
  } finally {
    await runner.close();
  }
}

async function run(given: Arguments, printer: Printer): Promise<number> {
  const { words, flags } = given;
  checkFlags(given);
  if (flags.help === true || words[0] === 'help') {
    const { helpText } = await import('./help.js');
    console.log(await helpText(words.slice(words[0] === 'help' ? 1 : 0)));
    return EXIT.done;
  }
  if (flags.version === true) {
    console.log(VERSION);
    return EXIT.done;
  }
  for (const note of variableNotes(words[0], flags)) printer.note(note);
  if (words[0] === 'restore' && typeof flags.dir === 'string')
    return restoreInto(expandPath(flags.dir), words[1]!, flags.replace === true);
  if (words[0] === 'user') return user(given, printer);
  if (!['serve', 'check', 'health'].includes(words[0]!)) return runAsClient(given, printer);
  if (words[0] === 'serve') return serve(flags, printer);
  const { settings } = settingsOf(flags);
  return words[0] === 'health' ? health(settings) : check(settings.dir, flags.repair === true);
}

/** The kernel spares process 1, as in a container, from each signal that the process does not handle. */
function exitOnUnhandledSignals(): void {
  for (const signal of ['SIGINT', 'SIGTERM'] as const) {
    process.on(signal, () => {
      if (process.listenerCount(signal) === 1) process.exit(128 + constants.signals[signal]);
    });
  }
}

if (process.pid === 1) exitOnUnhandledSignals();
let printer = new Printer(process.argv.includes('--json'));
try {
  const given = parseArguments(process.argv.slice(2));
  printer = new Printer(given.flags.json === true);
  process.exitCode = await run(given, printer);
} catch (error) {
  if (error instanceof StorageError) printer.note(error.message);
  else printer.error(asSiderError(error));
  process.exitCode = error instanceof StorageError ? EXIT.failed : exitCodeOf(asSiderError(error));
}
