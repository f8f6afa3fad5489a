// A limit's key is `limiter:key`. The HTTP middleware stores a key that may be a credential as `limiter:hash`.
import { isUtf8 } from 'node:buffer';
import { hash } from 'node:crypto';

const [COLON, BACKSLASH] = [0x3a, 0x5c];

/** In an override, this key stands for every key of its limiter. */
export const EVERY_KEY = '*';

/** Returns 132 bits of the key's SHA-256, to store instead of a key that may be a credential. */
export function hashKey(key: string): string {
  return hash('sha256', key, 'base64url').slice(0, 22);
}

/** Servers treat `Bearer x` and `bearer  x` as the same credential, so both must give the same key. */
export function headerKey(name: string, value: string | undefined): string | undefined {
  if (!name.endsWith('authorization')) return value;
  return value?.replace(/^(\S+)\s+/, (_, scheme: string) => `${scheme.toLowerCase()} `);
}

/** Returns where the limiter's name and its colon end, or `start` if there is none. A backslash escapes a colon. */
export function limiterPrefixEnd(bytes: Uint8Array, start: number, end: number): number {
  let at = start;
  while (at < end && bytes[at] !== COLON) at += bytes[at] === BACKSLASH ? 2 : 1;
  return at < end ? at + 1 : start;
}

export function isWholeLimiter(entry: Buffer): boolean {
  const prefixEnd = limiterPrefixEnd(entry, 0, entry.length);
  return prefixEnd > 0 && entry.toString('latin1', prefixEnd) === EVERY_KEY;
}

/** Returns the entries in which the middleware may store `limiter:key`. */
export function hashedFormsOf(entry: Buffer): Buffer[] {
  const prefix = entry.subarray(0, limiterPrefixEnd(entry, 0, entry.length));
  // The middleware's keys are text. Other bytes would all decode to the same character, and so share a hash.
  if (prefix.length === 0 || !isUtf8(entry.subarray(prefix.length))) return [];
  const key = entry.toString('utf8', prefix.length);
  // Node reads a header's bytes as Latin-1, so a key that is not ASCII has another spelling there.
  const asHeader = Buffer.from(key).toString('latin1');
  const spellings = new Set([headerKey('authorization', asHeader)!, asHeader, key]);
  return [...spellings].map((spelling) => Buffer.concat([prefix, Buffer.from(hashKey(spelling))]));
}

/** Returns the keys that an override of this key applies to, since an operator gives a hashed key in clear. */
export function formsOf(key: Buffer): Buffer[] {
  return isWholeLimiter(key) ? [key] : [key, ...hashedFormsOf(key)];
}
