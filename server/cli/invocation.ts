// Parses the words of a line into a server command and its arguments.
import { takesScope } from '../../clients/typescript/src/transport/prepare-call.js';
import { type Command, type Field, usageOf } from '../../protocol/commands/declaration.js';
import { CLEAR, CLEAR_SCOPE, SUBSCRIBE } from '../../protocol/commands/index.js';
import { commandNamed } from '../../protocol/commands/lookup.js';
import { parseDuration } from '../../protocol/duration.js';
import { badArgument } from '../../protocol/errors.js';
import { parseInteger } from '../../protocol/integer.js';
import { REDIS, redisCommandNamed } from '../../protocol/redis/table.js';
import { COMMAND_HELP, helpOn } from './command-help.js';
import { unknownCommand } from './unknown-command.js';

export interface Invocation {
  readonly command: Command;
  readonly args: (Buffer | number)[];
}

/** Returns the command that a line starts with, if any, and the number of words in its name. */
export function commandIn([first, second]: readonly Buffer[]): [Command | undefined, nameLength: number] {
  const name = String(first).toLowerCase();
  const inGroup = commandNamed(`${name} ${String(second)}`);
  if (inGroup !== undefined) return [inGroup, 2];
  return [name === SUBSCRIBE.name ? SUBSCRIBE : (commandNamed(name) ?? redisCommandNamed(name)), 1];
}

/**
 * Parses words by their command's declaration. A word is read as a number only if its field is declared as
 * one.
 */
export function parseInvocation(line: readonly Buffer[]): Invocation {
  const [named, nameLength] = commandIn(line);
  if (named === undefined) throw unknownCommand(line);
  const words = line.slice(nameLength);
  if (named.redis !== undefined) return parseRedis(named, words);
  const command = named === CLEAR && words.length === 1 ? CLEAR_SCOPE : named;
  const usage = COMMAND_HELP.find((help) => help.name === named.name)?.usage ?? usageOf(named);
  const missing = command.fields[words.length];
  if (missing?.optional === false) throw badArgument(`the ${missing.name} is missing; usage: ${usage}`);
  if (words.length > command.fields.length) {
    throw badArgument(`too many arguments (quote one that has spaces); usage: ${usage}`);
  }
  return { command, args: words.map((word, slot) => parseWord(command.fields[slot]!, word)) };
}

function parseRedis(command: Command, args: Buffer[]): Invocation {
  const { usage } = helpOn([command.name])[0]!;
  if (takesScope(command) && args.length === 0) throw badArgument(`the scope is missing; usage: ${usage}`);
  if (isListing(command) && args.length > (takesScope(command) ? 2 : 1))
    throw badArgument(`too many arguments (quote the pattern); usage: ${usage}`);
  if (command !== REDIS.expire || !/[a-z]\s*$/i.test(String(args[2] ?? ''))) return { command, args };
  return {
    command: REDIS.pexpire,
    args: [...args.slice(0, 2), parseDuration('ttl', String(args[2])), ...args.slice(3)],
  };
}

/** Returns false for a Redis command with too few or too many arguments, which the server will refuse. */
export function hasRedisArity({ command, args }: Invocation): boolean {
  if (command.redis === undefined || isListing(command)) return true;
  const { arity } = command.redis;
  const count = args.length + (takesScope(command) ? 0 : 1);
  return arity >= 0 ? count === arity : count >= -arity;
}

export function isListing(command: Command): boolean {
  return command === REDIS.keys || command === REDIS.scopes;
}

function parseWord({ name, kind }: Field, word: Buffer): Buffer | number {
  if (kind === 'duration' || kind === 'wait') return parseDuration(name, word.toString(), 's');
  return kind === 'integer' ? parseInteger(name, word.toString()) : word;
}
