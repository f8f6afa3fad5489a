import { badArgument, messageOf } from '../../../../protocol/errors.js';
import { wholeNumber } from '../../../../protocol/integer.js';
import { checkBoolean, checkFunction, checkOptions } from '../../../../protocol/options.js';
import { describeValue, quote } from '../../../../protocol/quote.js';
import { checkCost } from '../../../../protocol/rules/limit/quota.js';
import type { Charge, Eventually } from '../limit/backend.js';
import { BoundedCache } from '../limit/bounded-cache.js';
import type { Limiter } from '../limit/limiter.js';
import { type LimiterSettings, type Quota, SETTING_NAMES, settingsIn } from '../limit/options.js';
import type { LimitResult } from '../limit/result.js';
import { guardListener } from '../transport/listeners.js';
import type { ClientAddress } from './client-addresses.js';
import type { IncomingRequest } from './incoming-request.js';
import { hashKey, headerKey } from '../../../../protocol/rules/limit/key-forms.js';
import type { Rule, ScopeShape } from './options.js';
import { type PathSegments, RoutePattern } from './paths.js';
import { noteDefaultName } from './shared-names.js';
import { Tier } from './tier.js';
import { whenReady } from './when-ready.js';

const FIELDS = [
  'name',
  'method',
  'path',
  'priority',
  'always',
  'key',
  'hash',
  'requireKey',
  'quota',
  'cost',
  'count',
  'isFailure',
  ...SETTING_NAMES,
];
/** A limiter needs a quota, but each of a rule's charges brings its own. */
const PLACEHOLDER_QUOTA = { limit: 1, per: 1 };
/** Refusals for a missing key are counted under this key. */
const NO_KEY = '(no key)';

/** The take that one rule makes for one request. */
export interface RuleCharge<Request> {
  readonly rule: CompiledRule<Request>;
  readonly charge: Charge;
  readonly tier: Tier | undefined;
  /** Set if the rule refuses the request whatever the key has used. */
  readonly reason: 'cost' | 'key' | undefined;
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

function keyText(found: unknown): string {
  if (found === undefined || found === null) return '';
  if (typeof found === 'string' || typeof found === 'number') return String(found);
  throw badArgument(`the key of a rule must be a string or a number, not ${describeValue(found)}`);
}

function checkCount(count: unknown): void {
  if (count === undefined || count === 'all' || count === 'failures' || count === 'successes') return;
  throw badArgument(`count must be one of all, failures, successes, not ${describeValue(count)}`);
}

/** A validated rule, with its path patterns and its limiter. */
export class CompiledRule<Request> {
  readonly name: string;
  readonly priority: number;
  readonly always: boolean;
  readonly requiresKey: boolean;
  readonly count: NonNullable<Rule<Request>['count']>;
  readonly limiter: Limiter;
  readonly #rule: Rule<Request>;
  readonly #methods: readonly string[] | undefined;
  readonly #patterns: readonly RoutePattern[] | undefined;
  readonly #keyName: string;
  /** Undefined unless the quota is fixed. */
  readonly #tier: Tier | undefined;
  #lastOverride: { quota: LimitResult['override']; tier: Tier } | undefined = undefined;
  /** By key. It is set if every request with one key makes the same charge. */
  readonly #charges: BoundedCache<RuleCharge<Request>> | undefined;

  constructor(scope: ScopeShape, rule: Rule<Request>, defaults: LimiterSettings) {
    checkOptions(rule ?? null, FIELDS);
    const { quota, cost = 1, priority = 0, key = 'ip', requireKey = false, count = 'all', isFailure } = rule;
    if (!Number.isFinite(priority))
      throw badArgument(`priority must be a number, not ${describeValue(priority)}`);
    checkCount(count);
    if (isFailure !== undefined) checkFunction('isFailure', isFailure);
    if (isFailure !== undefined && count === 'all')
      throw badArgument(`isFailure needs count: 'failures' or 'successes'`);
    const paths = listOf('path', rule.path);
    this.#rule = rule;
    this.#methods = listOf('method', rule.method)?.map(checkMethod);
    this.#patterns = paths?.map((path) => new RoutePattern(path));
    this.#keyName = keyName(key);
    this.count = count;
    this.priority = priority;
    this.always = rule.always === true;
    this.requiresKey = checkBoolean('requireKey', requireKey);
    const tier = (this.#tier =
      quota === null || typeof quota === 'function' ? undefined : new Tier(this, quota));
    // The default name includes the quota, so that a rule does not share an allowance with a similar rule in
    // another middleware.
    const parts = [
      this.#methods?.join('|'),
      paths?.join('|'),
      tier?.text,
      count !== 'all' && count,
      'by',
      this.#keyName,
    ];
    this.#charges = tier && typeof cost !== 'function' && count === 'all' ? new BoundedCache() : undefined;
    this.name = rule.name ?? parts.filter(Boolean).join(' ');
    this.limiter = scope.limiter(this.name, PLACEHOLDER_QUOTA, settingsIn(rule, defaults));
    if (typeof cost !== 'function') checkCost(wholeNumber('cost', cost), tier?.maxCost ? tier.quotas : []);
  }

