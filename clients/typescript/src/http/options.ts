import type { Limiter } from '../limit/limiter.js';
import type { LimiterSettings, Quota } from '../limit/options.js';
import type { LimitResult } from '../limit/result.js';

/** A scope, such as `sider.scope('shop')`. The middleware uses only its `limiter` method. */
export interface ScopeShape {
  limiter(name: string, quota: Quota | readonly Quota[], settings?: LimiterSettings): Limiter;
}

/** A function of the framework's own request. `ip` is the client's address, behind the trusted proxies. */
export type OfRequest<Request, Value> = (
  request: Request,
  ip: string | undefined,
) => Value | PromiseLike<Value>;

type Key = string | number | null | undefined;

/** `address` is the key that `ip` would give: an IPv6 client's is its subnet. */
export type KeyOfRequest<Request> = (request: Request, address: string) => Key | PromiseLike<Key>;

export interface Rule<Request> extends LimiterSettings {
  /** Names the limiter, and the policy in headers. Rules of one name share their allowance. Default: from the rest. */
  name?: string;
  /** Default: every method. `GET` covers `HEAD`. */
  method?: string | readonly string[];
  /** Such as `/login`, `/users/:id` or `/api/*`, from the root of the site. Default: every path. */
  path?: string | readonly string[];
  /** Of the rules that match and have a key, only those with the highest priority apply. Default 0. */
  priority?: number;
  /** Applies whatever the priorities are, and displaces no other rule. */
  always?: boolean;
  /** Whom the quota is for. With no key (undefined, null or empty), the rule is skipped. Default `ip`. */
  key?: 'ip' | { header: string } | KeyOfRequest<Request>;
  /** Keys from a header or a function are hashed, since they may be credentials. False keeps them readable. */
  hash?: boolean;
  /** Null means no limit. */
  quota: Quota | readonly Quota[] | null | OfRequest<Request, Quota | readonly Quota[] | null>;
  /** Default 1. */
  cost?: number | OfRequest<Request, number>;
}

export interface Refusal {
  /** Default 429. */
  status?: number;
  headers?: Record<string, string>;
  /** A string is sent as plain text, and anything else as JSON. */
  body?: unknown;
}

export interface LimitOptions<Request> extends LimiterSettings {
  rules: readonly Rule<Request>[];
  /** Addresses, ranges and functions that exempt a request from every rule. */
  allow?: readonly (string | OfRequest<Request, boolean>)[];
  /** The addresses and ranges whose forwarded header is believed; `unix` is the peer of a Unix socket. Default: none. */
  trustedProxies?: readonly string[];
  /** The one header that those proxies set. Default `x-forwarded-for`; `forwarded` is read as RFC 7239 has it. */
  forwardedHeader?: string;
  /** IPv6 clients that share this many leading bits share a key. Default 56. */
  ipv6Subnet?: number;
  /** False leaves out all headers but `Retry-After`. */
  headers?: boolean;
  /** The response to a request that is refused. The headers of the limit are added to it. */
  refusal?: (result: LimitResult & { rule: string }, request: Request) => Refusal | PromiseLike<Refusal>;
}
