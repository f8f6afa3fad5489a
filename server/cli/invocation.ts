// Parses the words of a line into a server command and its arguments.
import { takesScope } from '../../clients/typescript/src/transport/prepare-call.js';
import { type Command, type Field, positionalFields, usageOf } from '../../protocol/commands/declaration.js';
import { CLEAR, CLEAR_SCOPE, LIMIT_LIFT, LIMIT_OVERRIDE, SUBSCRIBE } from '../../protocol/commands/index.js';
import { commandNamed } from '../../protocol/commands/lookup.js';
import { parseDuration, positiveDurationMs } from '../../protocol/duration.js';
import { badArgument } from '../../protocol/errors.js';
import { parseInteger } from '../../protocol/integer.js';
import { REDIS, redisCommandNamed } from '../../protocol/redis/table.js';
import { COMMAND_HELP, helpOn } from './command-help.js';
import { checkCommandOptions, type CommandOptions, splitOptions } from './command-options.js';
import { OWN_COMMANDS } from './own-commands.js';
import { unknownCommand } from './unknown-command.js';

export interface Invocation {
  readonly command: Command;
  readonly args: (Buffer | number)[];
}

/** Returns the command that a line starts with, if any, and the number of words in its name. */
export function commandIn([first, second]: readonly Buffer[]): [Command | undefined, nameLength: number] {
  const name = String(first).toLowerCase();
  const named = (text: string): Command | undefined =>
    OWN_COMMANDS.find((own) => own.name === text) ?? commandNamed(text);
  const inGroup = named(`${name} ${String(second).toLowerCase()}`);
  if (inGroup !== undefined) return [inGroup, 2];
  return [name === SUBSCRIBE.name ? SUBSCRIBE : (named(name) ?? redisCommandNamed(name)), 1];
}

/**
 * Parses words by their command's declaration. A word is read as a number only if its field is declared as
 * one.
 */
export function parseInvocation(line: readonly Buffer[], options: CommandOptions = {}): Invocation {
  const [named, nameLength] = commandIn(line);
  if (named === undefined) throw unknownCommand(line);
  checkCommandOptions(named, options);
  const words = line.slice(nameLength);
  if (named.redis !== undefined) return parseRedis(named, words);

  const command = options.remove ? LIMIT_LIFT : named === CLEAR && words.length === 1 ? CLEAR_SCOPE : named;
  const usage = COMMAND_HELP.find((help) => help.name === named.name)?.usage ?? usageOf(named);
  if (options.remove && (words.length > 2 || options.for !== undefined))
    throw badArgument('with --remove, give only the scope and the key');
  const fields = positionalFields(command);
  const missing = fields[words.length];
  if (missing?.optional === false) throw badArgument(`the ${missing.name} is missing; usage: ${usage}`);
  if (words.length > fields.length) {
    throw badArgument(`too many arguments (quote one that has spaces); usage: ${usage}`);
  }
  const args = words.map((word, slot) => parseWord(fields[slot]!, word));
  if (options.for !== undefined)
    args[LIMIT_OVERRIDE.slot.for] = positiveDurationMs('--for', parseDuration('--for', options.for, 's'));
  if (options.reason === undefined) return { command, args };
  // Only numbers are optional before a reason, and 0 stands for one that is left out.
  return { command, args: [...fields.map((_, slot) => args[slot] ?? 0), Buffer.from(options.reason)] };
}

/** Parses a line of the prompt or of a pipe, which may end in flags. */
export function parseLine(line: readonly Buffer[]): [Invocation, CommandOptions] {
  const [words, options] = splitOptions(line, ...commandIn(line));
  return [parseInvocation(words, options), options];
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
