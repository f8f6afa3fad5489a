import type { FieldReader } from '../../../../protocol/wire/field-reader.js';
import { enterList, nextNumber } from '../transport/decoders.js';

export interface LimitResult {
  allowed: boolean;
  /** How much more could be taken now, under the quota that has least. */
  remaining: number;
  /** If refused, the time after which the same cost fits, unless others take first. Otherwise 0. */
  retryAfterMs: number;
  /** The time until the key has its whole allowance again. */
  resetAfterMs: number;
  /** In an array of quotas, the position of the one with the longest wait, or else with the least remaining. */
  quotaIndex: number;
  /** True if the server was away, and `onUnavailable` gave this answer. */
  degraded: boolean;
}

export function asResult(type: number, content: FieldReader): LimitResult {
  enterList(type, content, 5);
  return {
    allowed: nextNumber(content) === 1,
    remaining: nextNumber(content),
    retryAfterMs: nextNumber(content),
    resetAfterMs: nextNumber(content),
    quotaIndex: nextNumber(content),
    degraded: false,
  };
}
