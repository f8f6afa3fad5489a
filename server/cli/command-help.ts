// The usage and the summary of each command that is one request to the server.
import { usageOf } from '../../protocol/commands/declaration.js';
import { CLEAR, CLEAR_SCOPE, EVENTS, SUBSCRIBE } from '../../protocol/commands/index.js';
import { NAMED_COMMANDS } from '../../protocol/commands/lookup.js';
import { redisCommandNamed } from '../../protocol/redis/table.js';
import { flagUsageOf } from './command-options.js';
import { OWN_COMMANDS } from './own-commands.js';
import { redisUsageOf } from './redis-usage.js';

export interface CommandHelp {
  readonly name: string;
  readonly usage: string;
  readonly summary: string;
}

/** The help leaves out `clear-scope`, because a user types `clear` with no key for that. */
const TABLE_HELP = [
  ...NAMED_COMMANDS.filter((command) => command !== CLEAR_SCOPE && command !== EVENTS),
  ...OWN_COMMANDS,
]
  .sort((a, b) => (a.name < b.name ? -1 : 1))
  .map((command) => ({
    name: command.name,
    usage:
      (command === CLEAR ? 'clear <scope> [key]' : usageOf(command).replace(' [for]', '')) +
      flagUsageOf(command),
    summary: command === CLEAR ? 'Remove an entry, or with no key the whole scope' : command.summary,
  }));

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
  if (exact.length > 0) return exact;
  const redis = redisCommandNamed(first!);
  if (redis === undefined) return COMMAND_HELP.filter(({ name }) => name.startsWith(`${first} `));
  return [{ name: redis.name, usage: redisUsageOf(redis), summary: `Redis's ${redis.name.toUpperCase()}` }];
}
