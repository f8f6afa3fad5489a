import { durationMs } from '../../protocol/duration.js';
import { START_MS } from './on-redis.js';

/** A clock that moves only when a test moves it. Timers fire in order, each at its own time. */
export class ManualClock {
  #nowMs;
  #wallOffsetMs = 0;
  #timers = new Set();
  afterMoving = new Set();

  constructor(nowMs = START_MS) {
    this.#nowMs = nowMs;
  }

  get timers() {
    return this.#timers.size;
  }

  now() {
    return this.#nowMs;
  }

  wallNow() {
    return this.#nowMs + this.#wallOffsetMs;
  }

  /** Moves the date alone, either way. A step forward is also what a suspended machine wakes to. */
  stepWall(ms) {
    this.#wallOffsetMs += ms;
  }

  after(delayMs, callback) {
    const timer = { dueMs: this.#nowMs + delayMs, callback };
    this.#timers.add(timer);
    return { cancel: () => void this.#timers.delete(timer) };
  }

  advance(duration) {
    const endMs = this.#nowMs + durationMs('duration', duration);
    for (;;) {
      let next;
      for (const timer of this.#timers)
        if (timer.dueMs <= endMs && !(next?.dueMs <= timer.dueMs)) next = timer;
      if (next === undefined) break;
      this.#timers.delete(next);
      this.#nowMs = Math.max(this.#nowMs, next.dueMs);
      next.callback();
    }
    this.#nowMs = endMs;
    for (const listener of this.afterMoving) listener();
  }

  /** Moves the time forward without firing any timer, as happens to a paused process. */
  jump(duration) {
    this.#nowMs += durationMs('duration', duration);
    for (const listener of this.afterMoving) listener();
  }
}
