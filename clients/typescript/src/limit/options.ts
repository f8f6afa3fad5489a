import { type Duration, durationMs } from '../../../../protocol/duration.js';
import { badArgument } from '../../../../protocol/errors.js';
import { checkOptions } from '../../../../protocol/options.js';
import { describeValue } from '../../../../protocol/quote.js';
import {
  type Algorithm,
  type CheckedQuota,
  checkQuota,
  checkQuotaList,
  formatQuotas,
} from '../../../../protocol/rules/limit/quota.js';

export interface Quota {
  /** How much may be taken in `per`: a whole number from 1. */
  limit: number;
  per: Duration;
  /** With `gcra`, how much may be taken at once. Default: `limit`. */
  burst?: number;
  /** `gcra`, the default, refills evenly; `sliding` never admits over `limit` in any span of `per`; `fixed` resets at once. */
  algorithm?: Algorithm;
}

const POLICIES = ['local', 'allow', 'deny'] as const;
export type OnUnavailable = (typeof POLICIES)[number];

export interface LimiterSettings {
  /** The answer while the server is away: by the same rule in this process (the default), always yes, or always no. */
  onUnavailable?: OnUnavailable;
}

export interface LimiterOptions extends Quota, LimiterSettings {}

export interface TakeOptions {
  /** A whole number from 0. Default 1. */
  cost?: number;
  /** In place of the limiter's own. What a key has used carries over between quotas of one algorithm and period. */
  quota?: Quota | readonly Quota[];
}

export interface WaitOptions extends TakeOptions {
  /** Ends the wait, rejecting with the signal's reason. `AbortSignal.timeout` bounds it. */
  signal?: AbortSignal;
}

/** Quotas that are checked, and as they are sent. */
export interface QuotaSet {
  readonly quotas: readonly CheckedQuota[];
  readonly encoded: Buffer;
}

const QUOTA_FIELDS = ['limit', 'per', 'burst', 'algorithm'];

function check(quota: Quota, known: readonly string[]): CheckedQuota {
  if (typeof quota !== 'object' || quota === null) {
    throw badArgument(`a quota must be like { limit: 100, per: '1m' }, not ${describeValue(quota)}`);
  }
  checkOptions(quota, known);
  return checkQuota(quota.limit, durationMs('per', quota.per), quota.burst, quota.algorithm);
}

function isList(given: Quota | readonly Quota[]): given is readonly Quota[] {
  return Array.isArray(given);
}

export function resolveQuotas(
  given: Quota | readonly Quota[],
  extraOptions: readonly string[] = [],
): QuotaSet {
  const quotas = isList(given)
    ? checkQuotaList(given.map((quota) => check(quota, QUOTA_FIELDS)))
    : [check(given, [...QUOTA_FIELDS, ...extraOptions])];
  return { quotas, encoded: Buffer.from(formatQuotas(quotas)) };
}

export function checkOnUnavailable(given: unknown = 'local'): OnUnavailable {
  const policy = POLICIES.find((name) => name === given);
  if (policy !== undefined) return policy;
  throw badArgument(`onUnavailable must be one of ${POLICIES.join(', ')}, not ${describeValue(given)}`);
}
