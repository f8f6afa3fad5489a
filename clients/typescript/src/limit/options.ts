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
import type { ReasonOptions } from '../data/reason.js';

export interface Quota {
  /** How much a key may take in each `per`, as a whole number from 1. */
  limit: number;
  /** The period that `limit` applies to, such as `1m`. */
  per: Duration;
  /** With `gcra`, how much a key may take at once. Default: `limit`. */
  burst?: number | undefined;
  /**
   * `gcra`, the default, refills the allowance evenly. `sliding` never allows more than `limit` in any period
   * of length `per`. `fixed` restores the whole allowance when each window ends.
   */
  algorithm?: Algorithm | undefined;
}

const POLICIES = ['local', 'allow', 'deny'] as const;
export type OnUnavailable = (typeof POLICIES)[number];

export interface LimiterSettings {
  /**
   * What to do while the server is unavailable. `local`, the default, applies the same quota within this
   * process. `allow` allows every call, and `deny` refuses every call.
   */
  onUnavailable?: OnUnavailable | undefined;
  /**
   * If true, a busy key is decided in this process, from tokens that the server has set aside. The limit still holds,
   * but `remaining` becomes an estimate. Default false.
   */
  lease?: boolean | undefined;
  /** How long a decision waits for the server before `onUnavailable` answers. Default: the client's `patience`. */
  patience?: Duration | undefined;
  /**
   * If true, calls are decided and counted as usual, but every one is allowed. One that would have been refused has
   * `wouldRefuse: true`, and shows in the dashboard and the metrics. Default false.
   */
  shadow?: boolean | undefined;
}

export interface LimiterOptions extends Quota, LimiterSettings {}

export interface TakeOptions {
  /** How much of the quota the call uses, as a whole number from 0. Default 1. */
  cost?: number | undefined;
  /**
   * Overrides the limiter's quota for this call. A key's usage carries over between quotas that have the same
   * algorithm and period.
   */
  quota?: Quota | readonly Quota[] | undefined;
}

export interface WaitOptions extends TakeOptions {
  /** Aborts the wait, which then rejects with the signal's reason. Use `AbortSignal.timeout` to limit it. */
  signal?: AbortSignal | undefined;
}

export interface KeyOptions extends ReasonOptions {
  /** Set this for a key that the middleware hashes. Only the hash is then sent, stored or logged. */
  hash?: boolean | undefined;
}

export interface OverrideOptions extends KeyOptions {
  /** How long the override lasts. Default: until it is lifted. */
  for?: Duration | undefined;
}

/** Validated quotas, together with their encoding for requests. */
export interface QuotaSet {
  readonly quotas: readonly CheckedQuota[];
  readonly text: string;
  readonly encoded: Buffer;
}

export const SETTING_NAMES = ['onUnavailable', 'lease', 'patience', 'shadow'];
const QUOTA_FIELDS = ['limit', 'per', 'burst', 'algorithm'];

function check(quota: Quota, known: readonly string[]): CheckedQuota {
  if (typeof quota !== 'object' || quota === null) {
    throw badArgument(`a quota must be like { limit: 100, per: '1m' }, not ${describeValue(quota)}`);
  }
  const misplaced = SETTING_NAMES.find((name) => name in quota && !known.includes(name));
  if (misplaced !== undefined)
    throw badArgument(
      `unknown option "${misplaced}" in a quota; set it on the rule, or in the limiter's third argument`,
    );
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
  const text = formatQuotas(quotas);
  return { quotas, text, encoded: Buffer.from(text) };
}

/** Returns only the limiter's settings among some options. Those that `given` lacks come from `defaults`. */
export function settingsIn(given: LimiterSettings, defaults: LimiterSettings = {}): LimiterSettings {
  return {
    onUnavailable: given.onUnavailable ?? defaults.onUnavailable,
    lease: given.lease ?? defaults.lease,
    patience: given.patience ?? defaults.patience,
    shadow: given.shadow ?? defaults.shadow,
  };
}

export function checkOnUnavailable(given: unknown = 'local'): OnUnavailable {
  const policy = POLICIES.find((name) => name === given);
  if (policy !== undefined) return policy;
  throw badArgument(`onUnavailable must be one of ${POLICIES.join(', ')}, not ${describeValue(given)}`);
}
