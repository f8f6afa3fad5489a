import { backoffMs } from '../../../../protocol/rules/backoff.js';

const FIRST_DELAY_MS = 50;
const LONGEST_DELAY_MS = 2000;

/**
 * Returns the delay before the client reconnects, or repeats a request of its own, after `failures` failures in a
 * row.
 */
export function retryDelayMs(failures: number, random = Math.random()): number {
  return backoffMs(failures, FIRST_DELAY_MS, LONGEST_DELAY_MS, random);
}
