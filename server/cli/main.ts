import { VERSION } from '../version.js';
import { type Arguments, checkFlags, helpText, parseArguments } from './arguments.js';
import { EXIT, exitCodeOf, expected } from './exit-codes.js';
import { Printer } from './printer.js';
import { talk } from './talk.js';

async function run({ words, flags }: Arguments, printer: Printer): Promise<number> {
  checkFlags({ words, flags });
  if (flags.help === true || words[0] === 'help') {
    console.log(await helpText(words.slice(words[0] === 'help' ? 1 : 0)));
    return EXIT.done;
  }
  if (flags.version === true) {
    console.log(VERSION);
    return EXIT.done;
  }
  if (words[0] !== 'serve') return talk(words, flags, printer);
  // Loaded late, so that a one-shot command does not pay for starting the logger.
  const { serve } = await import('./serve.js');
  return serve(flags);
}

const given = parseArguments(process.argv.slice(2));
const printer = new Printer(given.flags.json === true);
try {
  process.exitCode = await run(given, printer);
} catch (error) {
  printer.error(expected(error));
  process.exitCode = exitCodeOf(expected(error));
}
