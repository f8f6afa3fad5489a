import yargs, { type Argv, type Options } from 'yargs';
import { DEFAULT_URL } from '../../clients/typescript/src/endpoint.js';
import { badArgument } from '../../protocol/errors.js';
import { quote } from '../../protocol/quote.js';
import { SETTING_NAMES, SETTINGS } from '../settings.js';
import { EXIT_HELP } from './exit-codes.js';
import { flagOf, type Flags } from './flags.js';
import { COMMAND_HELP, helpOn } from './invocation.js';
import { LOCK_USAGE } from './lock.js';
import { DEFAULT_TIMEOUT } from './talk.js';

type FlagTable = Record<string, Options>;

const COMMON_FLAGS: FlagTable = {
  help: { type: 'boolean', alias: 'h', describe: 'Show help' },
  version: { type: 'boolean', describe: 'Show the version' },
};

const CLIENT_FLAGS: FlagTable = {
  url: { type: 'string', describe: 'Server to talk to, also SIDER_URL', defaultDescription: DEFAULT_URL },
  timeout: { type: 'string', describe: 'How long to wait for a reply', defaultDescription: DEFAULT_TIMEOUT },
  json: { type: 'boolean', describe: 'Print each result or error as a line of JSON' },
  ...COMMON_FLAGS,
};

const LOCK_FLAGS: FlagTable = {
  lease: {
    type: 'string',
    describe: 'How long the lock outlasts this process if it dies',
    defaultDescription: '10s',
  },
  wait: { type: 'string', describe: 'How long to wait in line', defaultDescription: 'not at all' },
  permits: { type: 'string', describe: 'How many may hold the lock at once', defaultDescription: '1' },
  ...CLIENT_FLAGS,
};

const LOCK_SUMMARY = 'Run a command under a lock';
const LOCK_HELP =
  'The command gets the fencing token as SIDER_LOCK_TOKEN. Exit codes: its own, 75 if the lock is held, 76 if it was lost.';

const SERVE_FLAGS: FlagTable = {
  ...Object.fromEntries(
    SETTING_NAMES.map((name): [string, Options] => [
      flagOf(name),
      {
        type: 'string',
        describe: SETTINGS[name].summary,
        defaultDescription: String(SETTINGS[name].fallback),
      },
    ]),
  ),
  ...COMMON_FLAGS,
};

const WORDS_HELP =
  'Durations are like 500ms, 30s, 10m, 1h or 7d; a bare number is seconds. Put -- before words that start with a dash.';

export interface Arguments {
  readonly words: string[];
  readonly flags: Flags;
}

/**
 * Words are not declared to yargs as positionals, and its own help is off: it would read `007` as 7,
 * strip a value's quotes, and take a value `help` for a request.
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
  // Left bare, `--json true` would swallow the word `true`.
  const end = args.includes('--') ? args.indexOf('--') : args.length;
  const explicit = args.map((arg, at) => (at < end && arg === '--json' ? '--json=true' : arg));
  const { _: words, ...flags } = parser(explicit)
    .options({ ...LOCK_FLAGS, ...SERVE_FLAGS })
    .parseSync();
  return { words: words.map(String), flags };
}

export function checkFlags({ words, flags }: Arguments): void {
  const isServe = words[0] === 'serve';
  const known = isServe ? SERVE_FLAGS : words[0] === 'lock' ? LOCK_FLAGS : CLIENT_FLAGS;
  const unknown = Object.keys(flags).find((flag) => flag !== '$0' && !Object.hasOwn(known, flag));
  if (unknown !== undefined) {
    const advice = isServe
      ? 'see sider serve --help'
      : 'see sider --help, or put -- before words that start with a dash';
    throw badArgument(`unknown flag ${quote(`${unknown.length > 1 ? '--' : '-'}${unknown}`)}; ${advice}`);
  }
  if (isServe && words.length > 1) throw badArgument(`serve takes only flags, not ${quote(words[1]!)}`);
}

/** Help on the command or group that the words name, or else on all. */
export function helpText(words: readonly string[]): Promise<string> {
  if (words[0] === 'serve') {
    const variables = 'Each flag can also be a variable: --log-level is SIDER_LOG_LEVEL. The flag wins.';
    return parser()
      .usage('$0 serve [flags]\n\nRun a server')
      .options(SERVE_FLAGS)
      .epilogue(variables)
      .getHelp();
  }
  if (words[0] === 'lock') {
    return parser()
      .usage(`$0 ${LOCK_USAGE}\n\n${LOCK_SUMMARY}`)
      .options(LOCK_FLAGS)
      .epilogue(LOCK_HELP)
      .getHelp();
  }
  const help = parser().options(CLIENT_FLAGS).epilogue(WORDS_HELP).epilogue(EXIT_HELP);
  const named = helpOn(words).map(({ usage, summary }) => `$0 ${usage}\n\n${summary}`);
  if (named.length > 0) return help.usage(named.join('\n\n')).getHelp();
  help.usage('$0 [command]\n\nWith no command, opens a prompt, or runs the lines that are piped in.');
  help.command('serve', 'Run a server').command(LOCK_USAGE, LOCK_SUMMARY);
  for (const { usage, summary } of COMMAND_HELP) help.command(usage, summary);
  return help.example('$0 count shop logins 1 1h', 'Count a login for the next hour').getHelp();
}
