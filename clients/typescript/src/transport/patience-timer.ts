import type { Clock, Timer } from '../../../../runtime/clock.js';
import { setImmediate } from '../../../../runtime/real-timers.js';
import type { Call, CallTable } from './call.js';

/** Patience is counted in this many steps, so that a stall of the event loop uses up at most one. */
const STEPS = 5;
/** If the unanswered calls have fallen by this many in one step, the server is catching up with a burst. */
const CATCHING_UP_CALLS = 100;

/**
 * Finds the calls that have waited longer than their patience, with one timer for all of them. Two kinds of time are
 * this process's own doing, and do not count: a stall of its event loop, and the time in which the server works off
 * a burst of its calls.
 */
export class PatienceTimer {
  readonly #clock: Clock;
  readonly #calls: CallTable;
  readonly #onOverdue: (calls: readonly Call[]) => void;
  #timer: Timer | undefined = undefined;
  #dueMs = Infinity;
  #stepStartMs = 0;
  #callsAtStepStart = 0;

  constructor(clock: Clock, calls: CallTable, onOverdue: (calls: readonly Call[]) => void) {
    this.#clock = clock;
    this.#calls = calls;
    this.#onOverdue = onOverdue;
  }

  /** Starts counting, unless it has started already. */
  start(call: Call, nowMs: number): void {
    if (call.patienceEndsMs < Infinity) return;
    call.startedMs = nowMs;
    call.patienceEndsMs = nowMs + call.patienceMs;
    if (nowMs + call.patienceMs / STEPS < this.#dueMs - 1) this.#schedule(nowMs + stepMsOf(call), nowMs);
  }

  stop(): void {
    this.#timer?.cancel();
    this.#dueMs = Infinity;
  }

  #schedule(dueMs: number, nowMs: number): void {
    this.stop();
    this.#dueMs = dueMs;
    this.#stepStartMs = nowMs;
    this.#callsAtStepStart = this.#calls.size;
    if (dueMs < Infinity) this.#timer = this.#clock.after(dueMs - nowMs, () => this.#step());
  }

  #step(): void {
    const nowMs = this.#clock.now();
    const isCatchingUp = this.#callsAtStepStart - this.#calls.size >= CATCHING_UP_CALLS;
    const excusedSinceMs = isCatchingUp ? this.#stepStartMs : this.#dueMs;
    const overdue: Call[] = [];
    let nextMs = Infinity;
    for (const call of this.#calls.all()) {
      if (call.patienceEndsMs === Infinity) continue;
      call.patienceEndsMs += Math.max(nowMs - Math.max(excusedSinceMs, call.startedMs), 0);
      if (call.patienceEndsMs > nowMs) nextMs = Math.min(nextMs, call.patienceEndsMs, nowMs + stepMsOf(call));
      else overdue.push(call);
    }
    this.#schedule(nextMs, nowMs);
    if (overdue.length === 0) return;
    for (const call of overdue) call.patienceEndsMs = Infinity;
    // The sockets are read first, in case a reply has arrived in time.
    setImmediate(() => this.#onOverdue(overdue));
  }
}

function stepMsOf({ patienceMs }: Call): number {
  return Math.ceil(patienceMs / STEPS);
}
