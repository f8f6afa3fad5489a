import type { Spend } from '../../../../protocol/rules/limit/lease-request.js';

interface Step {
  readonly startMs: number;
  lastMs: number;
  tokens: number;
}

/** The leased tokens that have been spent and not yet reported, in steps of time. */
export class SpendLog {
  /** All that was ever spent, whether reported or not. */
  total = 0;
  readonly #stepMs: number;
  #steps: Step[] = [];
  #last: Step | undefined = undefined;

  constructor(stepMs: number) {
    this.#stepMs = stepMs;
  }

  get isEmpty(): boolean {
    return this.#last === undefined;
  }

  add(tokens: number, nowMs: number): void {
    const last = this.#last;
    this.total += tokens;
    if (last === undefined || nowMs - last.startMs >= this.#stepMs) {
      this.#steps.push((this.#last = { startMs: nowMs, lastMs: nowMs, tokens }));
    } else {
      last.tokens += tokens;
      last.lastMs = nowMs;
    }
  }

  /** Takes tokens off the latest step. Returns false, and changes nothing, if it has too few. */
  subtract(tokens: number): boolean {
    if (this.#last === undefined || this.#last.tokens < tokens) return false;
    this.#last.tokens -= tokens;
    this.total -= tokens;
    return true;
  }

  /** Empties the log. Ages are rounded down, so that the server never dates a spend too early. */
  take(nowMs: number): Spend[] {
    const steps = this.#steps;
    this.#steps = [];
    this.#last = undefined;
    return steps.map(({ lastMs, tokens }) => ({ ageMs: Math.max(nowMs - lastMs - 1, 0), tokens }));
  }
}
