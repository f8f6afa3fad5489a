import type { DisplayName } from '../../protocol/dashboard.js';
import { textOf } from '../../protocol/quote.js';

export function displayName(bytes: Buffer): DisplayName {
  return { id: bytes.toString('base64url'), text: textOf(bytes) };
}
