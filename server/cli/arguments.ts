// Parses and checks the command line.
import parse from 'yargs-parser';
import { badArgument } from '../../protocol/errors.js';
import { quote } from '../../protocol/quote.js';
import { closestName } from './closest-name.js';
import type { Flags } from './flags.js';
import { CLIENT_FLAGS, type FlagTable, subcommandNamed, SUBCOMMANDS } from './subcommands.js';

const ALL_FLAGS = Object.assign({}, ...Object.values(SUBCOMMANDS).map(({ flags }) => flags)) as FlagTable;

export interface Arguments {
  readonly words: string[];
  readonly flags: Flags;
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

export function parseArguments(args: readonly string[]): Arguments {
  // Each switch gets an explicit value, or `--json true` would swallow the word `true`.
  const end = args.includes('--') ? args.indexOf('--') : args.length;
  const isSwitch = (arg: string): boolean =>
    arg.startsWith('--') && ALL_FLAGS[arg.slice(2)]?.type === 'boolean';
  const explicit = args.map((arg, at) => (at < end && isSwitch(arg) ? `${arg}=true` : arg));
  const { _: words, ...flags } = parse(explicit, PARSER_OPTIONS);
  return { words: words.map(String), flags };
}

export function checkFlags({ words: [name, ...words], flags }: Arguments): void {
  const subcommand = subcommandNamed(name);
  const known = subcommand?.flags ?? CLIENT_FLAGS;
  const unknown = Object.keys(flags).find((flag) => !Object.hasOwn(known, flag));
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
