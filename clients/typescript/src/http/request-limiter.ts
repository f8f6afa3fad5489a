import { badArgument } from '../../../../protocol/errors.js';
import { wholeNumber } from '../../../../protocol/integer.js';
import { checkFunction, checkOptions } from '../../../../protocol/options.js';
import { describeValue, quote } from '../../../../protocol/quote.js';
import { addressKeyOf, IpRanges, TrustedProxies } from './addresses.js';
import { type Charge, CompiledRule, type RequestContext } from './compiled-rule.js';
import { type ChargeResult, limitHeaders, seconds, tightestOf } from './headers.js';
import type { LimitOptions, RequestFunction, ScopeShape } from './options.js';
import { interpretationsOf, type PathSegments } from './paths.js';

const OPTIONS = [
  'rules',
  'allow',
  'trustedProxies',
  'forwardedHeader',
  'ipv6Subnet',
  'headers',
  'refusal',
  'onUnavailable',
];
/**
 * All requests whose address is unknown share this key, so a client cannot avoid a limit by disconnecting
 * early.
 */
const NO_ADDRESS = 'unknown';

/** A request, in a form that does not depend on the framework. */
export interface IncomingRequest<Request> {
  readonly request: Request;
  readonly method: string;
  /** The paths that the framework may route the request by. There is nearly always just one. */
  readonly paths: readonly string[];
  /** The socket's remote address. */
  readonly peer: string | undefined;
  readonly header: (lowerCaseName: string) => string | undefined;
}

export interface RequestDecision {
  readonly headers: Readonly<Record<string, string>>;
  /** The response to send. It is absent if the request is allowed. */
  readonly refusal?: { readonly status: number; readonly body: string };
}

const UNLIMITED: RequestDecision = { headers: {} };

function checkList<Item>(name: string, given: readonly Item[]): readonly Item[] {
  if (Array.isArray(given)) return given as readonly Item[];
  throw badArgument(`${name} must be an array, not ${describeValue(given)}`);
}

/** Applies the rules to requests. The middleware of every framework is built on it. */
export class RequestLimiter<Request> {
  readonly #options: LimitOptions<Request>;
  /** They are sorted with the highest priority first. */
  readonly #rules: CompiledRule<Request>[];
  readonly #proxies: TrustedProxies;
  readonly #allowedRanges: IpRanges;
  readonly #allowPredicates: RequestFunction<Request, boolean>[];
  readonly #ipv6Subnet: number;

  constructor(scope: ScopeShape, options: LimitOptions<Request>) {
    if (typeof (scope as Partial<ScopeShape> | undefined)?.limiter !== 'function') {
      throw badArgument(`the first argument must be a scope, such as sider.scope('shop')`);
    }
    checkOptions(options ?? null, OPTIONS);
    const {
      rules,
      allow = [],
      trustedProxies = [],
      forwardedHeader = 'x-forwarded-for',
      ipv6Subnet = 56,
    } = options;
    if (options.refusal !== undefined) checkFunction('refusal', options.refusal);
    this.#options = options;
    this.#rules = checkList('rules', rules).map((rule) => new CompiledRule(scope, rule, options));
    for (const [index, { name }] of this.#rules.entries()) {
      if (rules[index]!.name !== undefined || this.#rules.findIndex((other) => other.name === name) === index)
        continue;
      throw badArgument(`two rules would be named ${quote(name)}; give each a name`);
    }
    this.#rules.sort((a, b) => b.priority - a.priority);
    this.#proxies = new TrustedProxies(checkList('trustedProxies', trustedProxies), forwardedHeader);
    this.#allowPredicates = checkList('allow', allow).filter((item) => typeof item === 'function');
    this.#allowedRanges = new IpRanges(
      'allow',
      allow.filter((item) => typeof item !== 'function'),
    );
    this.#ipv6Subnet = wholeNumber('ipv6Subnet', ipv6Subnet, 1, 128);
  }

  /** Rejects only if one of the user's functions throws or returns an invalid value. */
  async decide({ request, method, paths, peer, header }: IncomingRequest<Request>): Promise<RequestDecision> {
    const address = this.#proxies.clientOf(peer, header(this.#proxies.header));
    if (this.#allowedRanges.has(address)) return UNLIMITED;
    const ip = address?.toString();
    for (const isAllowed of this.#allowPredicates) if (await isAllowed(request, ip)) return UNLIMITED;
    const addressKey = address === undefined ? NO_ADDRESS : addressKeyOf(address, this.#ipv6Subnet);
    const charges = await this.#chargesOf(
      { request, ip, addressKey, header },
      method.toUpperCase(),
      paths.flatMap(interpretationsOf),
    );
    if (charges.length === 0) return UNLIMITED;
    const outcomes = await chargeAll(charges);
    const headers = this.#options.headers === false ? {} : limitHeaders(outcomes, Date.now());
    const tightest = tightestOf(outcomes);
    return tightest.result.allowed ? { headers } : this.#refuse(tightest, request, headers);
  }

  async #chargesOf(
    context: RequestContext<Request>,
    method: string,
    paths: readonly PathSegments[],
  ): Promise<Charge[]> {
    const keys = new Map<CompiledRule<Request>, string | undefined>();
    for (const segments of paths) {
      let topPriority = -Infinity;
      for (const rule of this.#rules) {
        if ((rule.priority < topPriority && !rule.always) || !rule.matches(method, segments)) continue;
        if (!keys.has(rule)) keys.set(rule, await rule.keyOf(context));
        if (keys.get(rule) !== undefined && !rule.always) topPriority = rule.priority;
      }
    }
    const charges: Charge[] = [];
    for (const [rule, key] of keys) {
      const charge = key === undefined ? undefined : await rule.chargeOf(context, key);
      // Rules with the same name share an allowance, and a request is charged to it only once.
      if (charge && !charges.some((other) => other.name === charge.name && other.key === key))
        charges.push(charge);
    }
    return charges;
  }

  async #refuse(
    { charge, result }: ChargeResult,
    request: Request,
    headers: RequestDecision['headers'],
  ): Promise<RequestDecision> {
    const retryAfter = seconds(result.retryAfterMs);
    const custom = await this.#options.refusal?.({ ...result, rule: charge.name }, request);
    const { status = 429, body = `Too many requests. Try again in ${retryAfter}s.\n` } = custom ?? {};
    const isText = typeof body === 'string';
    const type = `${isText ? 'text/plain' : 'application/json'}; charset=utf-8`;
    return {
      headers: { 'Content-Type': type, 'Retry-After': `${retryAfter}`, ...headers, ...custom?.headers },
      refusal: { status, body: isText ? body : JSON.stringify(body) },
    };
  }
}

/**
 * Applies all the charges or none. Each rule is a separate entry on the server, so with several rules it
 * peeks at all of them first. A refund is then needed only if another request takes in between.
 */
async function chargeAll(charges: readonly Charge[]): Promise<ChargeResult[]> {
  const each = (operation: 'peek' | 'take' | 'refund', some: readonly Charge[]): Promise<ChargeResult[]> =>
    Promise.all(
      some.map(async (charge) => ({
        charge,
        result: await charge.limiter[operation](charge.key, charge.options),
      })),
    );
  const isAllowed = ({ result }: ChargeResult): boolean => result.allowed;
  const peeked = charges.length > 1 ? await each('peek', charges) : [];
  if (!peeked.every(isAllowed)) return peeked;
  const taken = await each('take', charges);
  if (!taken.every(isAllowed))
    await each(
      'refund',
      taken.filter(isAllowed).map(({ charge }) => charge),
    );
  return taken;
}
