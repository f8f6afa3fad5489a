// The client's choices about leases. They affect only speed and waste: the server keeps the bound whatever they are.
import type { LeaseReply } from '../../../../protocol/rules/limit/lease-request.js';
import { MAX_LEASE_MS } from '../../../../protocol/rules/limit/leases.js';
import { type CheckedQuota, refillMs } from '../../../../protocol/rules/limit/quota.js';

/** A key is busy once it has had this many takes in one period. It stays busy while it gets half as many. */
export const BUSY_CALLS = 8;
export const BUSY_PERIOD_MS = 500;

const LEASE_MS = 500;
/** A lease is at most this many times the demand since the last request, so that a short burst sets little aside. */
const MAX_GROWTH = 4;
/**
 * A bucket does not refill for tokens that are spent but not yet reported, so a fleet can lose that many when an
 * overload begins. Its leases together are kept to this share of the quota.
 */
const MAX_BUCKET_SHARE = 0.1;
/** A lease of fewer takes than this would save few round trips. */
const USEFUL_TAKES = 8;
const MIN_REFUSAL_MS = 25;
/** While others hold leases, their tokens may come back at any time. */
const MAX_REFUSAL_BESIDE_LEASES_MS = 100;

export class LeasePolicy {
  readonly durationMs: number;
  /** Spends this close together are reported as one. Only a sliding window needs their times. */
  readonly spendStepMs: number;
  /** A refund under a sliding window removes the oldest charge, which only the server has. */
  readonly refundsLocally: boolean;
  readonly #minRefusalMs: number;
  readonly #maxFleetTokens: number;

  constructor(quotas: readonly CheckedQuota[]) {
    const slidingMs = Math.min(
      ...quotas.map(({ algorithm, perMs }) => (algorithm === 'sliding' ? perMs : Infinity)),
    );
    this.durationMs = Math.min(LEASE_MS, Math.ceil(slidingMs / 2));
    this.spendStepMs = Math.ceil(slidingMs / 500);
    this.refundsLocally = slidingMs === Infinity;
    // A bucket loses nothing by a pause unless it fills up. A window loses the pause from every period.
    const harmlessMs = quotas.map((quota) => refillMs(quota) / (quota.algorithm === 'gcra' ? 8 : 200));
    this.#minRefusalMs = Math.floor(Math.min(MIN_REFUSAL_MS, ...harmlessMs));
    const buckets = quotas.filter(({ algorithm }) => algorithm === 'gcra');
    this.#maxFleetTokens =
      MAX_BUCKET_SHARE * Math.min(...buckets.map(({ limit, burst }) => Math.max(limit, burst)));
  }

  /** Returns how many tokens to hold, if callers have asked for `demand` in `elapsedMs`. */
  tokensFor(demand: number, cost: number, elapsedMs: number, otherHolders: number): number {
    const expected = demand * Math.min(this.durationMs / Math.max(elapsedMs, 1), MAX_GROWTH);
    const most = Math.max(this.#maxFleetTokens / (otherHolders + 1), USEFUL_TAKES * cost);
    const tokens = Math.ceil(Math.min(expected, most));
    return tokens < 2 * cost ? 0 : Math.min(tokens, Number.MAX_SAFE_INTEGER);
  }

  /** Returns how long to remember a refusal. It is bounded, since nothing is pushed for a refund or a `clear`. */
  refusalMs({ decision, otherHolders }: LeaseReply): number {
    const maxMs = otherHolders > 0 ? MAX_REFUSAL_BESIDE_LEASES_MS : MAX_LEASE_MS;
    return Math.max(Math.min(decision.retryAfterMs, maxMs), this.#minRefusalMs);
  }
}
