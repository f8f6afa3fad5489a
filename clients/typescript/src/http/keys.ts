import { hash } from 'node:crypto';

/** Returns 132 bits of the key's SHA-256, to store instead of a key that may be a credential. */
export function hashKey(key: string): string {
  return hash('sha256', key, 'base64url').slice(0, 22);
}

/** Servers treat `Bearer x` and `bearer  x` as the same credential, so both must give the same key. */
export function headerKey(name: string, value: string | undefined): string | undefined {
  if (!name.endsWith('authorization')) return value;
  return value?.replace(/^(\S+)\s+/, (_, scheme: string) => `${scheme.toLowerCase()} `);
}
