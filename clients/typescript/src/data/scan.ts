import type { Command } from '../../../../protocol/commands/declaration.js';
import { checkOptions } from '../../../../protocol/options.js';
import { REDIS } from '../../../../protocol/redis/table.js';
import { readReply } from '../../../../protocol/wire/replies.js';
import type { CommandSender } from '../transport/command-sender.js';
import { prepareRedisCall } from '../transport/prepare-call.js';
import type { Data } from './data.js';

export interface ListOptions {
  /** A glob pattern that names must match, such as `user:*`. Default: every name. */
  match?: Data | undefined;
}

const PAGE_SIZE = 1000;

/**
 * Lists keys or scopes with a cursor. It yields every name that exists from the first page to the last, even
 * if others are added or removed meanwhile.
 */
export async function* scanNames(
  sender: CommandSender,
  command: Command,
  scope: Data,
  options?: ListOptions,
  type?: string,
): AsyncGenerator<Buffer, void> {
  checkOptions(options, ['match']);
  const match = options?.match === undefined ? [] : ['match', options.match];
  // A node finds scopes by scanning their keys, so it can return the same scope many times.
  const seen = command === REDIS.scopes ? new Set<string>() : undefined;
  let cursor = '0';
  do {
    const page = await sender.call(
      ...prepareRedisCall(command, scope, [
        cursor,
        'count',
        PAGE_SIZE,
        ...match,
        ...(type === undefined ? [] : ['type', type]),
      ]),
      readReply,
    );
    const [next, names] = page as [Buffer, Buffer[]];
    cursor = next.toString();
    yield* seen === undefined
      ? names
      : names.filter((name) => seen.size < seen.add(name.toString('latin1')).size);
  } while (cursor !== '0');
}

export async function* asStrings(names: AsyncIterable<Buffer>): AsyncGenerator<string, void> {
  for await (const name of names) yield name.toString();
}
