// Builds the help text. It is loaded on demand, because yargs takes longer to load than most commands take to run.
import yargs, { type Argv } from 'yargs';
import { COMMAND_HELP, helpOn } from './command-help.js';
import { EXIT_HELP } from './exit-codes.js';
import { CLIENT_FLAGS, subcommandNamed, SUBCOMMANDS } from './subcommands.js';

const WORDS_HELP =
  'Durations are like 500ms, 30s, 10m, 1h30m or 7d; a bare number is seconds. Put -- before words that start with a dash. Redis commands work too, with the scope first.';

function newHelp(): Argv {
  return yargs([])
    .scriptName('sider')
    .locale('en')
    .help(false)
    .version(false)
    .wrap(Math.min(process.stdout.columns || 120, 120));
}

/** Returns the help for the command or group that the words name, or else the general help. */
export function helpText(words: readonly string[]): Promise<string> {
  const subcommand =
    words[0] === 'lock' && words.length > 1 && helpOn(words).length === 1
      ? undefined
      : subcommandNamed(words[0]);
  if (subcommand !== undefined) {
    return newHelp()
      .usage(`$0 ${subcommand.usage}\n\n${subcommand.summary}`)
      .options(subcommand.flags)
      .epilogue(subcommand.notes ?? '')
      .getHelp();
  }
  const help = newHelp().options(CLIENT_FLAGS).epilogue(WORDS_HELP).epilogue(EXIT_HELP);
  const named = helpOn(words).map(({ usage, summary }) => `$0 ${usage}\n\n${summary}`);
  if (named.length > 0) return help.usage(named.join('\n\n')).getHelp();
  help.usage('$0 [command]\n\nWith no command, opens a prompt, or runs the lines that are piped in.');
  for (const { usage, summary } of [...Object.values(SUBCOMMANDS), ...COMMAND_HELP])
    help.command(usage, summary);
  return help.example('$0 count shop logins 1 1h', 'Count a login for the next hour').getHelp();
}
