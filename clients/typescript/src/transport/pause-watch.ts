import type { Timer } from '../../../../runtime/clock.js';
import { clearImmediate, setImmediate } from '../../../../runtime/real-timers.js';
import type { PacedClock } from './paced-clock.js';

const TICK_MS = 250;
/** A tick that is this late shows that the process has been frozen or blocked. */
const MIN_PAUSE_MS = 500;
/** The date and the monotonic clock may move apart by this much without a step or a suspend. */
const MAX_DRIFT_MS = 20;

/**
 * Notices that this process has not been running. A frozen process finds its timer late. On a suspended machine the
 * monotonic clock stops too, and the only sign is that the date has jumped, as it also does when it is set forward.
 */
export class PauseWatch {
  /** The sum of the date's jumps forward, which is the longest that the machine can have been suspended. */
  skippedMs = 0;
  readonly #clock: PacedClock;
  readonly #onPause: () => void;
  #dateOffsetMs: number;
  #pausedAfterMs = Infinity;
  #isStopped = false;
  #timer: Timer | undefined = undefined;

  constructor(clock: PacedClock, onPause: () => void) {
    this.#clock = clock;
    this.#onPause = onPause;
    this.#dateOffsetMs = this.#readDateOffset();
    this.restart();
  }

  /** Calls `onPause` if there has been a pause since the last check. Returns the monotonic time. */
  check(): number {
    const nowMs = this.#clock.now();
    const hasDateMoved = Math.abs(this.#clock.wallNow() - nowMs - this.#dateOffsetMs) > MAX_DRIFT_MS;
    if ((hasDateMoved && this.#followDate()) || nowMs > this.#pausedAfterMs) {
      this.restart();
      this.#onPause();
    }
    return nowMs;
  }

  /** Forgets how late the timer is. */
  restart(): void {
    if (this.#isStopped) return;
    this.#timer?.cancel();
    this.#pausedAfterMs = this.#clock.now() + TICK_MS + MIN_PAUSE_MS;
    this.#timer = this.#clock.after(TICK_MS, () => this.#tick());
  }

  stop(): void {
    this.#isStopped = true;
    this.#timer?.cancel();
    this.#pausedAfterMs = Infinity;
  }

  #tick(): void {
    this.check();
    // The next tick is set a turn later, so that a test's clock can move by a year without running every one.
    this.#timer?.cancel();
    this.#pausedAfterMs = Infinity;
    const immediate = setImmediate(() => this.restart());
    this.#timer = { cancel: () => clearImmediate(immediate) };
  }

  #readDateOffset(): number {
    return this.#clock.wallNow() - this.#clock.now();
  }

  /** Returns whether the date has jumped forward. It reads both clocks again, in case a pause fell between them. */
  #followDate(): boolean {
    const stepMs = this.#readDateOffset() - this.#dateOffsetMs;
    this.#dateOffsetMs += stepMs;
    this.skippedMs += Math.max(stepMs, 0);
    return stepMs > MAX_DRIFT_MS;
  }
}
