import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { DecayingCounter } from '../protocol/rules/decaying-counter.js';
import { figure, printTable, SCALE, verdict } from './report.js';

const STEPS = Math.ceil(10_000_000 * SCALE);
/** One counter is lost in the heap's noise, so several are measured together. */
const COUNTERS = 32;
const SAMPLES = 20;
const TTL_MS = 60_000;
const TARGET_KIB = 64;
/** In steps per millisecond. At the highest rate all the steps fall within one ttl; the others span many. */
const STEP_RATES = [1000, 10, 1];

setFlagsFromString('--expose-gc');
const collectGarbage = runInNewContext('gc') as () => void;

function heapBytes(): number {
  collectGarbage();
  return process.memoryUsage().heapUsed;
}

/** Returns the most heap that one counter used in any of the evenly spaced samples. */
function peakBytes(stepsPerMs: number, steps: number): number {
  const before = heapBytes();
  const counters = Array.from({ length: COUNTERS }, () => new DecayingCounter());
  const startMs = Date.now();
  let peak = 0;
  for (let sample = 0; sample < SAMPLES; sample++) {
    for (const counter of counters) {
      for (let step = (sample * steps) / SAMPLES; step < ((sample + 1) * steps) / SAMPLES; step++) {
        const nowMs = startMs + Math.floor(step / stepsPerMs);
        counter.decay(nowMs);
        counter.add(1, TTL_MS, nowMs);
      }
    }
    peak = Math.max(peak, heapBytes() - before);
  }
  if (counters.some(({ total }) => total < Math.min(steps, TTL_MS * stepsPerMs)))
    throw new Error('steps left early');
  return peak / COUNTERS;
}

/** Measures the object that the server keeps for a counter, under a simulated clock. */
export function hotCounter(): void {
  peakBytes(1, 100_000); // This warms up, because compiled code is on the heap too.
  const rows = STEP_RATES.map((stepsPerMs) => {
    const kib = peakBytes(stepsPerMs, STEPS) / 1024;
    return [figure(stepsPerMs * 1000), figure(kib, 1), verdict(kib, 'under', TARGET_KIB)];
  });
  printTable(
    `One counter after ${figure(STEPS)} steps with a ttl of 1m`,
    ['steps a second', 'peak KiB', 'target'],
    rows,
  );
}
