const FIRST_DELAY_MS = 50;
const LONGEST_DELAY_MS = 2000;

/**
 * The pause after `failures` failures in a row. It doubles up to a cap, and `random`, from 0 to 1,
 * takes up to half of it off, so that a fleet does not come back all at once.
 */
export function backoffMs(failures: number, random: number): number {
  return Math.ceil(Math.min(FIRST_DELAY_MS * 2 ** (failures - 1), LONGEST_DELAY_MS) * (1 - random / 2));
}
