import type { Decision } from '../../protocol/rules/limit/limit-state.js';
import { type CheckedQuota, maxCostOf, parseQuotas } from '../../protocol/rules/limit/quota.js';

const MAX_SHARED = 1024;
const shared = new Map<string, OverrideQuota>();

/** The quotas that an override sets. Overrides with the same text share one of these, so it stays in the CPU's cache. */
export class OverrideQuota {
  readonly text: string;
  readonly quotas: readonly CheckedQuota[];
  readonly maxCost: number;
  /** Each quota by itself, as replies name it. */
  readonly #texts: readonly string[];

  private constructor(text: string) {
    this.text = text;
    this.quotas = parseQuotas(text);
    this.maxCost = maxCostOf(this.quotas);
    this.#texts = text.split(',');
  }

  static of(text: string): OverrideQuota {
    let quota = shared.get(text);
    if (quota === undefined) {
      if (shared.size === MAX_SHARED) shared.clear();
      shared.set(text, (quota = new OverrideQuota(text)));
    }
    return quota;
  }

  /** Marks a decision that was made by these quotas. */
  mark(decision: Decision): Decision {
    decision.override = this.#texts[decision.tightest];
    decision.tightest = 0;
    return decision;
  }
}
