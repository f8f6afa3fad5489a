// Checks the words of `sider lock`, where a word too many or too few would run the wrong program. Scripts may
// leave out the `--`, or put it elsewhere, so only the forms that look like mistakes are refused.
import { accessSync, constants, statSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { badArgument } from '../../protocol/errors.js';
import { quote } from '../../protocol/quote.js';
import type { Arguments } from './arguments.js';
import { misspeltName } from './closest-name.js';
import type { Confirm } from './confirm.js';
import { LOCK_USAGE } from './subcommands.js';

const COMMON_GUESSES = ['release', 'acquire', 'unlock'];
const GUESSES =
  `take get hold try wait run exec free drop break steal force revoke reset clear remove rm delete del
  kill extend renew refresh list ls show state status info inspect check holders who help`.split(/\s+/);
/** These are close to a common guess, but are more likely the names of scopes. */
const NOT_MISSPELT = ['releases', 'lease', 'rebase', 'require'];

function isGuessedSubcommand(word: string): boolean {
  const name = word.toLowerCase();
  return (
    GUESSES.includes(name) ||
    (!NOT_MISSPELT.includes(name) && misspeltName(name, COMMON_GUESSES) !== undefined)
  );
}

function isProgram(word: string): boolean {
  const paths = word.includes('/')
    ? [word]
    : (process.env.PATH ?? '').split(delimiter).map((dir) => join(dir, word));
  return paths.some((path) => {
    try {
      accessSync(path, constants.X_OK);
      return statSync(path).isFile();
    } catch {
      return false;
    }
  });
}

export interface LockWords {
  readonly scope: string;
  readonly key: string;
  readonly command: readonly string[];
}

export async function readLockWords({ words, separatorAt }: Arguments, confirm: Confirm): Promise<LockWords> {
  const [, scope = '', key = '', ...command] = words;
  const [program = ''] = command;
  const usageError = (why: string): Error => badArgument(`${why}; usage: ${LOCK_USAGE}`);
  const namesBefore = separatorAt === undefined ? Infinity : separatorAt - 1;
  const next = words[namesBefore + 1] ?? '';
  const isNextCommand = /^\.*\//.test(next) || isProgram(next);
  if (namesBefore < 2 && isNextCommand)
    throw usageError(`the ${namesBefore === 1 ? 'key' : 'scope'} is missing`);
  // A path can only be meant as a program, but a bare word may be meant as a key.
  const isUnclear = namesBefore > 2 && !program.includes('/');
  if (isUnclear && ['list', 'show'].includes(scope.toLowerCase()))
    throw badArgument('too many words; usage: sider lock list [scope], or sider lock show <scope> <key>');
  if (isUnclear && isGuessedSubcommand(scope)) {
    throw usageError(
      `lock has no subcommand ${quote(scope)}; lock list and lock show tell who holds a lock, clear <scope> <key> revokes one, and a command goes after --`,
    );
  }
  if (namesBefore > 2 && isNextCommand && !isProgram(program))
    throw usageError('too many words before -- (quote one that has spaces)');
  if (program === '') throw usageError('the command is missing');
  if (isUnclear)
    await confirm(`Run ${quote(program)} under the lock ${quote(key)} in scope ${quote(scope)}?`);
  return { scope, key, command };
}

/** Whether the words are `lock list` or `lock show`, and not a command to run under a lock in a scope of that name. */
export function isLockListing({ words: [, verb = '', ...rest], separatorAt }: Arguments): boolean {
  if ((separatorAt ?? 0) > 2) return false;
  const last = rest[1] ?? '';
  if (verb.toLowerCase() === 'list') return rest.length < 2;
  return verb.toLowerCase() === 'show' && rest.length <= 2 && !(last.includes('/') && isProgram(last));
}
