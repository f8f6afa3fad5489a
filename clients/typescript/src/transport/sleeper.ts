import type { Clock } from '../../../../runtime/clock.js';

/** A wait that can be ended early. Only one wait may be in progress. */
export class Sleeper {
  readonly #clock: Clock;
  #wake: (() => void) | undefined = undefined;

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  /** With `Infinity`, only `wake` ends it. */
  sleep(ms: number): Promise<void> {
    return new Promise((resolve) => {
      const timer = ms === Infinity ? undefined : this.#clock.after(ms, this.wake);
      this.#wake = () => {
        timer?.cancel();
        this.#wake = undefined;
        resolve();
      };
    });
  }

  readonly wake = (): void => this.#wake?.();
}
