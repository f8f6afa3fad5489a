import type { FieldReader } from '../../../../protocol/wire/field-reader.js';
import { nextNumber, readListHeader } from '../transport/decoders.js';

export interface LimitResult {
  allowed: boolean;
  /** How much more the key could take now. With several quotas, it is the lowest of them. */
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
}

export function asResult(type: number, content: FieldReader): LimitResult {
  readListHeader(type, content, 5);
  return {
    allowed: nextNumber(content) === 1,
    remaining: nextNumber(content),
    retryAfterMs: nextNumber(content),
    resetAfterMs: nextNumber(content),
    quotaIndex: nextNumber(content),
    degraded: false,
  };
}
