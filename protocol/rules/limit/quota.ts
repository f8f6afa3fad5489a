// A quota is sent as the same text that a person types: `100/1m`, `100/1m:burst=20`, `10/1s:sliding,500/1h`.
import { formatDuration, MAX_DURATION_MS, parseDuration } from '../../duration.js';
import { badArgument } from '../../errors.js';
import { wholeNumber } from '../../integer.js';
import { describeValue, quote } from '../../quote.js';

/** Stored data names an algorithm by its index in this list. */
export const ALGORITHMS = ['gcra', 'sliding', 'fixed'] as const;
export type Algorithm = (typeof ALGORITHMS)[number];

export const MAX_QUOTAS = 8;
/** The most keys that one `takeAll` charges. */
export const MAX_TAKES = 1000;

export interface CheckedQuota {
  readonly algorithm: Algorithm;
  readonly limit: number;
  readonly perMs: number;
  /** The most that can be taken at once. Only with `gcra` can it differ from the limit. */
  readonly burst: number;
}

export function checkQuota(
  limit: unknown,
  perMs: number,
  burst: unknown,
  algorithm: unknown = 'gcra',
): CheckedQuota {
  const known = ALGORITHMS.find((name) => name === algorithm);
  if (known === undefined) {
    throw badArgument(`algorithm must be one of ${ALGORITHMS.join(', ')}, not ${describeValue(algorithm)}`);
  }
  if (perMs === 0) throw badArgument('per must be longer than 0');
  if (burst !== undefined && known !== 'gcra')
    throw badArgument(`burst goes only with gcra, not with ${known}`);
  const quota = {
    algorithm: known,
    limit: wholeNumber('limit', limit, 1),
    perMs,
    burst: wholeNumber('burst', burst === undefined ? limit : burst, 1),
  };
  if (refillMs(quota) > MAX_DURATION_MS) throw badArgument('a burst must take less than 136 years to refill');
  return quota;
}

/** Returns the longest time that an exhausted quota takes to refill completely. */
export function refillMs({ limit, perMs, burst }: CheckedQuota): number {
  return Math.ceil((burst / limit) * perMs);
}

/** Usage is tracked by algorithm and period, so two quotas in a list must differ in at least one of those. */
export function checkQuotaList(quotas: readonly CheckedQuota[]): readonly CheckedQuota[] {
  if (quotas.length === 0 || quotas.length > MAX_QUOTAS) {
    throw badArgument(`a limit has 1 to ${MAX_QUOTAS} quotas, not ${quotas.length}`);
  }
  if (new Set(quotas.map(({ algorithm, perMs }) => `${algorithm} ${perMs}`)).size < quotas.length) {
    throw badArgument('two quotas have the same algorithm and period; keep the stricter');
  }
  return quotas;
}

/** Returns the largest cost that can ever fit. */
export function maxCostOf(quotas: readonly CheckedQuota[]): number {
  return Math.min(...quotas.map(({ burst }) => burst));
}

export function checkCost(cost: number, quotas: readonly CheckedQuota[]): void {
  for (const { burst } of quotas) {
    if (cost > burst)
      throw badArgument(`a cost of ${cost} can never fit: the quota admits at most ${burst} at once`);
  }
}

function inSeconds(ms: number): string {
  return ms % 1000 === 0 ? `${ms / 1000}s` : `${ms}ms`;
}

/** The default way of writing a period must not change, because it is part of a rule's default name. */
export function formatQuotas(quotas: readonly CheckedQuota[], formatPeriod = inSeconds): string {
  const one = ({ algorithm, limit, perMs, burst }: CheckedQuota): string => {
    const suffix = algorithm !== 'gcra' ? `:${algorithm}` : burst === limit ? '' : `:burst=${burst}`;
    return `${limit}/${formatPeriod(perMs)}${suffix}`;
  };
  return quotas.map(one).join(',');
}

/** Writes quotas for people, such as `100/1m`. */
export function describeQuotas(quotas: readonly CheckedQuota[]): string {
  return formatQuotas(quotas, formatDuration);
}

const PATTERN = /^(\d+)(?: *\/| +per )([^:]+)(?:: *([a-z]+) *)?(?:: *burst *= *(\d+))?$/i;

function parseQuota(text: string): CheckedQuota {
  const [, limit, period, algorithm, burst] = PATTERN.exec(text.trim()) ?? [];
  if (period === undefined) {
    const cause = /^\d+$/.test(text) ? '; it needs a period, and no comma in a number' : '';
    throw badArgument(
      `a quota is like 100/1m, 100/1m:burst=20 or 100/1m:sliding, not ${quote(text)}${cause}`,
    );
  }
  // A unit alone, as in `10/min`, means one of it.
  const perMs = parseDuration('per', period.replace(/^ *(?=[a-z])/i, '1'), 's');
  return checkQuota(Number(limit), perMs, burst && Number(burst), algorithm?.toLowerCase());
}

/** Caches parsed quotas, because a fleet sends the same few on every call. */
const parsed = new Map<string, readonly CheckedQuota[]>();
const MAX_PARSED = 4096;
const last: { text: string | undefined; quotas: readonly CheckedQuota[] } = { text: undefined, quotas: [] };

export function parseQuotas(text: string): readonly CheckedQuota[] {
  if (text === last.text) return last.quotas;
  let quotas = parsed.get(text);
  if (quotas === undefined) {
    quotas = checkQuotaList(text.split(',').map(parseQuota));
    if (parsed.size === MAX_PARSED) parsed.clear();
    parsed.set(text, quotas);
  }
  last.text = text;
  return (last.quotas = quotas);
}
