import { type CallResults, NO_RESULTS } from '../../../../protocol/rules/breaker/call-metrics.js';
import type { Policy } from '../../../../protocol/rules/breaker/policy.js';
import type { Clock, Timer } from '../../../../runtime/clock.js';

const MAX_BATCH_MS = 1000;
/** A success counts from when it is reported, so a batch is short beside the window. */
const BATCHES_PER_WINDOW = 10;

/** Successes that are kept back, so that a healthy call costs an increment. */
export class SuccessBatch {
  isOpen = false;
  readonly #clock: Clock;
  #successes = 0;
  /** Only a rule on failures in a row needs to know when a success was, which is worth a reading of the clock. */
  #isTimed = false;
  #lastSuccessMs = 0;
  #timer: Timer | undefined = undefined;

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  /** Gives the time after which it calls back. */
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

  /** Closes it, and gives what it held. */
  take(nowMs: number): CallResults {
    const successes = this.#successes;
    this.isOpen = false;
    this.#successes = 0;
    this.#timer?.cancel();
    if (successes === 0) return NO_RESULTS;
    return { ...NO_RESULTS, successes, successAgeMs: this.#isTimed ? nowMs - this.#lastSuccessMs : 0 };
  }
}
