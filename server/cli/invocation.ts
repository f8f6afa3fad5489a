// Parses the words of a line into a server command and its arguments, and holds the help for those commands.
import { takesScope } from '../../clients/typescript/src/transport/prepare-call.js';
import { type Command, type Field, usageOf } from '../../protocol/commands/declaration.js';
import { CLEAR, CLEAR_SCOPE, SUBSCRIBE } from '../../protocol/commands/index.js';
import { commandNamed, NAMED_COMMANDS } from '../../protocol/commands/lookup.js';
import { parseDuration } from '../../protocol/duration.js';
import { badArgument, SiderError } from '../../protocol/errors.js';
import { parseInteger } from '../../protocol/integer.js';
import { quote } from '../../protocol/quote.js';
import { REDIS, redisCommandNamed } from '../../protocol/redis/table.js';

export interface Invocation {
  readonly command: Command;
  readonly args: (Buffer | number)[];
}

export interface CommandHelp {
  readonly name: string;
  readonly usage: string;
  readonly summary: string;
}

/** The help leaves out `clear-scope`, because a user types `clear` with no key for that. */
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

/** Every Redis command works, with its scope first. The help lists only the ones that people look for. */
const REDIS_HELP: readonly CommandHelp[] = [
  ['scopes [pattern]', 'List the scopes'],
  ['keys <scope> [pattern]', "List a scope's keys"],
  ['type <scope> <key>', "Read an entry's type"],
  ['setnx <scope> <key> <value>', 'Store a value if the key is free'],
  ['expire <scope> <key> <ttl>', 'Have a value, queue, hash or stream end'],
  ['ttl <scope> <key>', 'Read the seconds until it does: -1 for never, -2 if it is absent'],
  ['persist <scope> <key>', 'Lift its expiry'],
  ['llen <scope> <key>', "Read a queue's length"],
  ['hset <scope> <key> <field> <value>', "Set a hash's field"],
  ['hgetall <scope> <key>', 'Read a hash'],
].map(([usage, summary]) => ({ name: usage!.split(' ')[0]!, usage: usage!, summary: summary! }));

export const COMMAND_HELP: readonly CommandHelp[] = [...TABLE_HELP, SUBSCRIBE_HELP, ...REDIS_HELP];

export const FIRST_WORDS = [...new Set(COMMAND_HELP.map(({ name }) => name.split(' ')[0]!))];

/**
 * Returns the help for the command that the words name, or for every command of a group such as `breaker`.
 */
export function helpOn(words: readonly (Buffer | string)[]): CommandHelp[] {
  const [first, both] = [1, 2].map((count) => words.slice(0, count).join(' ').toLowerCase());
  const exact = COMMAND_HELP.filter(({ name }) => name === first || name === both);
  return exact.length > 0 ? exact : COMMAND_HELP.filter(({ name }) => name.startsWith(`${first} `));
}

export function unknownCommand(name: Buffer | string): SiderError {
  const group = helpOn([name]).map(({ usage }) => usage);
  if (group.length > 0) return new SiderError('UNKNOWN_COMMAND', `use one of: ${group.join('; ')}`);
  const names = FIRST_WORDS.join(', ');
  return new SiderError(
    'UNKNOWN_COMMAND',
    `unknown command ${quote(name)}; the commands are ${names}, and those of Redis but for sets and scripts`,
  );
}

/**
 * Parses words by their command's declaration. A word is read as a number only if its field is declared as
 * one.
 */
export function parseInvocation(line: readonly Buffer[]): Invocation {
  const name = String(line[0]).toLowerCase();
  const named =
    name === SUBSCRIBE.name ? SUBSCRIBE : (commandNamed(name) ?? commandNamed(`${name} ${String(line[1])}`));
  if (named === undefined) return parseRedis(line);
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

function parseRedis([name, ...args]: readonly Buffer[]): Invocation {
  const command = redisCommandNamed(String(name));
  if (command === undefined) throw unknownCommand(name!);
  const usage = helpOn([name!])[0]?.usage ?? `${command.name} <scope> ...`;
  if (takesScope(command) && args.length === 0) throw badArgument(`the scope is missing; usage: ${usage}`);
  if (isListing(command) && args.length > (takesScope(command) ? 2 : 1))
    throw badArgument(`too many arguments (quote the pattern); usage: ${usage}`);
  if (command !== REDIS.expire || !/[a-z]$/.test(String(args[2] ?? ''))) return { command, args };
  return {
    command: REDIS.pexpire,
    args: [...args.slice(0, 2), parseDuration('ttl', String(args[2])), ...args.slice(3)],
  };
}

export function isListing(command: Command): boolean {
  return command === REDIS.keys || command === REDIS.scopes;
}

function parseWord({ name, kind }: Field, word: Buffer): Buffer | number {
  if (kind === 'duration' || kind === 'wait') return parseDuration(name, word.toString(), 's');
  return kind === 'integer' ? parseInteger(name, word.toString()) : word;
}
