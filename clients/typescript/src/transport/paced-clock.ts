import type { Clock, Timer } from '../../../../runtime/clock.js';
import { clearImmediate, setImmediate } from '../../../../runtime/real-timers.js';
import { withoutContext } from './async-context.js';
import { ITEMS_PER_TURN } from './for-each-paced.js';
import { type HeapItem, TimerHeap } from './timer-heap.js';

interface PacedTimer extends HeapItem, Timer {
  readonly callback: () => void;
}

/**
 * The clock that the client's parts use. Its callbacks run outside every async context, and only `ITEMS_PER_TURN` of
 * them in one turn of the event loop, however many are due.
 */
export class PacedClock implements Clock {
  readonly #source: Clock;
  readonly #timers = new TimerHeap<PacedTimer>();
  #sequence = 0;
  /** The one timer of the source, or the immediate that goes on with callbacks that are due. */
  #wakeUp: Timer | undefined = undefined;
  #wakeUpMs = Infinity;

  constructor(source: Clock) {
    this.#source = source;
  }

  /** Returns a clock with the same time, whose callbacks do not wait behind this one's. */
  fork(): PacedClock {
    return new PacedClock(this.#source);
  }

  now(): number {
    return this.#source.now();
  }

  wallNow(): number {
    return this.#source.wallNow?.() ?? this.#source.now();
  }

  after(delayMs: number, callback: () => void): Timer {
    const timer: PacedTimer = {
      dueMs: this.now() + delayMs,
      sequence: this.#sequence++,
      index: -1,
      callback,
      cancel: () => this.#cancel(timer),
    };
    this.#timers.add(timer);
    if (timer.dueMs < this.#wakeUpMs) this.#wakeUpAt(timer.dueMs);
    return timer;
  }

  #cancel(timer: PacedTimer): void {
    this.#timers.remove(timer);
    // A wake-up that is too early does no harm, unless it keeps the process alive for nothing.
    if (this.#timers.first === undefined) this.#wakeUpAt(Infinity);
  }

  #wakeUpAt(dueMs: number): void {
    this.#wakeUp?.cancel();
    this.#wakeUpMs = dueMs;
    this.#wakeUp =
      dueMs === Infinity
        ? undefined
        : withoutContext(() => this.#source.after(Math.max(dueMs - this.now(), 0), this.#fire));
  }

  readonly #fire = (): void => {
    const timers = this.#timers;
    const nowMs = this.now();
    let left = ITEMS_PER_TURN;
    this.#wakeUp = undefined;
    this.#wakeUpMs = -Infinity;
    try {
      for (
        let timer = timers.first;
        timer && timer.dueMs <= nowMs && left > 0;
        timer = timers.first, left--
      ) {
        timers.remove(timer);
        timer.callback();
      }
    } finally {
      const nextMs = timers.first?.dueMs ?? Infinity;
      if (nextMs > nowMs) this.#wakeUpAt(nextMs);
      else this.#goOnNextTurn();
    }
  };

  #goOnNextTurn(): void {
    const immediate = setImmediate(this.#fire);
    this.#wakeUp?.cancel();
    this.#wakeUpMs = -Infinity;
    this.#wakeUp = { cancel: () => clearImmediate(immediate) };
  }
}
