import { createHash } from 'node:crypto';
import type { DisplayName } from '../../protocol/dashboard.js';
import { textOf } from '../../protocol/quote.js';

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
