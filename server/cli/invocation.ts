import { commandNamed, NAMED_COMMANDS } from '../../protocol/command-index.js';
import { CLEAR, CLEAR_SCOPE, SUBSCRIBE } from '../../protocol/commands.js';
import { type Command, type Field, usageOf } from '../../protocol/declaration.js';
import { parseDuration } from '../../protocol/duration.js';
import { badArgument, SiderError } from '../../protocol/errors.js';
import { quote } from '../../protocol/quote.js';
import { wholeNumber } from '../../protocol/write-request.js';

export interface Invocation {
  readonly command: Command;
  readonly args: (Buffer | number)[];
}

export interface CommandHelp {
  readonly name: string;
  readonly usage: string;
  readonly summary: string;
}

/** To a person, `clear` with no key is the way to say `clear-scope`. */
const TABLE_HELP = NAMED_COMMANDS.filter((command) => command !== CLEAR_SCOPE).map((command) =>
  command === CLEAR
    ? {
        name: CLEAR.name,
        usage: 'clear <scope> [key]',
        summary: 'Remove an entry, or with no key the whole scope',
      }
    : { name: command.name, usage: usageOf(command), summary: command.summary },
);

const SUBSCRIBE_HELP: CommandHelp = {
  name: SUBSCRIBE.name,
  usage: usageOf(SUBSCRIBE),
  summary: "Print a channel's messages until interrupted",
};

export const COMMAND_HELP: readonly CommandHelp[] = [...TABLE_HELP, SUBSCRIBE_HELP];

export const FIRST_WORDS = [...new Set(COMMAND_HELP.map(({ name }) => name.split(' ')[0]!))];

/** The command that the words name, or all those of a group such as `breaker`. */
export function helpOn(words: readonly (Buffer | string)[]): CommandHelp[] {
  const [first, both] = [1, 2].map((count) => words.slice(0, count).join(' ').toLowerCase());
  const exact = COMMAND_HELP.filter(({ name }) => name === first || name === both);
  return exact.length > 0 ? exact : COMMAND_HELP.filter(({ name }) => name.startsWith(`${first} `));
}

export function unknownCommand(name: Buffer | string): SiderError {
  const group = helpOn([name]).map(({ usage }) => usage);
  if (group.length > 0) return new SiderError('UNKNOWN_COMMAND', `use one of: ${group.join('; ')}`);
  const names = FIRST_WORDS.join(', ');
  return new SiderError('UNKNOWN_COMMAND', `unknown command ${quote(name)}; the commands are ${names}`);
}

/** Reads words by their command's declaration. Only a field that is declared a number is ever read as one. */
export function parseInvocation(line: readonly Buffer[]): Invocation {
  const name = String(line[0]).toLowerCase();
  const named =
    name === SUBSCRIBE.name ? SUBSCRIBE : (commandNamed(name) ?? commandNamed(`${name} ${String(line[1])}`));
  if (named === undefined) throw unknownCommand(line[0]!);
  const words = line.slice(name === named.name ? 1 : 2);
  const command = named === CLEAR && words.length === 1 ? CLEAR_SCOPE : named;
  const usage = COMMAND_HELP.find((help) => help.name === named.name)?.usage ?? usageOf(named);
  const missing = command.fields[words.length];
  if (missing?.optional === false) throw badArgument(`the ${missing.name} is missing; usage: ${usage}`);
  if (words.length > command.fields.length) {
    throw badArgument(`too many arguments (quote one that has spaces); usage: ${usage}`);
  }
  return { command, args: words.map((word, slot) => parseWord(command.fields[slot]!, word)) };
}

function parseWord({ name, kind }: Field, word: Buffer): Buffer | number {
  if (kind === 'duration' || kind === 'wait') return parseDuration(name, word.toString(), 's');
  return kind === 'integer' ? parseInteger(name, word.toString()) : word;
}

export function parseInteger(name: string, text: string): number {
  return wholeNumber(name, /^\d+$/.test(text) && Number.isSafeInteger(Number(text)) ? Number(text) : text);
}
