import { percentile } from './statistics.js';

export interface Load {
  readonly operations: number;
  readonly perSecond: number;
  readonly medianUs: number;
  readonly p99Us: number;
}

/** Only one call in this many is timed, because reading the clock would noticeably slow the fastest calls. */
const TIME_EVERY = 17;

/** Keeps `inFlight` calls running until `durationMs` or `maxOperations` is reached. Each gets its index, and that of its caller. */
export async function drive<Reply>(
  operation: (index: number, caller: number) => Promise<Reply>,
  inFlight: number,
  durationMs: number,
  maxOperations = Infinity,
  onReply?: (reply: Reply) => void,
): Promise<Load> {
  const latenciesUs: number[] = [];
  const startMs = performance.now();
  let operations = 0;
  let limit = maxOperations;

  async function caller(_: unknown, position: number): Promise<void> {
    while (operations < limit) {
      const index = operations++;
      if (index % TIME_EVERY !== 0) {
        const reply = await operation(index, position);
        onReply?.(reply);
        continue;
      }
      const sentMs = performance.now();
      const reply = await operation(index, position);
      const nowMs = performance.now();
      onReply?.(reply);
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
