// RateLimit and RateLimit-Policy follow draft-ietf-httpapi-ratelimit-headers, from its eighth revision.
import { type CheckedQuota, refillMs } from '../../../../protocol/rules/limit/quota.js';
import type { LimitResult } from '../limit/result.js';
import type { Charge } from './compiled-rule.js';

export interface ChargeResult {
  readonly charge: Charge;
  readonly result: LimitResult;
}

/** The largest integer that an HTTP structured field can hold. */
const MAX_INTEGER = 999_999_999_999_999;

/** Rounds up, so that a caller that waits as told is admitted. */
export function seconds(ms: number): number {
  return Math.ceil(ms / 1000);
}

/** Formats the policy's name as a structured field's string, which can hold only printable ASCII. */
function policyName({ name, quotaSet }: Charge, quota: CheckedQuota): string {
  const text = quotaSet.quotas.length === 1 ? name : `${name} ${quotaSet.quotas.indexOf(quota) + 1}`;
  return `"${text.replace(/[^\x20-\x7e]+/gu, encodeURIComponent).replace(/["\\]/g, '\\$&')}"`;
}

function tightestQuota({ charge, result }: ChargeResult): CheckedQuota {
  return charge.quotaSet.quotas[result.quotaIndex]!;
}

/** For a refusal this returns the retry time, so that no header suggests retrying earlier. */
function resetMs(outcome: ChargeResult): number {
  const { allowed, retryAfterMs, resetAfterMs } = outcome.result;
  return allowed ? Math.min(resetAfterMs, refillMs(tightestQuota(outcome))) : retryAfterMs;
}

/** Returns the outcome with the longest wait, or else with the least remaining. */
export function tightestOf(outcomes: readonly ChargeResult[]): ChargeResult {
  return outcomes.toSorted(
    ({ result: a }, { result: b }) => b.retryAfterMs - a.retryAfterMs || a.remaining - b.remaining,
  )[0]!;
}

export function limitHeaders(outcomes: readonly ChargeResult[], nowMs: number): Record<string, string> {
  const policies = outcomes.flatMap(({ charge }) =>
    charge.quotaSet.quotas.map(
      (quota) =>
        `${policyName(charge, quota)};q=${Math.min(quota.limit, MAX_INTEGER)};w=${seconds(quota.perMs)}`,
    ),
  );
  const limits = outcomes.map((outcome) => {
    const name = policyName(outcome.charge, tightestQuota(outcome));
    return `${name};r=${Math.min(outcome.result.remaining, MAX_INTEGER)};t=${seconds(resetMs(outcome))}`;
  });
  const tightest = tightestOf(outcomes);
  return {
    'RateLimit-Policy': policies.join(', '),
    RateLimit: limits.join(', '),
    'X-RateLimit-Limit': `${tightestQuota(tightest).limit}`,
    'X-RateLimit-Remaining': `${tightest.result.remaining}`,
    'X-RateLimit-Reset': `${seconds(nowMs + resetMs(tightest))}`,
  };
}
