import { TIME_SLICE_MS } from './background.js';

/** Reading the time costs a tenth of a quick command, so it is read once for this many. */
const COMMANDS_PER_CHECK = 32;

/** Tells when one connection's pipeline has run for long enough, and must let the other connections go first. */
export class TimeSlice {
  #endMs = 0;
  #commandsLeft = 0;

  start(): void {
    this.#endMs = performance.now() + TIME_SLICE_MS;
    this.#commandsLeft = COMMANDS_PER_CHECK;
  }

  /** Call this once between two commands. */
  isOver(): boolean {
    if (--this.#commandsLeft > 0) return false;
    this.#commandsLeft = COMMANDS_PER_CHECK;
    return performance.now() >= this.#endMs;
  }

  /** Has the time read after the running command, which may be a slow one. */
  checkSoon(): void {
    this.#commandsLeft = 0;
  }
}
