/**
 * Returns the delay after `failures` failures in a row. It starts at `firstMs`, and doubles up to `maxMs`. `random`,
 * from 0 to 1, takes up to half of it off, so that what failed together is not tried again together.
 */
export function backoffMs(failures: number, firstMs: number, maxMs: number, random: number): number {
  return Math.floor(Math.min(firstMs * 2 ** Math.min(failures - 1, 53), maxMs) * (1 - random / 2));
}
