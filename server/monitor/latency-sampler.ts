import { performanceNow } from '../../runtime/real-timers.js';

/** At most one request is timed in this long. */
const MIN_INTERVAL_MS = 2;
const MAX_SAMPLES = 4096;

/**
 * Samples the time from reading requests to having their replies, including the wait for the journal or
 * Redis.
 */
export class LatencySampler {
  /** This is called with each sample, in seconds. */
  listener: ((seconds: number) => void) | undefined = undefined;
  isEnabled = false;
  #samples: number[] = [];
  #nextMs = 0;

  /**
   * Returns a function to call when the replies are ready, or undefined if these requests are not sampled.
   */
  startTimer(): (() => void) | undefined {
    if (!this.isEnabled) return undefined;
    const startMs = performanceNow();
    if (startMs < this.#nextMs) return undefined;
    this.#nextMs = startMs + MIN_INTERVAL_MS;
    return () => {
      const ms = performanceNow() - startMs;
      if (this.#samples.length < MAX_SAMPLES) this.#samples.push(ms);
      this.listener?.(ms / 1000);
    };
  }

  /** Returns the median and the 99th percentile since the last call, in milliseconds. */
  takePercentiles(): (number | null)[] {
    const sorted = Float64Array.from(this.#samples).sort();
    this.#samples = [];
    return [0.5, 0.99].map((share) => sorted[Math.floor(sorted.length * share)] ?? null);
  }
}
