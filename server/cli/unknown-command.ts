// Says what a word that is not a command was probably meant to be.
import { SiderError } from '../../protocol/errors.js';
import { quote } from '../../protocol/quote.js';
import { unknownRedisCommand } from '../../protocol/redis/errors.js';
import { REDIS_COMMANDS } from '../../protocol/redis/table.js';
import { misspeltName } from './closest-name.js';
import { FIRST_WORDS, helpOn } from './command-help.js';

const SHELL_COMMANDS = ['serve', 'lock', 'batch', 'backup', 'restore', 'health', 'check', 'user'];
const REDIS_NAMES = REDIS_COMMANDS.flatMap(({ name, redis }) => (redis!.isConnectionCommand ? [] : name));

/** The words that other programs use, by the command that Sider has for them. */
const SYNONYMS: Readonly<Record<string, readonly string[]>> = {
  clear: ['delete', 'remove', 'rm', 'drop', 'unlock'],
  keep: ['put', 'store'],
  keys: ['ls', 'list'],
  info: ['status', 'stats'],
  serve: ['start', 'run'],
  '--version': ['version'],
};

function adviceFor(name: string): string {
  // A byte that is not UTF-8, such as Latin-1's no-break space, is decoded as U+FFFD.
  if (/[\s\ufffd]/.test(name))
    return 'separate the words with ordinary spaces, and do not quote the whole line';
  if (name === 'sider') return 'leave out the word sider';
  if (name === 'use') return 'it works only at the prompt';
  if (SHELL_COMMANDS.includes(name)) return `it runs only from a shell, as sider ${name}`;
  const feature = /does not support (?!it$).*/.exec(unknownRedisCommand(name).message)?.[0];
  if (feature !== undefined) return `Sider ${feature}`;
  const meant =
    Object.keys(SYNONYMS).find((command) => SYNONYMS[command]!.includes(name)) ??
    misspeltName(name, [...FIRST_WORDS, ...SHELL_COMMANDS, 'help', 'exit', 'use', ...REDIS_NAMES]);
  return meant === undefined ? 'help lists the commands' : `did you mean ${meant}?`;
}

export function unknownCommand([first = '', second = '']: readonly (Buffer | string)[]): SiderError {
  const group = helpOn([first]);
  if (
    group.length === 0 ||
    (String(first).toLowerCase() === 'lock' && misspeltName(String(second), ['list', 'show']) === undefined)
  ) {
    const advice = adviceFor(String(first).toLowerCase());
    return new SiderError('UNKNOWN_COMMAND', `unknown command ${quote(first)}; ${advice}`);
  }
  const verbs = group.map(({ name }) => name.split(' ')[1]!);
  const meant = group[verbs.indexOf(misspeltName(String(second).toLowerCase(), verbs) ?? '')];
  return new SiderError(
    'UNKNOWN_COMMAND',
    meant === undefined
      ? `use one of: ${group.map(({ usage }) => usage).join('; ')}`
      : `unknown command ${quote(`${String(first)} ${String(second)}`)}; did you mean ${meant.usage}?`,
  );
}
