import { int32At } from '../../protocol/wire/bytes.js';

const FINAL_ROUNDS = 3;

/**
 * HalfSipHash-1-3 under a 64-bit secret. Keys often come from the public (addresses, user names), and
 * quicker hashes such as MurmurHash have collisions that hold under every seed.
 */
export function hashBytes(
  bytes: Uint8Array,
  start: number,
  end: number,
  secret0: number,
  secret1: number,
): number {
  let v0 = secret0;
  let v1 = secret1;
  let v2 = secret0 ^ 0x6c796765;
  let v3 = secret1 ^ 0x74656462;
  const wholeWords = (end - start) >>> 2;
  const tailAt = start + wholeWords * 4;
  let lastWord = (end - start) << 24;
  for (let at = tailAt; at < end; at++) lastWord |= bytes[at]! << ((at - tailAt) * 8);

  for (let round = 0; round <= wholeWords + FINAL_ROUNDS; round++) {
    let word = 0;
    if (round < wholeWords) word = int32At(bytes, start + round * 4);
    else if (round === wholeWords) word = lastWord;
    else if (round === wholeWords + 1) v2 ^= 0xff;
    v3 ^= word;
    v0 = (v0 + v1) | 0;
    v1 = ((v1 << 5) | (v1 >>> 27)) ^ v0;
    v0 = (v0 << 16) | (v0 >>> 16);
    v2 = (v2 + v3) | 0;
    v3 = ((v3 << 8) | (v3 >>> 24)) ^ v2;
    v0 = (v0 + v3) | 0;
    v3 = ((v3 << 7) | (v3 >>> 25)) ^ v0;
    v2 = (v2 + v1) | 0;
    v1 = ((v1 << 13) | (v1 >>> 19)) ^ v2;
    v2 = (v2 << 16) | (v2 >>> 16);
    v0 ^= word;
  }
  return v1 ^ v3;
}
