import type { Decision } from '../../../../protocol/rules/limit/limit-state.js';
import { type LimitResult, withOverride } from './result.js';

/** The server's last decision on a busy key. The results of local decisions are estimated from it. */
export class LastDecision {
  #decision: Decision = { allowed: true, remaining: 0, retryAfterMs: 0, resetAfterMs: 0, tightest: 0 };
  #arrivedMs = 0;
  #refusedCost = 0;
  #refusedUntilMs = 0;

  /** It ends any remembered refusal. */
  update(decision: Decision, nowMs: number): void {
    this.#decision = decision;
    this.#arrivedMs = nowMs;
    this.forgetRefusal();
  }

  rememberRefusal(cost: number, untilMs: number): void {
    this.#refusedCost = cost;
    this.#refusedUntilMs = untilMs;
  }

  forgetRefusal(): void {
    this.#refusedUntilMs = 0;
  }

  refuses(cost: number, nowMs: number): boolean {
    return nowMs < this.#refusedUntilMs && cost >= this.#refusedCost;
  }

  allowed(leasedTokens: number, nowMs: number): LimitResult {
    const { remaining, resetAfterMs, tightest } = this.#decision;
    const result = {
      allowed: true,
      remaining: remaining + Math.max(leasedTokens, 0),
      retryAfterMs: 0,
      resetAfterMs: Math.max(this.#arrivedMs + resetAfterMs - nowMs, 0),
      quotaIndex: tightest,
      degraded: false,
    };
    return withOverride(result, this.#decision.override);
  }

  /** Its wait covers the time for which the refusal is remembered, so that it is over for a caller that waits as told. */
  refused(nowMs: number): LimitResult {
    const { remaining, retryAfterMs, resetAfterMs, tightest } = this.#decision;
    const waitMs = Math.max(this.#arrivedMs + retryAfterMs, this.#refusedUntilMs) - nowMs;
    const result = {
      allowed: false,
      remaining,
      retryAfterMs: waitMs,
      resetAfterMs: Math.max(this.#arrivedMs + resetAfterMs - nowMs, waitMs),
      quotaIndex: tightest,
      degraded: false,
    };
    return withOverride(result, this.#decision.override);
  }
}
