import { percentile } from './statistics.js';

export interface Load {
  readonly operations: number;
  readonly perSecond: number;
  readonly medianUs: number;
  readonly p99Us: number;
}

/** Only one call in this many is timed, because reading the clock would noticeably slow the fastest calls. */
const TIME_EVERY = 17;

/** Keeps `inFlight` calls running until `durationMs` or `maxOperations` is reached. Each gets its index. */
export async function drive(
  operation: (index: number) => Promise<unknown>,
  inFlight: number,
  durationMs: number,
  maxOperations = Infinity,
): Promise<Load> {
  const latenciesUs: number[] = [];
  const startMs = performance.now();
  let operations = 0;
  let limit = maxOperations;

  async function caller(): Promise<void> {
    while (operations < limit) {
      const index = operations++;
      if (index % TIME_EVERY !== 0) {
        await operation(index);
        continue;
      }
      const sentMs = performance.now();
      await operation(index);
      const nowMs = performance.now();
      latenciesUs.push((nowMs - sentMs) * 1000);
      if (nowMs - startMs >= durationMs) limit = 0;
    }
  }

  await Promise.all(Array.from({ length: inFlight }, caller));
  const perSecond = (operations * 1000) / (performance.now() - startMs);
  return {
    operations,
    perSecond,
    medianUs: percentile(latenciesUs, 0.5),
    p99Us: percentile(latenciesUs, 0.99),
  };
}
