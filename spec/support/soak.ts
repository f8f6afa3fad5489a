// What the tests of `make soak` share: how long they run, and the summary that each prints.
import fc from 'fast-check';
import { onTestFinished } from 'vitest';

export const SEED = fc.readConfigureGlobal().seed;

const KILL_ROUNDS = process.env.KILL_ROUNDS;
if (KILL_ROUNDS !== undefined && !/^[1-9]\d*$/.test(KILL_ROUNDS))
  throw new Error(`KILL_ROUNDS must be a whole number from 1, not "${KILL_ROUNDS}"`);

/** The percentage of `KILL_ROUNDS` that each test makes, by which they take about as long as each other. */
const SHARES = { compaction: 35, clocks: 35, jobs: 20, heap: 10 };

/** Returns how many times a test kills its server: its share in a soak, but never fewer than in `make test`. */
export function killRounds(test, inMakeTest) {
  return Math.max(Math.ceil((Number(KILL_ROUNDS ?? 0) * SHARES[test]) / 100), inMakeTest);
}

/** Returns the counts for the test to raise. In a soak they are printed when it ends, even if it fails. */
export function summary(title, counts) {
  onTestFinished(() => {
    const parts = Object.entries(counts).map(([name, count]) => `${count} ${name}`);
    if (KILL_ROUNDS !== undefined)
      process.stdout.write(`soak, ${title}, SEED=${SEED}: ${parts.join(', ')}\n`);
  });
  return counts;
}

/** The machine's monotonic time. All its processes share it, and no step of the date moves it. */
export const monotonicMs = () => Number(process.hrtime.bigint()) / 1e6;
