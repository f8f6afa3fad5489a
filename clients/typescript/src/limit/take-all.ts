import { badArgument, SiderError } from '../../../../protocol/errors.js';
import { checkOptions } from '../../../../protocol/options.js';
import { describeValue, quote } from '../../../../protocol/quote.js';
import { checkCost, MAX_TAKES } from '../../../../protocol/rules/limit/quota.js';
import { type Charge, entryIdOf, type LimitBackend } from './backend.js';
import type { Limiter, LimitKey } from './limiter.js';
import type { TakeOptions } from './options.js';
import type { LimitResult } from './result.js';
import { takeAllWithShadows } from './shadow.js';

/** One of the takes in a `takeAll`. */
export interface Take extends TakeOptions {
  limiter: Limiter;
  key: LimitKey;
}

export interface TakeAllResult {
  /** Whether every take was charged. Otherwise none was. */
  allowed: boolean;
  /** The longest `retryAfterMs` of the results. */
  retryAfterMs: number;
  /** Whether any result is degraded. */
  degraded: boolean;
  /** A result for each take, in order. Its `allowed` says whether that take by itself would fit. */
  results: LimitResult[];
}

const FIELDS = ['limiter', 'key', 'cost', 'quota'];

function chargeOf(backend: LimitBackend, take: Take): Charge {
  checkOptions(take ?? null, FIELDS);
  if ((take.limiter as Limiter | undefined)?.backend !== backend)
    throw badArgument(
      `limiter must be a limiter of this client, or of this createLimiters(), not ${describeValue(take.limiter)}`,
    );
  const charge = take.limiter.chargeOf(take.key, take);
  if (!charge.config.isShadow) checkCost(charge.cost, charge.quotaSet.quotas);
  return charge;
}

/** Joins two takes of the same key into one. */
function sumOf(first: Charge, second: Charge): Charge {
  if (first.quotaSet.text !== second.quotaSet.text)
    throw badArgument(
      `${quote(first.key)} is taken twice with different quotas; give one take a list of them`,
    );
  if (first.config.isShadow !== second.config.isShadow)
    throw badArgument(
      `${quote(first.key)} is taken both in shadow mode and for real; name the limiters apart`,
    );
  if (!first.config.isShadow) checkCost(first.cost + second.cost, first.quotaSet.quotas);
  return { ...first, cost: first.cost + second.cost };
}

export async function takeAll(backend: LimitBackend, takes: readonly Take[]): Promise<TakeAllResult> {
  if (!Array.isArray(takes))
    throw badArgument(`takeAll needs an array such as [{ limiter, key }], not ${describeValue(takes)}`);
  if (takes.length > MAX_TAKES) throw new SiderError('TOO_MANY', `takeAll charges at most ${MAX_TAKES} keys`);
  const charges: Charge[] = [];
  const positionsById = new Map<string, number>();
  const positions = Array.from(takes as readonly Take[], (take) => {
    const charge = chargeOf(backend, take);
    const id = entryIdOf(charge.config.scopeId, charge.key);
    const at = positionsById.get(id) ?? charges.length;
    positionsById.set(id, at);
    charges[at] = at < charges.length ? sumOf(charges[at]!, charge) : charge;
    return at;
  });
  const decided = charges.length === 0 ? [] : await takeAllWithShadows(backend, charges);
  return {
    allowed: decided.every(({ allowed }) => allowed),
    retryAfterMs: Math.max(0, ...decided.map(({ retryAfterMs }) => retryAfterMs)),
    degraded: decided.some(({ degraded }) => degraded),
    results: positions.map((at) => ({ ...decided[at]! })),
  };
}