  get isShadow(): boolean {
    return this.limiter.config.isShadow;
  }

  warnIfShared(): void {
    if (this.#rule.name !== undefined || this.#rule.quota === null) return;
    const warning = `two middlewares have an unnamed rule ${quote(this.name)}, so they share one allowance`;
    noteDefaultName(
      this.limiter,
      this.name,
      `${warning}; name the rules apart, or alike if they should share`,
    );
  }

  matches({ method, mountPath }: IncomingRequest<Request>, segments: PathSegments): boolean {
    const methods = this.#methods;
    if (methods && !methods.includes(method) && !(method === 'HEAD' && methods.includes('GET'))) return false;
    if (this.#patterns === undefined) return true;
    // A mount cannot be told from a rewritten path, such as one without its language, so both readings match.
    return this.#patterns.some(
      (pattern) =>
        pattern.matches(segments) ||
        (mountPath !== undefined && pattern.matches([...mountPath, ...segments])),
    );
  }

  /** Returns the key before it is hashed, or an empty string if the request has none. */
  keyOf(incoming: IncomingRequest<Request>, client: ClientAddress): Eventually<string> {
    const { key = 'ip' } = this.#rule;
    if (key === 'ip') return client.ip === undefined && this.requiresKey ? '' : client.key;
    if (typeof key !== 'function') return keyText(headerKey(this.#keyName, incoming.header(this.#keyName)));
    return whenReady(key(incoming.request, client.key), keyText);
  }

  /** Returns null if the request has no limit. */
  chargeOf(request: Request, { ip }: ClientAddress, key: string): Eventually<RuleCharge<Request> | null> {
    if (key === '')
      return { rule: this, charge: this.limiter.chargeOf(NO_KEY, undefined), tier: undefined, reason: 'key' };
    const { quota, cost } = this.#rule;
    if (this.#charges !== undefined)
      return (
        this.#charges.get(key) ??
        this.#charges.set(key, this.#charge(key, this.#tier!, cost as number | undefined))
      );
    return whenReady(
      typeof quota === 'function' ? quota(request, ip) : quota,
      (given: Quota | readonly Quota[] | null) => {
        if (given === null) return null;
        const tier = this.#tier ?? this.#tierOf(given);
        return whenReady(typeof cost === 'function' ? cost(request, ip) : cost, (amount) =>
          this.#charge(key, tier, amount),
        );
      },
    );
  }

  /** Returns the tier that the headers show while an override decides. */
  tierOfOverride(quota: NonNullable<LimitResult['override']>): Tier {
    if (this.#lastOverride?.quota === quota) return this.#lastOverride.tier;
    const { limit, perMs: per, burst, algorithm } = quota;
    const tier = new Tier(this, { limit, per, algorithm, burst: algorithm === 'gcra' ? burst : undefined });
    this.#lastOverride = { quota, tier };
    return tier;
  }

  /** Gives a request's charge back if its response is of the kind that the rule does not count. */
  readonly settle = guardListener(
    'isFailure',
    (charge: Charge, taken: LimitResult, status: number, request: Request) => {
      if (charge.receipt === undefined || charge.receipt.isVoid) return undefined;
      const { count, isFailure } = this.#rule;
      return whenReady(isFailure ? isFailure(status, request) : status >= 400, (hasFailed) => {
        if (Boolean(hasFailed) !== (count === 'failures')) this.limiter.backend.undo(charge, taken);
      });
    },
  );

  #tierOf(given: Quota | readonly Quota[]): Tier {
    try {
      return new Tier(this, given);
    } catch (error) {
      throw badArgument(`the quota function of the rule ${quote(this.name)}: ${messageOf(error)}`);
    }
  }

  #charge(key: string, tier: Tier, cost = 1): RuleCharge<Request> {
    const canFit = tier.maxCost > 0 && !(typeof cost === 'number' && cost > tier.maxCost);
    const charge = {
      config: this.limiter.config,
      key: this.limiter.entryKey(
        (this.#rule.key ?? 'ip') !== 'ip' && (this.#rule.hash ?? true) ? hashKey(key) : key,
      ),
      quotaSet: tier.quotaSet,
      cost: canFit ? wholeNumber('cost', cost) : 0,
      prefixedKey: undefined,
      id: undefined,
      receipt: this.count === 'all' ? undefined : {},
    };
    return { rule: this, charge, tier, reason: canFit ? undefined : 'cost' };
  }
}
