import { createHash } from 'node:crypto';

/** What is stored in place of a key that may be a credential: 132 bits of its SHA-256. */
export function hashKey(key: string): string {
  return createHash('sha256').update(key).digest('base64url').slice(0, 22);
}

/** Servers take `Bearer x` and `bearer  x` for one credential, so they must be one key. */
export function headerKey(name: string, value: string | undefined): string | undefined {
  if (!name.endsWith('authorization')) return value;
  return value?.replace(/^(\S+)\s+/, (_, scheme: string) => `${scheme.toLowerCase()} `);
}
