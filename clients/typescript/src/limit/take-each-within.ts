import { type SeparateCharge, takeEach } from '../../../../protocol/rules/limit/take-each.js';
import type { Clock } from '../../../../runtime/clock.js';
import { timeoutExcludingStalls } from '../transport/timeouts.js';
import { type Charge, patienceOf, settleWith } from './backend.js';
import type { Fallback } from './fallback.js';
import type { LimitResult } from './result.js';

/** Runs `takeEach`, with one patience for all its steps together. */
export function takeEachWithin(
  charges: readonly Charge[],
  stepsOf: (charge: Charge) => SeparateCharge<LimitResult>,
  clock: Clock,
  fallback: Fallback,
): Promise<LimitResult[]> {
  if (charges.length === 1) return takeEach(charges.map(stepsOf));
  return new Promise((resolve, reject) => {
    let isLate = false;
    const timer = timeoutExcludingStalls(clock, patienceOf(charges), () => {
      isLate = true;
      settleWith(resolve, () => fallback.takeAll(charges));
    });
    // Nobody reads this error. It makes `takeEach` stop, and give back what it has charged.
    const unlessLate = (steps: SeparateCharge<LimitResult>): SeparateCharge<LimitResult> => ({
      ...steps,
      take: () => (isLate ? Promise.reject(new Error('too late')) : steps.take()),
    });
    void takeEach(charges.map(stepsOf).map(unlessLate))
      .finally(() => timer.cancel())
      .then(resolve, reject);
  });
}
