import { backup, restore } from './backup.js';
import { EXIT } from './exit-codes.js';
import type { Flags } from './flags.js';
import { runLinesAsBatch } from './gathered.js';
import { lock } from './lock.js';
import type { Printer } from './printer.js';
import { runPrompt } from './prompt.js';
import { Runner } from './runner.js';
import { runScript } from './script.js';
import { targetOf } from './target.js';

/** Runs one command, or with no words those typed at a prompt or piped in. Gives the exit code. */
export async function talk(words: readonly string[], flags: Flags, printer: Printer): Promise<number> {
  const target = targetOf(flags);
  const runner = new Runner(target, printer);
  // Whoever reads the results has gone, as `head` does. Running on would dequeue values for nobody.
  process.stdout.on('error', () => process.exit(EXIT.interrupted));
  try {
    if (words.length === 0) {
      return await (process.stdin.isTTY ? runPrompt(runner, target.url) : runScript(runner, process.stdin));
    }
    if (words[0] === 'lock') return await lock(words.slice(1), flags, runner);
    for (const signal of ['SIGINT', 'SIGTERM']) process.once(signal, () => void runner.close());
    if (words[0] === 'batch') return await runLinesAsBatch(runner, process.stdin);
    if (words[0] === 'backup') return await backup(words[1]!, await runner.connect());
    if (words[0] === 'restore')
      return await restore(words[1]!, flags.replace === true, await runner.connect());
    return await runner.run(words.map((word) => Buffer.from(word)));
  } finally {
    await runner.close();
  }
}
