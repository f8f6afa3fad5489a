import type { FieldReader } from '../../wire/field-reader.js';
import type { FrameWriter } from '../../wire/frame-writer.js';
import { DecayingCounter } from '../decaying-counter.js';

export const MAX_BUDGET_PERCENT = 100_000;

export interface BudgetPolicy {
  /** Retries may be this percentage of the first attempts in the breaker's window. */
  readonly percent: number;
  /** This many retries are allowed in a window, however few calls there are. */
  readonly minRetries: number;
}

/** Counts the retries in a breaker's window: those of a fleet, or those of one client. */
export class RetryBudget {
  readonly #retries = new DecayingCounter();

  get memoryBytes(): number {
    return 40 + this.#retries.memoryBytes;
  }

  retries(nowMs: number): number {
    this.#retries.decay(nowMs);
    return this.#retries.total;
  }

  /** How many more retries are allowed. `calls` is the breaker's count, which includes the retries that have ended. */
  available({ percent, minRetries }: BudgetPolicy, calls: number, nowMs: number): number {
    const retries = this.retries(nowMs);
    const allowed = Math.max(Math.floor(((calls - retries) * percent) / 100), minRetries);
    return Math.max(allowed - retries, 0);
  }

  spend(count: number, windowMs: number, nowMs: number): void {
    this.#retries.decay(nowMs);
    this.#retries.add(count, windowMs, nowMs);
  }

  pack(writer: FrameWriter): void {
    this.#retries.pack(writer);
  }

  unpack(reader: FieldReader): this {
    this.#retries.unpack(reader);
    return this;
  }
}
