import type { Clock, Timer } from './clock.js';

/** A timer that can be rescheduled any number of times. */
export class Alarm {
  readonly #clock: Clock;
  readonly #callback: () => void;
  #dueMs = Infinity;
  #timer: Timer | undefined = undefined;

  constructor(clock: Clock, callback: () => void) {
    this.#clock = clock;
    this.#callback = callback;
  }

  /** Replaces the time at which the alarm fires. `Infinity` turns it off. */
  set(dueMs: number): void {
    if (dueMs === this.#dueMs) return;
    this.#timer?.cancel();
    this.#dueMs = dueMs;
    if (dueMs === Infinity) return;
    this.#timer = this.#clock.after(Math.max(dueMs - this.#clock.now(), 0), () => {
      this.#dueMs = Infinity;
      this.#callback();
    });
  }
}
