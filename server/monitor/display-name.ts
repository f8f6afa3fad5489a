import type { DisplayName } from '../../protocol/dashboard.js';
import { textOf } from '../../protocol/quote.js';

/** Converts a scope, key or limiter name, which may be any bytes, for the dashboard's JSON. */
export function displayName(bytes: Buffer): DisplayName {
  return { id: bytes.toString('base64url'), text: textOf(bytes) };
}
