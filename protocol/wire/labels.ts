/** Must be a power of two. A collision between two labels only costs a new string. */
const CACHE_SIZE = 1024;

const cache = new Array<string>(CACHE_SIZE).fill('');
/** The last label returned. Consecutive requests usually have the same one, so most need no hash. */
let last = '';

/** Decodes a short range as Latin-1. Strings are cached, so the few labels that a fleet uses are allocated once. */
export function labelAt(bytes: Buffer, start: number, end: number): string {
  if (equalsBytes(last, bytes, start, end)) return last;
  let hash = 0;
  for (let at = start; at < end; at++) hash = (Math.imul(hash, 31) + bytes[at]!) | 0;
  const index = hash & (CACHE_SIZE - 1);
  const cached = cache[index]!;
  last = equalsBytes(cached, bytes, start, end)
    ? cached
    : (cache[index] = bytes.toString('latin1', start, end));
  return last;
}

export function equalsBytes(label: string, bytes: Buffer, start: number, end: number): boolean {
  if (label.length !== end - start) return false;
  for (let i = 0; i < label.length; i++) if (label.charCodeAt(i) !== bytes[start + i]) return false;
  return true;
}
