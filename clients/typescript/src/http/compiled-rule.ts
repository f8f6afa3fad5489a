import { badArgument } from '../../../../protocol/errors.js';
import { wholeNumber } from '../../../../protocol/integer.js';
import { checkOptions } from '../../../../protocol/options.js';
import { describeValue } from '../../../../protocol/quote.js';
import { checkCost } from '../../../../protocol/rules/limit/quota.js';
import type { Limiter } from '../limit/limiter.js';
import { type LimiterSettings, type QuotaSet, resolveQuotas, type TakeOptions } from '../limit/options.js';
import { hashKey, headerKey } from './keys.js';
import type { Rule, ScopeShape } from './options.js';
import { type PathSegments, RoutePattern } from './paths.js';

const FIELDS = [
  'name',
  'method',
  'path',
  'priority',
  'always',
  'key',
  'hash',
  'quota',
  'cost',
  'onUnavailable',
];
/** A limiter needs a quota, so this one is used for a rule that has no fixed quota. */
const PLACEHOLDER_QUOTA = { limit: 1, per: 1 };

/** A request, as the rules see it. */
export interface RequestContext<Request> {
  readonly request: Request;
  readonly ip: string | undefined;
  /** The key for the client's address. For IPv6 it is the subnet. */
  readonly addressKey: string;
  header(name: string): string | undefined;
}

/** The take that one rule makes for one request. */
export interface Charge {
  readonly name: string;
  readonly limiter: Limiter;
  readonly key: string;
  readonly quotaSet: QuotaSet;
  readonly options: TakeOptions;
}

function listOf<Item>(name: string, given: Item | readonly Item[] | undefined): readonly Item[] | undefined {
  if (given === undefined) return undefined;
  const items = [given].flat() as Item[];
  if (items.length === 0) throw badArgument(`${name} is an empty list, which would match nothing`);
  return items;
}

function checkMethod(method: unknown): string {
  if (typeof method === 'string' && /^[a-z-]+$/i.test(method) && !/^(all|any)$/i.test(method))
    return method.toUpperCase();
  throw badArgument(`method must be like POST, or left out for all, not ${describeValue(method)}`);
}

function keyName(key: unknown): string {
  if (key === 'ip' || typeof key === 'function') return key === 'ip' ? 'ip' : 'key';
  const header = (key as { header?: unknown } | null)?.header;
  if (typeof header === 'string' && /^[\w-]+$/.test(header)) return header.toLowerCase();
  throw badArgument(`key must be 'ip', { header: name } or a function, not ${describeValue(key)}`);
}

/** A validated rule, with its path patterns and its limiter. */
export class CompiledRule<Request> {
  readonly name: string;
  readonly priority: number;
  readonly always: boolean;
  readonly #rule: Rule<Request>;
  readonly #methods: readonly string[] | undefined;
  readonly #patterns: readonly RoutePattern[] | undefined;
  readonly #keyName: string;
  readonly #quotaSet: QuotaSet | undefined;
  readonly #limiter: Limiter;

  constructor(scope: ScopeShape, rule: Rule<Request>, defaults: LimiterSettings) {
    checkOptions(rule ?? null, FIELDS);
    const { quota, cost = 1, priority = 0, key = 'ip', onUnavailable = defaults.onUnavailable } = rule;
    if (!Number.isFinite(priority))
      throw badArgument(`priority must be a number, not ${describeValue(priority)}`);
    const paths = listOf('path', rule.path);
    this.#rule = rule;
    this.#methods = listOf('method', rule.method)?.map(checkMethod);
    this.#patterns = paths?.map((path) => new RoutePattern(path));
    this.#keyName = keyName(key);
    this.priority = priority;
    this.always = rule.always === true;
    const fixed =
      quota === null || typeof quota === 'function' ? undefined : { quota, quotaSet: resolveQuotas(quota) };
    this.#quotaSet = fixed?.quotaSet;
    // The default name includes the quota, so that a rule does not share an allowance with a similar rule in
    // another middleware.
    const parts = [this.#methods?.join('|'), paths?.join('|'), fixed?.quotaSet.encoded, 'by', this.#keyName];
    this.name = rule.name ?? parts.filter(Boolean).join(' ');
    this.#limiter = scope.limiter(this.name, fixed?.quota ?? PLACEHOLDER_QUOTA, { onUnavailable });
    if (typeof cost !== 'function') checkCost(wholeNumber('cost', cost), this.#quotaSet?.quotas ?? []);
  }

  matches(method: string, segments: PathSegments): boolean {
    const methods = this.#methods;
    if (methods && !methods.includes(method) && !(method === 'HEAD' && methods.includes('GET'))) return false;
    return this.#patterns?.some((pattern) => pattern.matches(segments)) ?? true;
  }

  async keyOf(context: RequestContext<Request>): Promise<string | undefined> {
    const { key = 'ip', hash = true } = this.#rule;
    if (key === 'ip') return context.addressKey;
    const found: unknown =
      typeof key === 'function'
        ? await key(context.request, context.addressKey)
        : headerKey(this.#keyName, context.header(this.#keyName));
    if (found === undefined || found === null || found === '') return undefined;
    if (typeof found !== 'string' && typeof found !== 'number') {
      throw badArgument(`the key of a rule must be a string or a number, not ${describeValue(found)}`);
    }
    return hash ? hashKey(String(found)) : String(found);
  }

  /** Returns undefined if the request has no limit. */
  async chargeOf({ request, ip }: RequestContext<Request>, key: string): Promise<Charge | undefined> {
    const rule = this.#rule;
    const quota = typeof rule.quota === 'function' ? await rule.quota(request, ip) : rule.quota;
    if (quota === null) return undefined;
    const cost = typeof rule.cost === 'function' ? await rule.cost(request, ip) : rule.cost;
    const options = { cost, quota: this.#quotaSet === undefined ? quota : undefined };
    return {
      name: this.name,
      limiter: this.#limiter,
      key,
      quotaSet: this.#quotaSet ?? resolveQuotas(quota),
      options,
    };
  }
}
