import type { LimitResult } from '../limit/result.js';
import type { Tier } from './tier.js';

/** What one rule said about a request. */
export interface RuleResult extends LimitResult {
  /** The rule's name. */
  rule: string;
  /**
   * Why it refused, or in shadow mode would have. With `quota`, the allowance is used up for now. With `cost`, the request can never fit, and with
   * `key`, it has no key. `retryAfterMs` is `Infinity` for those two.
   */
  reason?: 'quota' | 'cost' | 'key';
}

/** What the middleware decided. Its own fields are those of the tightest rule, and `wouldRefuse` is that of any rule. */
export interface RateLimitDecision extends RuleResult {
  /** A result for each rule that was checked. */
  results: RuleResult[];
}

/** A rule's result, as the middleware holds it. */
export interface Outcome {
  readonly rule: string;
  /** Undefined if the request was refused before its quota was known. */
  readonly tier: Tier | undefined;
  readonly result: LimitResult;
  readonly isShadow: boolean;
  /** Set if waiting would not help. */
  readonly reason: 'cost' | 'key' | undefined;
}

/** It is in the global registry, because a program may load both the ESM and the CommonJS build. */
const OUTCOMES = Symbol.for('sider.rateLimit');

interface Marked {
  [OUTCOMES]?: readonly Outcome[];
}

/** Returns the outcome with the longest wait, or else with the least remaining. One in shadow mode comes last. */
export function tightestOf(outcomes: readonly Outcome[]): Outcome {
  let tightest = outcomes[0]!;
  for (let at = 1; at < outcomes.length; at++) {
    const [a, b] = [outcomes[at]!.result, tightest.result];
    if (outcomes[at]!.isShadow !== tightest.isShadow) {
      if (tightest.isShadow) tightest = outcomes[at]!;
      continue;
    }
    if (a.retryAfterMs === b.retryAfterMs ? a.remaining < b.remaining : a.retryAfterMs > b.retryAfterMs)
      tightest = outcomes[at]!;
  }
  return tightest;
}

function ruleResultOf({ rule, result, reason }: Outcome): RuleResult {
  return result.allowed && !result.wouldRefuse
    ? { ...result, rule }
    : { ...result, rule, reason: reason ?? 'quota' };
}

export function decisionOf(outcomes: readonly Outcome[]): RateLimitDecision {
  const decision = { ...ruleResultOf(tightestOf(outcomes)), results: outcomes.map(ruleResultOf) };
  if (outcomes.some(({ result }) => result.wouldRefuse)) decision.wouldRefuse = true;
  return decision;
}

export function attachOutcomes(request: Marked, outcomes: readonly Outcome[]): void {
  const earlier = request[OUTCOMES];
  request[OUTCOMES] = earlier === undefined ? outcomes : [...earlier, ...outcomes];
}

/**
 * Returns what the middleware decided about a request, or undefined if no rule applied. Pass what a rule's functions
 * receive: the request, or Hono's context. If several middlewares have run, it covers the rules of them all.
 *
 * @example
 * app.get('/usage', (req, res) => res.json({ left: rateLimitOf(req)?.remaining }));
 */
export function rateLimitOf(request: object): RateLimitDecision | undefined {
  const outcomes = (request as Marked | undefined)?.[OUTCOMES];
  return outcomes && decisionOf(outcomes);
}
