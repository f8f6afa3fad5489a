import type { Clock, Timer } from '../../runtime/clock.js';
import { type ClockOffsets, NO_OFFSETS } from '../journal/clock-offsets.js';
import type { BootClock } from './boot-clock.js';

/** Each clock is read in whole milliseconds, so an offset that has not changed can seem to be off by this much. */
const ROUNDING_MS = 2;

/**
 * The server's time, in which every deadline is kept. It starts as the date, and then follows the monotonic clock,
 * across restarts too. So setting the date, or suspending the machine, changes only its `offsets`.
 */
export class ServerClock implements Clock {
  /** The server's time, minus that of the clock that it follows. It changes only in `continueFrom`. */
  shiftMs = 0;
  readonly #clock: Clock;
  readonly #boot: BootClock | undefined;
  #offsets = NO_OFFSETS;

  constructor(clock: Clock, boot: BootClock | undefined) {
    this.#clock = clock;
    this.#boot = boot;
  }

  now(): number {
    return this.#clock.now() + this.shiftMs;
  }

  after(delayMs: number, callback: () => void): Timer {
    return this.#clock.after(delayMs, callback);
  }

  /** Reads the clocks. It returns the same object as last time, unless an offset has changed. */
  offsets(): ClockOffsets {
    const old = this.#offsets;
    const bootId = this.#boot?.id ?? '';
    const wallMs = this.#measure(old.wallMs, () => this.#wallNow());
    const bootMs = this.#boot === undefined ? 0 : this.#measure(old.bootMs, () => this.#boot!.now());
    if (wallMs !== old.wallMs || bootId !== old.bootId || bootMs !== old.bootMs)
      this.#offsets = { wallMs, bootId, bootMs };
    return this.#offsets;
  }

  /**
   * Takes up the time of stored data, which was last written at `storedMs`, and adds the time that has passed since.
   * Within one boot, two clocks can tell how much that is. The lesser counts, so that no deadline passes early.
   * Returns by how much the date is behind the stored data, or 0.
   */
  continueFrom(storedMs: number, stored: ClockOffsets): number {
    const byWallMs = this.#wallNow() - stored.wallMs;
    const byBootMs = this.#boot?.id === stored.bootId ? this.#boot.now() - stored.bootMs : Infinity;
    this.shiftMs = Math.max(Math.min(byWallMs, byBootMs), storedMs) - this.#clock.now();
    this.#offsets = stored;
    return Math.max(storedMs - byWallMs, 0);
  }

  #wallNow(): number {
    return this.#clock.wallNow?.() ?? this.#clock.now();
  }

  /** The process may be paused between two readings, so the server's time is read on both sides of the other. */
  #measure(knownMs: number, read: () => number): number {
    const [beforeMs, otherMs, afterMs] = [this.now(), read(), this.now()];
    const isSame = knownMs >= otherMs - afterMs - ROUNDING_MS && knownMs <= otherMs - beforeMs + ROUNDING_MS;
    // The greater offset is taken, which counts less time as having passed by the next start.
    return isSame ? knownMs : otherMs - beforeMs;
  }
}
