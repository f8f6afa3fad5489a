// Asks before a whole scope is removed, and explains a command that replies `ok` though it found nothing.
import type { SiderClient } from '../../clients/typescript/src/index.js';
import {
  BREAKER_CLOSE,
  BREAKER_OPEN,
  CLEAR,
  CLEAR_SCOPE,
  LIMIT_BLOCK,
  LIMIT_LIFT,
  LIMIT_OVERRIDE,
  LIMIT_RESET,
  LIMIT_SHOW,
  LOCK_SHOW,
} from '../../protocol/commands/index.js';
import { quote } from '../../protocol/quote.js';
import { REDIS } from '../../protocol/redis/table.js';
import { namedItems, type Reply } from '../../protocol/wire/replies.js';
import { addressFrom, describeAddress } from '../../protocol/wire/request.js';
import type { Confirm } from './confirm.js';
import type { Invocation } from './invocation.js';
import { sizeOfScope } from './lookups.js';

export const asWord = (text: string): string => (/^[\w.:@/*-]+$/.test(text) ? text : quote(text));

/** A colon in a scope suggests that the scope and the key were written as one name, as they are in Redis. */
function splitHint(name: string, words: readonly Buffer[]): string {
  const [, scope, key] = String(words[0]).includes(':')
    ? (/^([^:]+):(.+)$/s.exec(words.join(':')) ?? [])
    : [];
  if (scope === undefined || key === undefined) return '';
  return `; the scope and the key are separate words: ${name} ${asWord(scope)} ${asWord(key)}`;
}

export function emptyScopeNote(scope: Buffer, tense: 'is' | 'was'): string {
  return `there ${tense} nothing in scope ${quote(scope)}`;
}

/** Rejects if the user declines. Returns a note to show afterwards if there is nothing to remove. */
export async function confirmRemoval(
  { command, args }: Invocation,
  client: SiderClient,
  url: string,
  confirm: Confirm,
): Promise<string | undefined> {
  if (command === REDIS.flushall) await confirm(`Remove every entry of every scope at ${url}?`);
  if (command !== CLEAR_SCOPE && command !== REDIS.flushdb) return undefined;
  const scope = args[0] as Buffer;
  const size = await sizeOfScope(client, scope);
  if (size === 0) return emptyScopeNote(scope, 'was') + splitHint(CLEAR.name, [scope]);
  const entries = size === undefined ? 'every entry' : size === 1 ? 'the one entry' : `all ${size} entries`;
  await confirm(`Remove ${entries} of scope ${quote(scope)} at ${url}?`);
  return undefined;
}

/** Returns a note for a command whose key had no entry, if that suggests a mistake. */
export function absentEntryNote({ command, args }: Invocation): string | undefined {
  if (![CLEAR, LIMIT_RESET, LIMIT_BLOCK, LIMIT_OVERRIDE].includes(command)) return undefined;
  const [scope, key] = args as [Buffer, Buffer];
  let hint = splitHint(command.name, [scope, key]);
  if (hint === '' && command !== CLEAR && !key.includes(':'))
    hint = "; a limiter's entries are named limiter:key";
  if (command !== CLEAR && key.includes('*'))
    hint = '; * is no wildcard here, and only limit override takes limiter:* for a whole limiter';
  const outcome =
    command === LIMIT_BLOCK
      ? ', so the block has made one'
      : command === LIMIT_OVERRIDE
        ? ', so the override waits for its first call'
        : '';
  return `there was no entry ${quote(key)} in scope ${quote(scope)}${outcome}${hint}`;
}

/** Returns a note for a reply that says that there was nothing to show or to change. */
export function nothingFoundNote({ command, args }: Invocation, reply: Reply): string | undefined {
  const isNothing = reply === null || (command === LOCK_SHOW && (reply as Reply[]).length === 0);
  if (!isNothing || !command.hasKey) return undefined;
  const name = describeAddress(addressFrom(...(args as [Buffer, Buffer])));
  if (command === LOCK_SHOW) return `nobody holds or waits for a lock ${name}`;
  if (command === LIMIT_LIFT)
    return `no override was set for ${name}; limit overrides lists those that there are`;
  if (command === LIMIT_SHOW) return `the limit ${name} has nothing in use, no block and no override`;
  return command.name.startsWith('breaker ') ? `there is no breaker ${name}` : undefined;
}

/** A hold makes the breaker if there is none, so a misspelt name would look like a success. */
export function unusedBreakerNote({ command, args }: Invocation, reply: Reply): string | undefined {
  if (command !== BREAKER_OPEN && command !== BREAKER_CLOSE) return undefined;
  if (namedItems(reply as Reply[]).get('clients') !== 0) return undefined;
  const name = describeAddress(addressFrom(...(args as [Buffer, Buffer])));
  return `no client of this server uses the breaker ${name}; clear it only if the name is misspelt`;
}
