import type { Limiter } from '../limit/limiter.js';
import type { LimiterSettings, Quota } from '../limit/options.js';
import type { RateLimitDecision } from './decision.js';

/** A scope, such as `sider.scope('shop')`, or the result of `createLimiters`. The middleware uses only its `limiter` method. */
export interface ScopeShape {
  limiter(name: string, quota: Quota | readonly Quota[], settings?: LimiterSettings): Limiter;
}

/**
 * A function that receives the framework's own request. `ip` is the client's address, as found behind any
 * trusted proxies.
 */
export type RequestFunction<Request, Value> = (
  request: Request,
  ip: string | undefined,
) => Value | PromiseLike<Value>;

type Key = string | number | null | undefined;

/**
 * A function that returns a request's key. `address` is the key that `key: 'ip'` would use, which for an IPv6
 * client is its subnet.
 */
export type KeyOfRequest<Request> = (request: Request, address: string) => Key | PromiseLike<Key>;

export interface Rule<Request> extends LimiterSettings {
  /**
   * The name of the limiter, and of the policy in response headers. Rules with the same name share an
   * allowance. Default: a name built from the rule's method, path, quota and key.
   */
  name?: string | undefined;
  /** The methods that the rule applies to. `GET` also matches `HEAD`. Default: every method. */
  method?: string | readonly string[] | undefined;
  /**
   * The paths that the rule applies to, from the root of the site, such as `/login`, `/users/:id` or
   * `/api/*`. Default: every path.
   */
  path?: string | readonly string[] | undefined;
  /** If several rules match and have a key, only those with the highest priority apply. Default 0. */
  priority?: number | undefined;
  /** If true, the rule applies regardless of priority, and never stops another rule from applying. */
  always?: boolean | undefined;
  /**
   * Identifies who is limited. If a request's key is undefined, null or empty, the rule is skipped, unless it
   * has `requireKey`. Default `ip`.
   */
  key?: 'ip' | { header: string } | KeyOfRequest<Request> | undefined;
  /**
   * Keys from a header or a function are stored hashed, because they may be credentials. Set this to false to
   * keep them readable.
   */
  hash?: boolean | undefined;
  /** If true, a request that matches the rule and has no key is refused. */
  requireKey?: boolean | undefined;
  /**
   * The quota, or a function that returns one for each request. Null means no limit, and a `limit` of 0 refuses
   * every request.
   */
  quota: Quota | readonly Quota[] | null | RequestFunction<Request, Quota | readonly Quota[] | null>;
  /** How much of the quota a request uses. Default 1. */
  cost?: number | RequestFunction<Request, number> | undefined;
  /**
   * Which requests use up the allowance. Every request is charged before it runs, and one that does not count gets
   * its cost back with the response. Default `all`.
   */
  count?: 'all' | 'failures' | 'successes' | undefined;
  /** With `count`, says whether a response is a failure. Default: its status is 400 or more. */
  isFailure?: ((status: number, request: Request) => boolean | PromiseLike<boolean>) | undefined;
}

export interface Refusal {
  /** The response's status code. Default 429, or 403 for a missing key. */
  status?: number | undefined;
  headers?: Record<string, string> | undefined;
  /** A string is sent as plain text, and anything else as JSON. */
  body?: unknown;
}

export interface LimitOptions<Request> extends LimiterSettings {
  rules: readonly Rule<Request>[];
  /** Addresses, ranges and functions that exempt a request from every rule. */
  allow?: readonly (string | RequestFunction<Request, boolean>)[] | undefined;
  /** If true, a browser's CORS preflight is exempt from every rule. */
  allowPreflight?: boolean | undefined;
  /**
   * The addresses and ranges of proxies whose forwarded header is trusted. Use `unix` for the peer of a Unix
   * socket. Default: none.
   */
  trustedProxies?: readonly string[] | undefined;
  /**
   * The header in which those proxies pass the client's address. `forwarded` is parsed as in RFC 7239.
   * Default `x-forwarded-for`.
   */
  forwardedHeader?: string | undefined;
  /** IPv6 clients that share this many leading bits share a key. Default 56. */
  ipv6Subnet?: number | undefined;
  /** Set this to false to send no rate-limit headers except `Retry-After`. */
  headers?: boolean | undefined;
  /** Returns the response for a refused request. The rate-limit headers are added to it. */
  refusal?: ((result: RateLimitDecision, request: Request) => Refusal | PromiseLike<Refusal>) | undefined;
  /** Called for each request to which a rule applies. It is not awaited, and cannot fail the request. */
  onDecision?: ((decision: RateLimitDecision, request: Request) => unknown) | undefined;
}
