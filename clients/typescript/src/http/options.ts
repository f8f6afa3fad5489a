import type { Limiter } from '../limit/limiter.js';
import type { LimiterSettings, Quota } from '../limit/options.js';
import type { LimitResult } from '../limit/result.js';

/** A scope, such as `sider.scope('shop')`. The middleware uses only its `limiter` method. */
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
  name?: string;
  /** The methods that the rule applies to. `GET` also matches `HEAD`. Default: every method. */
  method?: string | readonly string[];
  /**
   * The paths that the rule applies to, from the root of the site, such as `/login`, `/users/:id` or
   * `/api/*`. Default: every path.
   */
  path?: string | readonly string[];
  /** If several rules match and have a key, only those with the highest priority apply. Default 0. */
  priority?: number;
  /** If true, the rule applies regardless of priority, and never stops another rule from applying. */
  always?: boolean;
  /**
   * Identifies who is limited. If a request's key is undefined, null or empty, the rule is skipped. Default
   * `ip`.
   */
  key?: 'ip' | { header: string } | KeyOfRequest<Request>;
  /**
   * Keys from a header or a function are stored hashed, because they may be credentials. Set this to false to
   * keep them readable.
   */
  hash?: boolean;
  /** The quota, or a function that returns one for each request. Null means no limit. */
  quota: Quota | readonly Quota[] | null | RequestFunction<Request, Quota | readonly Quota[] | null>;
  /** How much of the quota a request uses. Default 1. */
  cost?: number | RequestFunction<Request, number>;
}

export interface Refusal {
  /** The response's status code. Default 429. */
  status?: number;
  headers?: Record<string, string>;
  /** A string is sent as plain text, and anything else as JSON. */
  body?: unknown;
}

export interface LimitOptions<Request> extends LimiterSettings {
  rules: readonly Rule<Request>[];
  /** Addresses, ranges and functions that exempt a request from every rule. */
  allow?: readonly (string | RequestFunction<Request, boolean>)[];
  /**
   * The addresses and ranges of proxies whose forwarded header is trusted. Use `unix` for the peer of a Unix
   * socket. Default: none.
   */
  trustedProxies?: readonly string[];
  /**
   * The header in which those proxies pass the client's address. `forwarded` is parsed as in RFC 7239.
   * Default `x-forwarded-for`.
   */
  forwardedHeader?: string;
  /** IPv6 clients that share this many leading bits share a key. Default 56. */
  ipv6Subnet?: number;
  /** Set this to false to send no rate-limit headers except `Retry-After`. */
  headers?: boolean;
  /** Returns the response for a refused request. The rate-limit headers are added to it. */
  refusal?: (result: LimitResult & { rule: string }, request: Request) => Refusal | PromiseLike<Refusal>;
}
