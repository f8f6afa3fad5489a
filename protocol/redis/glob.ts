import { SiderError } from '../errors.js';
import type { Request } from '../wire/request.js';

/** Bounds the cost of a match, which takes at most one step per byte of the pattern for each byte of the name. */
export const MAX_PATTERN_BYTES = 1024;

const [STAR, QUESTION, OPEN, CLOSE, CARET, DASH, BACKSLASH] = Buffer.from('*?[]^-\\');
const NO_MATCH = -1;

export function patternAt(request: Request, slot: number): Buffer {
  const pattern = request.range(slot);
  if (pattern.length <= MAX_PATTERN_BYTES) return pattern;
  throw new SiderError(
    'TOO_LARGE',
    `a pattern has at most ${MAX_PATTERN_BYTES} bytes, not ${pattern.length}`,
  );
}

/**
 * Matches Redis's glob syntax: `*`, `?`, `[a-z]`, `[^a]` and `\`. It backtracks only to the most recent star,
 * so no pattern takes exponential time.
 */
export function matchesGlob(pattern: Buffer, name: Buffer): boolean {
  let [at, afterStar, starMatchEnd] = [0, NO_MATCH, 0];
  for (let next = 0; next < name.length;) {
    if (pattern[at] === STAR) {
      afterStar = ++at;
      starMatchEnd = next;
      if (at === pattern.length) return true;
    } else if ((at = matchOne(pattern, at, name[next++]!)) === NO_MATCH) {
      if (afterStar === NO_MATCH) return false;
      at = afterStar;
      next = ++starMatchEnd;
    }
  }
  while (pattern[at] === STAR) at++;
  return at === pattern.length;
}

/** Matches one byte against the pattern's element at `at`. Returns the next element's offset, or `NO_MATCH`. */
function matchOne(pattern: Buffer, at: number, byte: number): number {
  if (pattern[at] === QUESTION) return at + 1;
  if (pattern[at] === OPEN) return matchClass(pattern, at + 1, byte);
  const literal = pattern[at] === BACKSLASH && at + 1 < pattern.length ? at + 1 : at;
  return pattern[literal] === byte ? literal + 1 : NO_MATCH;
}

/** Matches a character class such as `[a-z]`. A class with no closing bracket runs to the end of the pattern. */
function matchClass(pattern: Buffer, start: number, byte: number): number {
  const isNegated = pattern[start] === CARET;
  let isIn = false;
  let at = isNegated ? start + 1 : start;
  for (; at < pattern.length && pattern[at] !== CLOSE; at++) {
    if (pattern[at] === BACKSLASH && at + 1 < pattern.length) {
      if (pattern[++at] === byte) isIn = true;
    } else if (pattern[at + 1] === DASH && at + 2 < pattern.length) {
      const [from, to] = [pattern[at]!, pattern[(at += 2)]!];
      isIn ||= byte >= Math.min(from, to) && byte <= Math.max(from, to);
    } else {
      isIn ||= pattern[at] === byte;
    }
  }
  return isIn === isNegated ? NO_MATCH : Math.min(at + 1, pattern.length);
}
