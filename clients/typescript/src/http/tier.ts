import { wholeNumber } from '../../../../protocol/integer.js';
import { type CheckedQuota, formatQuotas } from '../../../../protocol/rules/limit/quota.js';
import { type Quota, type QuotaSet, resolveQuotas } from '../limit/options.js';

/** The largest integer that an HTTP structured field can hold. */
export const MAX_HEADER_INTEGER = 999_999_999_999_999;

/** Rounds up, so that a caller that waits as told is admitted. */
export function seconds(ms: number): number {
  return Math.ceil(ms / 1000);
}

interface QuotaTexts {
  readonly beforeRemaining: string;
  readonly limit: string;
}

/** The quotas that one rule gives a request. Unlike a limiter's, they may allow nothing. */
export class Tier {
  readonly quotas: readonly CheckedQuota[];
  /** The quotas as a limiter needs them, with 1 in place of each 0. */
  readonly quotaSet: QuotaSet;
  /** The largest cost that can ever fit. */
  readonly maxCost: number;
  readonly #rule: { readonly name: string };
  #texts: readonly QuotaTexts[] | undefined = undefined;
  #policy: string | undefined = undefined;

  /** The rule's name is read only later, because a default name is made from the tier. */
  constructor(rule: { readonly name: string }, given: Quota | readonly Quota[]) {
    this.#rule = rule;
    const list = [given].flat();
    // A limiter's own check would say that a limit starts from 1.
    for (const quota of list) if (typeof quota?.limit === 'number') wholeNumber('limit', quota.limit);
    const isZero = (quota: Quota | undefined): boolean => quota?.limit === 0 || quota?.burst === 0;
    const positive = (quota: Quota): Quota =>
      isZero(quota)
        ? {
            ...quota,
            limit: quota.limit === 0 ? 1 : quota.limit,
            burst: quota.burst === 0 ? undefined : quota.burst,
          }
        : quota;
    this.quotaSet = resolveQuotas(list.map(positive));
    this.quotas = this.quotaSet.quotas.map((quota, at) =>
      isZero(list[at]) ? { ...quota, limit: 0, burst: 0 } : quota,
    );
    this.maxCost = Math.min(...this.quotas.map(({ burst }) => burst));
  }

  get text(): string {
    return formatQuotas(this.quotas);
  }

  /** Its part of the header RateLimit-Policy. */
  get policy(): string {
    return (this.#policy ??= this.quotas
      .map(
        ({ limit, perMs }, at) =>
          `${this.#nameAt(at)};q=${Math.min(limit, MAX_HEADER_INTEGER)};w=${seconds(perMs)}`,
      )
      .join(', '));
  }

  /** For each quota, the parts of the other headers that are the same for every request. */
  get texts(): readonly QuotaTexts[] {
    return (this.#texts ??= this.quotas.map(({ limit }, at) => ({
      beforeRemaining: `${this.#nameAt(at)};r=`,
      limit: `${limit}`,
    })));
  }

  /** Returns a quota's name as a structured field's string, which can hold only printable ASCII. */
  #nameAt(at: number): string {
    const text = this.quotas.length === 1 ? this.#rule.name : `${this.#rule.name} ${at + 1}`;
    return `"${text.replace(/[^\x20-\x7e]+/gu, encodeURIComponent).replace(/["\\]/g, '\\$&')}"`;
  }
}
