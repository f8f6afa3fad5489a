/** A power of two. A label that collides with another only costs a new string. */
const CACHE_SIZE = 1024;

const cache = new Array<string>(CACHE_SIZE).fill('');
/** Requests come in runs with one label, which saves most of them the hash. */
let last = '';

/** A short range of bytes as a Latin-1 string. The few labels that a fleet uses are allocated only once. */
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
