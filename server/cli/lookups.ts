// The reads that come before a command, to guide it or to explain it.
import type { SiderClient } from '../../clients/typescript/src/index.js';
import { INSPECT } from '../../protocol/commands/index.js';
import type { EntryDetail } from '../../protocol/dashboard.js';
import { asSiderError } from './exit-codes.js';

/** Returns undefined if the read fails, because that must not keep the command itself from running. */
async function optional<Result>(read: Promise<unknown>): Promise<Result | undefined> {
  try {
    return (await read) as Result;
  } catch (error) {
    if (asSiderError(error).code === 'CLOSED') throw error;
    return undefined;
  }
}

export function sizeOfScope(client: SiderClient, scope: Buffer): Promise<number | undefined> {
  return optional(client.send('dbsize', scope));
}

export async function entryExists(
  client: SiderClient,
  scope: Buffer,
  key: Buffer,
): Promise<boolean | undefined> {
  const found = await optional<number>(client.send('exists', scope, key));
  return found === undefined ? undefined : found > 0;
}

/** Whether the entry is a limit that holds a block and nothing else. */
export async function isOnlyBlock(client: SiderClient, scope: Buffer, key: Buffer): Promise<boolean> {
  const json = await optional<Buffer | null>(client.call(INSPECT, scope, key));
  const detail = json ? (JSON.parse(json.toString()) as EntryDetail) : undefined;
  return detail?.type === 'limit' && detail.meters.length === 0;
}
