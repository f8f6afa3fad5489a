import type { Decision } from '../../../../protocol/rules/limit/limit-state.js';
import { type Algorithm, parseQuotas } from '../../../../protocol/rules/limit/quota.js';
import type { FieldReader } from '../../../../protocol/wire/field-reader.js';
import { BYTES, NIL } from '../../../../protocol/wire/frame.js';
import { labelAt } from '../../../../protocol/wire/labels.js';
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
  /** Set only in shadow mode, on a call that would have been refused. */
  wouldRefuse?: true;
  /** Set only if an operator's override has decided. It is that override's tightest quota, and `quotaIndex` is then 0. */
  override?: Readonly<{ limit: number; perMs: number; burst: number; algorithm: Algorithm }>;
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
  return withOverride(nextResult(content), nextOverride(content));
}

/** Reads the item that a server adds to a decision that an override has made. */
export function nextOverride(content: FieldReader): string | undefined {
  const type = content.remaining === 0 ? NIL : content.uint8('item type');
  return type === BYTES
    ? labelAt(content.bytes, content.skip('override', content.uint32('override')), content.at)
    : undefined;
}

export function withOverride(result: LimitResult, quotaText: string | undefined): LimitResult {
  if (quotaText !== undefined) result.override = parseQuotas(quotaText)[0]!;
  return result;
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
