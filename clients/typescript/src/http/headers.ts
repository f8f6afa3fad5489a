// RateLimit and RateLimit-Policy follow draft-ietf-httpapi-ratelimit-headers, from its eighth revision.
import { refillMs } from '../../../../protocol/rules/limit/quota.js';
import { type Outcome, tightestOf } from './decision.js';
import { MAX_HEADER_INTEGER, seconds } from './tier.js';

/** The headers of a response, in any framework. */
export interface HeaderAccess<Response> {
  get(response: Response, lowerCaseName: string): unknown;
  /** A framework that sends names in lower case saves converting them. */
  set(response: Response, name: string, value: string, lowerCaseName?: string): void;
}

/** For a refusal this returns the retry time, so that no header suggests retrying earlier. */
function resetMs({ tier, result }: Outcome): number {
  const { allowed, retryAfterMs, resetAfterMs, quotaIndex } = result;
  return allowed ? Math.min(resetAfterMs, refillMs(tier!.quotas[quotaIndex]!)) : retryAfterMs;
}

function join(list: unknown, item: string): string {
  return list ? `${list as string}, ${item}` : item;
}

/**
 * Another limiter may have set these headers already. The two lists are then added to, and the `X-` headers describe
 * whichever is tighter.
 */
export function setLimitHeaders<Response>(
  response: Response,
  access: HeaderAccess<Response>,
  outcomes: readonly Outcome[],
): void {
  let [policies, limits] = ['', ''];
  for (const outcome of outcomes) {
    const { rule, tier, result, reason } = outcome;
    if (tier !== undefined) policies = join(policies, tier.policyIn(rule));
    if (tier === undefined || result.isUnknown) continue;
    const limit = `${tier.namesIn(rule)[result.quotaIndex]};r=${Math.min(result.remaining, MAX_HEADER_INTEGER)}`;
    limits = join(limits, reason === undefined ? `${limit};t=${seconds(resetMs(outcome))}` : limit);
  }
  const earlierPolicies = access.get(response, 'ratelimit-policy');
  if (policies !== '')
    access.set(response, 'RateLimit-Policy', join(earlierPolicies, policies), 'ratelimit-policy');
  if (limits !== '')
    access.set(
      response,
      'RateLimit',
      join(earlierPolicies && access.get(response, 'ratelimit'), limits),
      'ratelimit',
    );

  const tightest = tightestOf(outcomes);
  const { tier, result, reason } = tightest;
  if (tier === undefined) return;
  const resetAt = reason === undefined ? seconds(Date.now() + resetMs(tightest)) : undefined;
  if (result.allowed && isOtherTighter(response, access, result.remaining, resetAt!)) return;
  access.set(response, 'X-RateLimit-Limit', `${tier.quotas[result.quotaIndex]!.limit}`, 'x-ratelimit-limit');
  access.set(response, 'X-RateLimit-Remaining', `${result.remaining}`, 'x-ratelimit-remaining');
  if (resetAt !== undefined) access.set(response, 'X-RateLimit-Reset', `${resetAt}`, 'x-ratelimit-reset');
}

function isOtherTighter<Response>(
  response: Response,
  access: HeaderAccess<Response>,
  remaining: number,
  resetAt: number,
): boolean {
  const other = access.get(response, 'x-ratelimit-remaining');
  if (other === undefined) return false;
  if (Number(other) < remaining || access.get(response, 'retry-after') !== undefined) return true;
  return Number(other) === remaining && Number(access.get(response, 'x-ratelimit-reset')) > resetAt;
}
