import { StorageError } from '../journal/format.js';
import { VERSION } from '../version.js';
import { type Arguments, checkFlags, helpText, parseArguments } from './arguments.js';
import { EXIT, exitCodeOf, expected } from './exit-codes.js';
import { health } from './health.js';
import { check, restoreInto } from './offline.js';
import { Printer } from './printer.js';
import { serve, settingsOf } from './serve.js';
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
  if (words[0] === 'restore' && typeof flags.dir === 'string')
    return restoreInto(flags.dir, words[1]!, flags.replace === true);
  if (!['serve', 'check', 'health'].includes(words[0]!)) return talk(words, flags, printer);
  if (words[0] === 'health') return health(settingsOf(flags));
  return words[0] === 'serve' ? serve(flags) : check(settingsOf(flags).dir, flags.repair === true);
}

const given = parseArguments(process.argv.slice(2));
const printer = new Printer(given.flags.json === true);
try {
  process.exitCode = await run(given, printer);
} catch (error) {
  if (error instanceof StorageError) printer.note(error.message);
  else printer.error(expected(error));
  process.exitCode = error instanceof StorageError ? EXIT.failed : exitCodeOf(expected(error));
}
