const FIRST_DELAY_MS = 50;
const LONGEST_DELAY_MS = 2000;

/**
 * Returns the delay before reconnecting after `failures` failures in a row. The delay doubles up to a cap.
 * `random`, from 0 to 1, takes up to half of it off, so that a fleet does not reconnect all at once.
 */
export function backoffMs(failures: number, random: number): number {
  return Math.ceil(Math.min(FIRST_DELAY_MS * 2 ** (failures - 1), LONGEST_DELAY_MS) * (1 - random / 2));
}
