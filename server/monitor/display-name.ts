import { createHash } from 'node:crypto';
import type { DisplayName } from '../../protocol/dashboard.js';
import { textOf } from '../../protocol/quote.js';
import type { User } from '../access/user.js';

/** A longer name gets a digest as its id, because the monitor keeps a thousand ids on the heap. */
const MAX_ID_BYTES = 256;

/** Converts a scope, key or limiter name, which may be any bytes, for the dashboard's JSON. */
export function displayName(bytes: Buffer, maxIdBytes = MAX_ID_BYTES): DisplayName {
  const isLong = bytes.length > maxIdBytes;
  const id = isLong
    ? `~${createHash('sha256').update(bytes).digest('base64url')}`
    : bytes.toString('base64url');
  return { id, text: textOf(bytes) };
}

/** A long scope, whose id is a digest, is one in which nobody has a role of its own. */
export function mayReadScope(user: User, { id }: DisplayName): boolean {
  return id.startsWith('~')
    ? user.grants.everyScope !== undefined
    : user.mayRead(Buffer.from(id, 'base64url'));
}
