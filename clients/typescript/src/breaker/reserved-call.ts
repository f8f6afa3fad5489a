import type { Clock } from '../../../../runtime/clock.js';
import { cancelAttempt, isStale, runAttempt } from './attempt.js';
import type { CallSettings } from './options.js';
import { isProbe } from './permission.js';
import type { Admitted } from './result-handlers.js';
import { isTimeout } from './run-action.js';
import type { SharedBreaker } from './shared-breaker.js';

/**
 * A call that the breaker has allowed before its work is known, as a worker needs before it takes a job. It makes one
 * attempt, with no retry and no fallback.
 */
export class ReservedCall {
  /** Whether it counted as a failure, and was a probe or ended after the breaker had opened. */
  hasFailedInOutage = false;
  hasTimedOut = false;
  readonly #shared: SharedBreaker;
  readonly #admitted: Admitted;
  readonly #settings: CallSettings;
  readonly #clock: Clock;

  constructor(shared: SharedBreaker, admitted: Admitted, settings: CallSettings, clock: Clock) {
    this.#shared = shared;
    this.#admitted = admitted;
    this.#settings = settings;
    this.#clock = clock;
  }

  get isProbe(): boolean {
    return isProbe(this.#admitted.permission);
  }

  /** Whether the breaker has opened since it allowed the call. */
  get isStale(): boolean {
    return isStale(this.#shared, this.#admitted.permission);
  }

  cancel(): void {
    cancelAttempt(this.#shared, this.#admitted);
  }

  /**
   * Rejects if the call counts as a failure. An error for which `isIgnored` is true says nothing about the service,
   * so it is not counted.
   */
  run(action: () => unknown, isIgnored: (error: unknown) => boolean): Promise<unknown> {
    const { isFailure } = this.#settings;
    const settings = {
      ...this.#settings,
      isFailure: (error: unknown) => !isIgnored(error) && (isFailure?.(error) ?? true),
    };
    return runAttempt(this.#shared, this.#admitted, action, settings, this.#clock, (failure) => {
      this.hasFailedInOutage = !failure.wasClosed;
      this.hasTimedOut = isTimeout(failure.value);
      throw failure.isThrown
        ? failure.value
        : new Error("the breaker's isFailedResult has judged the result a failure", { cause: failure.value });
    });
  }
}
