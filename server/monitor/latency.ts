/** At most one request is timed in this long. */
const PAUSE_MS = 2;
const MAX_KEPT = 4096;

/** A sample of the times from reading requests to having their replies, the journal or Redis included. */
export class Latency {
  /** Hears of each, in seconds. */
  listener: ((seconds: number) => void) | undefined = undefined;
  isOn = false;
  #kept: number[] = [];
  #nextMs = 0;

  /** If these requests are to be timed, gives what to call at their end. */
  begin(): (() => void) | undefined {
    if (!this.isOn) return undefined;
    const startMs = performance.now();
    if (startMs < this.#nextMs) return undefined;
    this.#nextMs = startMs + PAUSE_MS;
    return () => {
      const ms = performance.now() - startMs;
      if (this.#kept.length < MAX_KEPT) this.#kept.push(ms);
      this.listener?.(ms / 1000);
    };
  }

  /** The median and the 99th percentile since the last call, in milliseconds. */
  take(): (number | null)[] {
    const sorted = Float64Array.from(this.#kept).sort();
    this.#kept = [];
    return [0.5, 0.99].map((share) => sorted[Math.floor(sorted.length * share)] ?? null);
  }
}
