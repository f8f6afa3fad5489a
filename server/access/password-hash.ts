// Salted scrypt hashes, in the PHC string format: `$scrypt$ln=15,r=8,p=1$salt$hash`.
import { randomBytes, scrypt, timingSafeEqual } from 'node:crypto';

/** A hash then takes 32 MiB, and about a tenth of a second. */
const DEFAULT_COST = 15;
/** A users file cannot make one check take more than 128 MiB. */
const MAX_COST = 17;
const BLOCK_SIZE = 8;
const [SALT_BYTES, KEY_BYTES] = [16, 32];
const PATTERN = /^\$scrypt\$ln=([1-9]\d?),r=8,p=([1-8])\$([A-Za-z\d+/]{22})\$([A-Za-z\d+/]{43})$/;

export interface PasswordHash {
  /** As the users file has it. */
  readonly text: string;
  /** The base-2 logarithm of scrypt's N. */
  readonly cost: number;
  readonly parallelism: number;
  readonly salt: Buffer;
  readonly key: Buffer;
}

export function parsePasswordHash(text: string): PasswordHash | undefined {
  const [, cost, parallelism, salt, key] = PATTERN.exec(text) ?? [];
  if (key === undefined || Number(cost) > MAX_COST) return undefined;
  return {
    text,
    cost: Number(cost),
    parallelism: Number(parallelism),
    salt: Buffer.from(salt!, 'base64'),
    key: Buffer.from(key, 'base64'),
  };
}

/** It runs in Node's thread pool. */
function derive(
  password: Buffer,
  { cost, parallelism, salt }: Omit<PasswordHash, 'text' | 'key'>,
): Promise<Buffer> {
  const options = { N: 2 ** cost, r: BLOCK_SIZE, p: parallelism, maxmem: 2 ** (MAX_COST + 11) };
  return new Promise((resolve, reject) =>
    scrypt(password, salt, KEY_BYTES, options, (error, key) => (error ? reject(error) : resolve(key))),
  );
}

export async function hashPassword(password: Buffer, cost = DEFAULT_COST): Promise<PasswordHash> {
  const salt = randomBytes(SALT_BYTES);
  const key = await derive(password, { cost, parallelism: 1, salt });
  const unpadded = (bytes: Buffer): string => bytes.toString('base64').replaceAll('=', '');
  return parsePasswordHash(`$scrypt$ln=${cost},r=${BLOCK_SIZE},p=1$${unpadded(salt)}$${unpadded(key)}`)!;
}

export async function matchesHash(password: Buffer, hash: PasswordHash): Promise<boolean> {
  return timingSafeEqual(await derive(password, hash), hash.key);
}
