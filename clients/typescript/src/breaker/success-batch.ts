import { type CallResults, NO_RESULTS } from '../../../../protocol/rules/breaker/call-metrics.js';
import type { Policy } from '../../../../protocol/rules/breaker/policy.js';
import type { Clock, Timer } from '../../../../runtime/clock.js';

const MAX_BATCH_MS = 1000;
/** A success counts from when it is reported, so a batch must be short compared with the window. */
const BATCHES_PER_WINDOW = 10;

/** Counts successes to report later, so that a healthy call costs only an increment. */
export class SuccessBatch {
  isOpen = false;
  readonly #clock: Clock;
  #successes = 0;
  /** Whether `add` reads the clock. Only `consecutiveFailures` needs the time of the last success. */
  #isTimed = false;
  #lastSuccessMs = 0;
  #timer: Timer | undefined = undefined;

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  /** Starts a batch, and returns the delay after which `onDue` is called. */
  open(policy: Policy, onDue: () => void): number {
    const spanMs = Math.min(Math.ceil(policy.window / BATCHES_PER_WINDOW), MAX_BATCH_MS);
    this.isOpen = true;
    this.#isTimed = policy.consecutiveFailures > 0;
    this.#timer = this.#clock.after(spanMs, onDue);
    return spanMs;
  }

  add(): void {
    this.#successes++;
    if (this.#isTimed) this.#lastSuccessMs = this.#clock.now();
  }

  /** Closes the batch, and returns its results. */
  take(nowMs: number): CallResults {
    const successes = this.#successes;
    this.isOpen = false;
    this.#successes = 0;
    this.#timer?.cancel();
    if (successes === 0) return NO_RESULTS;
    return { ...NO_RESULTS, successes, successAgeMs: this.#isTimed ? nowMs - this.#lastSuccessMs : 0 };
  }
}
