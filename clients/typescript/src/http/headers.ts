// RateLimit and RateLimit-Policy follow draft-ietf-httpapi-ratelimit-headers, from its eighth revision.
import { refillMs } from '../../../../protocol/rules/limit/quota.js';
import { type Outcome, tightestOf } from './decision.js';
import { MAX_HEADER_INTEGER, seconds } from './tier.js';

/** Fastify needs a name in lower case, and converting it for each request would cost more than the decision. */
export interface HeaderName {
  readonly usual: string;
  readonly lowerCase: string;
}

export function headerName(usual: string): HeaderName {
  return { usual, lowerCase: usual.toLowerCase() };
}

const POLICY = headerName('RateLimit-Policy');
const LIMITS = headerName('RateLimit');
const X_LIMIT = headerName('X-RateLimit-Limit');
const X_REMAINING = headerName('X-RateLimit-Remaining');
const X_RESET = headerName('X-RateLimit-Reset');

/** The headers of a response, in any framework. */
export interface HeaderAccess<Response> {
  get(response: Response, lowerCaseName: string): unknown;
  set(response: Response, name: HeaderName, value: string): void;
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
  let policies = '';
  let limits = '';
  for (const outcome of outcomes) {
    const { tier, result, reason, isShadow } = outcome;
    // A caller would slow down for a rule that is only being tried.
    if (isShadow) continue;
    if (tier !== undefined) policies = join(policies, tier.policy);
    if (tier === undefined || result.isUnknown) continue;
    const limit =
      tier.texts[result.quotaIndex]!.beforeRemaining + Math.min(result.remaining, MAX_HEADER_INTEGER);
    limits = join(limits, reason === undefined ? `${limit};t=${seconds(resetMs(outcome))}` : limit);
  }
  if (policies === '') return;
  const earlierPolicies = access.get(response, POLICY.lowerCase);
  access.set(response, POLICY, join(earlierPolicies, policies));
  if (limits !== '')
    access.set(response, LIMITS, join(earlierPolicies && access.get(response, LIMITS.lowerCase), limits));

  const tightest = tightestOf(outcomes);
  const { tier, result, reason } = tightest;
  if (tier === undefined) return;
  const resetAt = reason === undefined ? seconds(Date.now() + resetMs(tightest)) : undefined;
  if (result.allowed && isOtherTighter(response, access, result.remaining, resetAt!)) return;
  access.set(response, X_LIMIT, tier.texts[result.quotaIndex]!.limit);
  access.set(response, X_REMAINING, `${result.remaining}`);
  if (resetAt !== undefined) access.set(response, X_RESET, `${resetAt}`);
}

function isOtherTighter<Response>(
  response: Response,
  access: HeaderAccess<Response>,
  remaining: number,
  resetAt: number,
): boolean {
  const other = access.get(response, X_REMAINING.lowerCase);
  if (other === undefined) return false;
  if (Number(other) < remaining || access.get(response, 'retry-after') !== undefined) return true;
  return Number(other) === remaining && Number(access.get(response, X_RESET.lowerCase)) > resetAt;
}
