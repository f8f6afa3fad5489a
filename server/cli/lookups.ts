// The reads that come before a command, to guide it or to explain it.
import type { SiderClient } from '../../clients/typescript/src/index.js';
import { asSiderError } from './exit-codes.js';

/** Returns undefined if the read fails, because that must not keep the command itself from running. */
async function count(client: SiderClient, name: string, ...args: Buffer[]): Promise<number | undefined> {
  try {
    return (await client.send(name, ...args)) as number;
  } catch (error) {
    if (asSiderError(error).code === 'CLOSED') throw error;
    return undefined;
  }
}

export function sizeOfScope(client: SiderClient, scope: Buffer): Promise<number | undefined> {
  return count(client, 'dbsize', scope);
}

export async function entryExists(
  client: SiderClient,
  scope: Buffer,
  key: Buffer,
): Promise<boolean | undefined> {
  const found = await count(client, 'exists', scope, key);
  return found === undefined ? undefined : found > 0;
}
