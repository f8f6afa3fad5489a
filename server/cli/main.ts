// The entry point of the `sider` command, which picks the subcommand and sets the exit code.
import { StorageError } from '../journal/format.js';
import { VERSION } from '../version.js';
import { type Arguments, checkFlags, parseArguments } from './arguments.js';
import { backup } from './backup.js';
import { batch } from './batch.js';
import { check } from './check.js';
import { asSiderError, EXIT, exitCodeOf } from './exit-codes.js';
import type { Flags } from './flags.js';
import { health } from './health.js';
import { lock } from './lock.js';
import { Printer } from './printer.js';
import { runPrompt } from './prompt.js';
import { restore, restoreInto } from './restore.js';
import { Runner } from './runner.js';
import { runScript } from './script.js';
import { serve, settingsOf } from './serve.js';
import { targetOf } from './target.js';

/**
 * Runs a command that needs a server. With no words, it runs the lines typed at a prompt or piped in. Returns
 * the exit code.
 */
async function runAsClient(words: readonly string[], flags: Flags, printer: Printer): Promise<number> {
  const target = targetOf(flags);
  const runner = new Runner(target, printer);
  // The reader of the output has exited, as `head` does. Carrying on would dequeue values for nobody.
  process.stdout.on('error', () => process.exit(EXIT.interrupted));
  try {
    if (words.length === 0) {
      return await (process.stdin.isTTY ? runPrompt(runner, target.url) : runScript(runner, process.stdin));
    }
    if (words[0] === 'lock') return await lock(words.slice(1), flags, runner);
    for (const signal of ['SIGINT', 'SIGTERM']) process.once(signal, () => void runner.close());
    if (words[0] === 'batch') return await batch(runner, process.stdin);
    if (words[0] === 'backup') return await backup(words[1]!, await runner.connect());
    if (words[0] === 'restore')
      return await restore(words[1]!, flags.replace === true, await runner.connect());
    return await runner.run(words.map((word) => Buffer.from(word)));
  } finally {
    await runner.close();
  }
}

async function run({ words, flags }: Arguments, printer: Printer): Promise<number> {
  checkFlags({ words, flags });
  if (flags.help === true || words[0] === 'help') {
    const { helpText } = await import('./help.js');
    console.log(await helpText(words.slice(words[0] === 'help' ? 1 : 0)));
    return EXIT.done;
  }
  if (flags.version === true) {
    console.log(VERSION);
    return EXIT.done;
  }
  if (words[0] === 'restore' && typeof flags.dir === 'string')
    return restoreInto(flags.dir, words[1]!, flags.replace === true);
  if (!['serve', 'check', 'health'].includes(words[0]!)) return runAsClient(words, flags, printer);
  if (words[0] === 'health') return health(settingsOf(flags));
  return words[0] === 'serve' ? serve(flags) : check(settingsOf(flags).dir, flags.repair === true);
}

const given = parseArguments(process.argv.slice(2));
const printer = new Printer(given.flags.json === true);
try {
  process.exitCode = await run(given, printer);
} catch (error) {
  if (error instanceof StorageError) printer.note(error.message);
  else printer.error(asSiderError(error));
  process.exitCode = error instanceof StorageError ? EXIT.failed : exitCodeOf(asSiderError(error));
}
