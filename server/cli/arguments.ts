// Parses and checks the command line.
import parse from 'yargs-parser';
import { badArgument } from '../../protocol/errors.js';
import { quote } from '../../protocol/quote.js';
import { parseSwitch } from '../config/settings.js';
import { closestName, misspeltName } from './closest-name.js';
import type { Flags } from './flags.js';
import { ALL_FLAGS, CLIENT_FLAGS, type FlagTable, subcommandNamed } from './subcommands.js';

export interface Arguments {
  readonly words: string[];
  readonly flags: Flags;
  /** The number of words before `--`, if there is one. */
  readonly separatorAt: number | undefined;
  /** The flags that were given more than once. Only the last counts. */
  readonly repeated: readonly string[];
}

const flagsOfType = (type: string): string[] =>
  Object.keys(ALL_FLAGS).filter((flag) => ALL_FLAGS[flag]!.type === type);

/** Everything stays the text that was typed. By default, the parser would read `007` as 7. */
const PARSER_OPTIONS: parse.Options = {
  string: flagsOfType('string'),
  boolean: flagsOfType('boolean'),
  alias: Object.fromEntries(
    Object.entries(ALL_FLAGS).flatMap(([flag, { alias }]) =>
      typeof alias === 'string' ? [[flag, alias]] : [],
    ),
  ),
  configuration: {
    'parse-numbers': false,
    'parse-positional-numbers': false,
    'boolean-negation': false,
    'camel-case-expansion': false,
    'dot-notation': false,
    'duplicate-arguments-array': false,
    'strip-aliased': true,
  },
};

/** The parser keeps the words under the name `_`, so it must not see a flag of that name. */
const UNDERSCORE_FLAG = /^--_(=|$)|^-(?!-).*_/s;

/**
 * Gives a switch the value `true` or `false`. The parser would swallow the word after `--json`, and would read
 * `--persist=yes` as false. An empty value, as from an unset variable, counts as no flag.
 */
function explicitSwitch(arg: string): string[] {
  const [, flag = '', value = 'true'] = /^--([^=]+)(?:=(.*))?$/s.exec(arg) ?? [];
  if (ALL_FLAGS[flag]?.type !== 'boolean') return [arg];
  return value === '' ? [] : [`--${flag}=${parseSwitch(`--${flag}`, value)}`];
}

export function parseArguments(args: readonly string[]): Arguments {
  const end = args.includes('--') ? args.indexOf('--') : args.length;
  const parsable = args.slice(0, end).filter((arg) => !UNDERSCORE_FLAG.test(arg));
  const { _: words, ...flags } = parse(parsable.flatMap(explicitSwitch), PARSER_OPTIONS);
  return {
    words: [...words.map(String), ...args.slice(end + 1)],
    flags: parsable.length < end ? { ...flags, _: true } : flags,
    separatorAt: end < args.length ? words.length : undefined,
    repeated: Object.keys(flags).filter(
      (flag) => parsable.filter((arg) => arg.split('=')[0] === `--${flag}`).length > 1,
    ),
  };
}

function adviceOn(unknown: string, flags: Flags, known: FlagTable, name: string | undefined): string {
  if ('url' in known && ['host', 'port', 'p', 'socket'].includes(unknown))
    return 'name the server with --url';
  // Two edits turn any short flag into another.
  const closest = unknown.length > 3 ? closestName : misspeltName;
  const guess = unknown.length > 2 ? closest(unknown, Object.keys(known)) : undefined;
  if (guess !== undefined) return `did you mean --${guess}?`;
  const valueless = Object.keys(known).find((flag) => flags[flag] === '');
  if (valueless !== undefined) return `write a value that starts with a dash as --${valueless}=VALUE`;
  return subcommandNamed(name)
    ? `see sider ${name} --help`
    : 'see sider --help, or put -- before words that start with a dash';
}

export function checkFlags({ words: [name, ...words], flags }: Arguments): void {
  const subcommand = subcommandNamed(name);
  const known = subcommand?.flags ?? CLIENT_FLAGS;
  const unknown = Object.keys(flags).find((flag) => !Object.hasOwn(known, flag));
  if (unknown !== undefined) {
    const shown = quote(`${unknown.length > 1 ? '--' : '-'}${unknown}`);
    throw badArgument(`unknown flag ${shown}; ${adviceOn(unknown, flags, known, name)}`);
  }
  if (subcommand?.argCount === undefined || words.length === subcommand.argCount || flags.help === true)
    return;
  throw badArgument(
    `too ${words.length > subcommand.argCount ? 'many' : 'few'} arguments; usage: ${subcommand.usage} [flags]`,
  );
}
