// Parses and checks the command line, and builds the help text.
import yargs, { type Argv } from 'yargs';
import { badArgument } from '../../protocol/errors.js';
import { quote } from '../../protocol/quote.js';
import { closestName } from './closest-name.js';
import { EXIT_HELP } from './exit-codes.js';
import type { Flags } from './flags.js';
import { COMMAND_HELP, helpOn } from './invocation.js';
import { CLIENT_FLAGS, type FlagTable, subcommandNamed, SUBCOMMANDS } from './subcommands.js';

const ALL_FLAGS = Object.assign({}, ...Object.values(SUBCOMMANDS).map(({ flags }) => flags)) as FlagTable;

const WORDS_HELP =
  'Durations are like 500ms, 30s, 10m, 1h or 7d; a bare number is seconds. Put -- before words that start with a dash. Redis commands work too, with the scope first.';

export interface Arguments {
  readonly words: string[];
  readonly flags: Flags;
}

/**
 * Words are not declared to yargs as positionals, and its built-in help is off. Otherwise it would read `007`
 * as 7, strip a value's quotes, and treat the value `help` as a request for help.
 */
function parser(args: readonly string[] = []): Argv {
  return yargs(args)
    .scriptName('sider')
    .locale('en')
    .help(false)
    .version(false)
    .wrap(Math.min(process.stdout.columns || 120, 120))
    .parserConfiguration({
      'parse-numbers': false,
      'parse-positional-numbers': false,
      'boolean-negation': false,
      'camel-case-expansion': false,
      'dot-notation': false,
      'duplicate-arguments-array': false,
      'strip-aliased': true,
    });
}

export function parseArguments(args: readonly string[]): Arguments {
  // Each switch gets an explicit value, or `--json true` would swallow the word `true`.
  const end = args.includes('--') ? args.indexOf('--') : args.length;
  const isSwitch = (arg: string): boolean =>
    arg.startsWith('--') && ALL_FLAGS[arg.slice(2)]?.type === 'boolean';
  const explicit = args.map((arg, at) => (at < end && isSwitch(arg) ? `${arg}=true` : arg));
  const { _: words, ...flags } = parser(explicit).options(ALL_FLAGS).parseSync();
  return { words: words.map(String), flags };
}

export function checkFlags({ words: [name, ...words], flags }: Arguments): void {
  const subcommand = subcommandNamed(name);
  const known = subcommand?.flags ?? CLIENT_FLAGS;
  const unknown = Object.keys(flags).find((flag) => flag !== '$0' && !Object.hasOwn(known, flag));
  if (unknown !== undefined) {
    const guess = unknown.length > 2 ? closestName(unknown, Object.keys(known)) : undefined;
    const help = subcommand
      ? `see sider ${name} --help`
      : 'see sider --help, or put -- before words that start with a dash';
    throw badArgument(
      `unknown flag ${quote(`${unknown.length > 1 ? '--' : '-'}${unknown}`)}; ${guess ? `did you mean --${guess}?` : help}`,
    );
  }
  if (subcommand?.argCount === undefined || words.length === subcommand.argCount || flags.help === true)
    return;
  throw badArgument(
    `too ${words.length > subcommand.argCount ? 'many' : 'few'} arguments; usage: ${subcommand.usage} [flags]`,
  );
}

/** Returns the help for the command or group that the words name, or else the general help. */
export function helpText(words: readonly string[]): Promise<string> {
  const subcommand = subcommandNamed(words[0]);
  if (subcommand !== undefined) {
    return parser()
      .usage(`$0 ${subcommand.usage}\n\n${subcommand.summary}`)
      .options(subcommand.flags)
      .epilogue(subcommand.notes ?? '')
      .getHelp();
  }
  const help = parser().options(CLIENT_FLAGS).epilogue(WORDS_HELP).epilogue(EXIT_HELP);
  const named = helpOn(words).map(({ usage, summary }) => `$0 ${usage}\n\n${summary}`);
  if (named.length > 0) return help.usage(named.join('\n\n')).getHelp();
  help.usage('$0 [command]\n\nWith no command, opens a prompt, or runs the lines that are piped in.');
  for (const { usage, summary } of [...Object.values(SUBCOMMANDS), ...COMMAND_HELP])
    help.command(usage, summary);
  return help.example('$0 count shop logins 1 1h', 'Count a login for the next hour').getHelp();
}
