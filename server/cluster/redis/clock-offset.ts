/** How far the estimate may fall with each reading, which lets it follow a clock that runs slow. */
const DRIFT_MS = 0.25;
/** Both clocks are read in whole milliseconds. */
const ROUNDING_MS = 2;

/**
 * Estimates how far a Redis server's clock is ahead of this process's. It errs low, so that no deadline passes early.
 *
 * Redis reads its clock between a request and its reply, so each reading bounds the offset from both sides. The estimate
 * is the highest lower bound. An upper bound below it proves that Redis's clock has been set back.
 */
export class ClockOffset {
  /** The latest time that the server's clock can have shown before it was last set back, or 0. */
  peakMs = 0;
  #estimateMs = -Infinity;

  get ms(): number {
    return this.#estimateMs === -Infinity ? 0 : Math.floor(this.#estimateMs);
  }

  /** `sentMs` and `receivedMs` are by this process's clock. Returns by how much the estimate has stepped back. */
  add(redisMs: number, sentMs: number, receivedMs: number): number {
    const before = this.#estimateMs;
    const [lowest, highest] = [redisMs - receivedMs, redisMs - sentMs + ROUNDING_MS];
    if (before <= highest) {
      this.#estimateMs = Math.max(lowest, before - DRIFT_MS);
      return 0;
    }
    this.#estimateMs = lowest;
    this.peakMs = Math.max(this.peakMs, Math.ceil(receivedMs + before));
    return Math.round(before - lowest);
  }
}
