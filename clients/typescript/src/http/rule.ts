import { badArgument } from '../../../../protocol/errors.js';
import { wholeNumber } from '../../../../protocol/integer.js';
import { checkOptions } from '../../../../protocol/options.js';
import { describeValue } from '../../../../protocol/quote.js';
import { checkCost } from '../../../../protocol/rules/limit/quota.js';
import type { Limiter } from '../limit/limiter.js';
import { type LimiterSettings, type Plan, planOf, type TakeOptions } from '../limit/options.js';
import { hashKey, headerKey } from './keys.js';
import type { Rule, ScopeShape } from './options.js';
import { Pattern, type Reading } from './paths.js';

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
/** Stands in for a quota that each request brings. */
const PER_REQUEST = { limit: 1, per: 1 };

/** A request, as the rules see it. */
export interface Caller<Request> {
  readonly request: Request;
  readonly ip: string | undefined;
  /** The key of its address. */
  readonly subscriber: string;
  header(name: string): string | undefined;
}

/** What one rule asks of one request. */
export interface Charge {
  readonly name: string;
  readonly limiter: Limiter;
  readonly key: string;
  readonly plan: Plan;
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

/** A rule that has been checked. */
export class Matcher<Request> {
  readonly name: string;
  readonly priority: number;
  readonly always: boolean;
  readonly #rule: Rule<Request>;
  readonly #methods: readonly string[] | undefined;
  readonly #patterns: readonly Pattern[] | undefined;
  readonly #keyName: string;
  readonly #plan: Plan | undefined;
  readonly #limiter: Limiter;

  constructor(scope: ScopeShape, rule: Rule<Request>, defaults: LimiterSettings) {
    checkOptions(rule ?? null, FIELDS);
    const { quota, cost = 1, priority = 0, key = 'ip', onUnavailable = defaults.onUnavailable } = rule;
    if (!Number.isFinite(priority))
      throw badArgument(`priority must be a number, not ${describeValue(priority)}`);
    const paths = listOf('path', rule.path);
    this.#rule = rule;
    this.#methods = listOf('method', rule.method)?.map(checkMethod);
    this.#patterns = paths?.map((path) => new Pattern(path));
    this.#keyName = keyName(key);
    this.priority = priority;
    this.always = rule.always === true;
    const fixed = quota === null || typeof quota === 'function' ? undefined : { quota, plan: planOf(quota) };
    this.#plan = fixed?.plan;
    // With its quota in the name, a rule does not share an allowance with a like one of another middleware.
    const parts = [this.#methods?.join('|'), paths?.join('|'), fixed?.plan.wire, 'by', this.#keyName];
    this.name = rule.name ?? parts.filter(Boolean).join(' ');
    this.#limiter = scope.limiter(this.name, fixed?.quota ?? PER_REQUEST, { onUnavailable });
    if (typeof cost !== 'function') checkCost(wholeNumber('cost', cost), this.#plan?.quotas ?? []);
  }

  matches(method: string, reading: Reading): boolean {
    const methods = this.#methods;
    if (methods && !methods.includes(method) && !(method === 'HEAD' && methods.includes('GET'))) return false;
    return this.#patterns?.some((pattern) => pattern.matches(reading)) ?? true;
  }

  async keyOf(caller: Caller<Request>): Promise<string | undefined> {
    const { key = 'ip', hash = true } = this.#rule;
    if (key === 'ip') return caller.subscriber;
    const found: unknown =
      typeof key === 'function'
        ? await key(caller.request, caller.subscriber)
        : headerKey(this.#keyName, caller.header(this.#keyName));
    if (found === undefined || found === null || found === '') return undefined;
    if (typeof found !== 'string' && typeof found !== 'number') {
      throw badArgument(`the key of a rule must be a string or a number, not ${describeValue(found)}`);
    }
    return hash ? hashKey(String(found)) : String(found);
  }

  /** Gives nothing if the request has no limit. */
  async chargeOf({ request, ip }: Caller<Request>, key: string): Promise<Charge | undefined> {
    const rule = this.#rule;
    const quota = typeof rule.quota === 'function' ? await rule.quota(request, ip) : rule.quota;
    if (quota === null) return undefined;
    const cost = typeof rule.cost === 'function' ? await rule.cost(request, ip) : rule.cost;
    const options = { cost, quota: this.#plan === undefined ? quota : undefined };
    return { name: this.name, limiter: this.#limiter, key, plan: this.#plan ?? planOf(quota), options };
  }
}
