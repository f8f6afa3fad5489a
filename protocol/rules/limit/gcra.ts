import type { FieldReader } from '../../wire/field-reader.js';
import type { FrameWriter } from '../../wire/frame-writer.js';
import type { Meter } from './meter.js';
import { ALGORITHMS } from './quota.js';

const TAG = ALGORITHMS.indexOf('gcra');

/**
 * A token bucket in integer arithmetic. Each millisecond earns `limit` credits, and `perMs` credits refill one
 * token, so no rate is ever rounded. It stores the tokens in use instead of GCRA's usual arrival time, so that
 * the limit can change while a key is in use.
 */
export class Gcra implements Meter {
  readonly algorithm = 'gcra';
  readonly tag = TAG;
  readonly perMs: number;
  capacity = 0;
  used = 0;
  /** The credits earned towards the next token. Always less than `perMs`. */
  #credits = 0;
  /** The limit that sets the refill rate. It comes from the last charge, or from `raiseLimit`. */
  #limit = 1;
  #atMs = 0;

  constructor(perMs: number) {
    this.perMs = perMs;
  }

  get limit(): number {
    return this.#limit;
  }

  get memoryBytes(): number {
    return 176;
  }

  advance(nowMs: number): void {
    const elapsedMs = nowMs - this.#atMs;
    if (elapsedMs <= 0) return;
    this.#atMs = nowMs;
    if (this.used === 0) return this.refund(0);
    const credits = this.#credits + elapsedMs * this.#limit;
    if (credits <= Number.MAX_SAFE_INTEGER) {
      const tokens = Math.floor(credits / this.perMs);
      this.#refill(tokens - this.used, credits - tokens * this.perMs);
    } else {
      const exact = BigInt(this.#credits) + BigInt(elapsedMs) * BigInt(this.#limit);
      this.#refill(
        Number(exact / BigInt(this.perMs) - BigInt(this.used)),
        Number(exact % BigInt(this.perMs)),
      );
    }
  }

  get lingerMs(): number {
    // Tests whether the limit divides the period. It avoids `%`, which calls into the C library past 2^31.
    return Math.floor(this.perMs / this.#limit) * this.#limit === this.perMs ? 0 : 1;
  }

  raiseLimit(limit: number): boolean {
    if (this.used === 0 || limit <= this.#limit) return false;
    this.#limit = limit;
    return true;
  }

  msUntil(level: number): number {
    const tokens = this.used - level;
    if (tokens <= 0) return 0;
    const neededCredits = tokens * this.perMs;
    if (neededCredits <= Number.MAX_SAFE_INTEGER)
      return Math.ceil((neededCredits - this.#credits) / this.#limit);
    const limit = BigInt(this.#limit);
    return Number((BigInt(tokens) * BigInt(this.perMs) - BigInt(this.#credits) + limit - 1n) / limit);
  }

  charge(cost: number, limit: number): void {
    this.used += cost;
    this.#limit = limit;
  }

  refund(cost: number): void {
    this.used = Math.max(this.used - cost, 0);
    if (this.used === 0) this.#credits = 0;
  }

  /** A bucket cannot tell which charge has refilled, so it takes each to count for one period. */
  undo(cost: number, chargedAtMs: number): void {
    if (this.#atMs - chargedAtMs < this.perMs) this.refund(cost);
  }

  revert(cost: number, chargedAtMs: number): void {
    const earned = Math.max(this.#atMs - chargedAtMs, 0) * this.#limit;
    if (earned > Number.MAX_SAFE_INTEGER) return;
    const tokens = Math.ceil((earned - this.#credits) / this.perMs);
    if (tokens > cost || (tokens === cost && earned >= cost * this.perMs)) return;
    this.#credits += tokens * this.perMs - earned;
    this.refund(cost - tokens);
  }

  pack(writer: FrameWriter): void {
    writer.varint(this.used);
    writer.varint(this.#credits);
    writer.varint(this.#limit);
    writer.varint(this.#atMs);
  }

  unpack(reader: FieldReader): void {
    this.used = reader.varint('tokens');
    this.#credits = reader.varint('credits');
    this.#limit = reader.varint('limit');
    this.#atMs = reader.varint('time');
  }

  /**
   * Applies a refill. `spareTokens` is the tokens earned minus the tokens in use. A bucket that became full
   * within this millisecond keeps the credits that it has earned since, up to just under one token. Otherwise a
   * caller that waits exactly as long as it is told would lose part of a millisecond on every call.
   */
  #refill(spareTokens: number, credits: number): void {
    const spare = spareTokens * this.perMs + credits;
    this.used = Math.max(-spareTokens, 0);
    this.#credits = spareTokens < 0 ? credits : spare < this.#limit ? Math.min(spare, this.perMs - 1) : 0;
  }
}
