import type { Decision } from '../../../../protocol/rules/limit/limit-state.js';
import type { FieldReader } from '../../../../protocol/wire/field-reader.js';
import { nextNumber, readListHeader } from '../transport/decoders.js';

export interface LimitResult {
  allowed: boolean;
  /** How much more the key could take now. With several quotas, it is the lowest of them. Under a lease it is an estimate. */
  remaining: number;
  /**
   * If the call was refused, the time until the same cost is allowed, unless others take first. Otherwise 0.
   */
  retryAfterMs: number;
  /** The time until the key has its whole allowance again. */
  resetAfterMs: number;
  /** With several quotas, the index of the one with the longest wait, or else with the least remaining. */
  quotaIndex: number;
  /** True if the server was unavailable, so that `onUnavailable` decided this result. */
  degraded: boolean;
  /**
   * Set only in a `takeAll` that was refused from memory, with no round trip, on the keys that were therefore not
   * looked at. The other fields then say nothing.
   */
  isUnknown?: true;
}

/** In a `takeAll` that a remembered refusal has ended, the result for each key that only the server could judge. */
export const NOT_ASKED: LimitResult = Object.freeze({
  allowed: true,
  remaining: 0,
  retryAfterMs: 0,
  resetAfterMs: 0,
  quotaIndex: 0,
  degraded: false,
  isUnknown: true,
});

export function resultOf(
  { allowed, remaining, retryAfterMs, resetAfterMs, tightest }: Decision,
  degraded: boolean,
): LimitResult {
  return { allowed, remaining, retryAfterMs, resetAfterMs, quotaIndex: tightest, degraded };
}

export function asResult(type: number, content: FieldReader): LimitResult {
  readListHeader(type, content, 5);
  return nextResult(content);
}

export function nextResult(content: FieldReader): LimitResult {
  return {
    allowed: nextNumber(content) === 1,
    remaining: nextNumber(content),
    retryAfterMs: nextNumber(content),
    resetAfterMs: nextNumber(content),
    quotaIndex: nextNumber(content),
    degraded: false,
  };
}
