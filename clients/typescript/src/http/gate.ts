import { badArgument } from '../../../../protocol/errors.js';
import { wholeNumber } from '../../../../protocol/integer.js';
import { checkFunction, checkOptions } from '../../../../protocol/options.js';
import { describeValue, quote } from '../../../../protocol/quote.js';
import { Networks, Proxies, subscriberOf } from './addresses.js';
import { limitHeaders, type Outcome, seconds, tightestOf } from './headers.js';
import type { LimitOptions, OfRequest, ScopeShape } from './options.js';
import { type Reading, readingsOf } from './paths.js';
import { type Caller, type Charge, Matcher } from './rule.js';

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
/** The key of every request whose address is gone, so that hanging up early escapes no limit. */
const NO_ADDRESS = 'unknown';

/** A request of any framework. */
export interface Incoming<Request> {
  readonly request: Request;
  readonly method: string;
  /** Nearly always one. */
  readonly paths: readonly string[];
  /** The address of the socket's other end. */
  readonly peer: string | undefined;
  readonly header: (lowerCaseName: string) => string | undefined;
}

export interface Decision {
  readonly headers: Readonly<Record<string, string>>;
  /** Absent if the request may go on. */
  readonly refusal?: { readonly status: number; readonly body: string };
}

const UNLIMITED: Decision = { headers: {} };

function checkList<Item>(name: string, given: readonly Item[]): readonly Item[] {
  if (Array.isArray(given)) return given as readonly Item[];
  throw badArgument(`${name} must be an array, not ${describeValue(given)}`);
}

/** Decides on requests, whichever framework they come through. */
export class Gate<Request> {
  readonly #options: LimitOptions<Request>;
  /** Highest priority first. */
  readonly #matchers: Matcher<Request>[];
  readonly #proxies: Proxies;
  readonly #allowedNetworks: Networks;
  readonly #allowedIf: OfRequest<Request, boolean>[];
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
    this.#matchers = checkList('rules', rules).map((rule) => new Matcher(scope, rule, options));
    for (const [index, { name }] of this.#matchers.entries()) {
      if (
        rules[index]!.name !== undefined ||
        this.#matchers.findIndex((other) => other.name === name) === index
      )
        continue;
      throw badArgument(`two rules would be named ${quote(name)}; give each a name`);
    }
    this.#matchers.sort((a, b) => b.priority - a.priority);
    this.#proxies = new Proxies(checkList('trustedProxies', trustedProxies), forwardedHeader);
    this.#allowedIf = checkList('allow', allow).filter((item) => typeof item === 'function');
    this.#allowedNetworks = new Networks(
      'allow',
      allow.filter((item) => typeof item !== 'function'),
    );
    this.#ipv6Subnet = wholeNumber('ipv6Subnet', ipv6Subnet, 1, 128);
  }

  /** Rejects only if a function of the user's throws, or gives something wrong. */
  async decide({ request, method, paths, peer, header }: Incoming<Request>): Promise<Decision> {
    const address = this.#proxies.clientOf(peer, header(this.#proxies.header));
    if (this.#allowedNetworks.has(address)) return UNLIMITED;
    const ip = address?.toString();
    for (const isAllowed of this.#allowedIf) if (await isAllowed(request, ip)) return UNLIMITED;
    const subscriber = address === undefined ? NO_ADDRESS : subscriberOf(address, this.#ipv6Subnet);
    const charges = await this.#chargesOf(
      { request, ip, subscriber, header },
      method.toUpperCase(),
      paths.flatMap(readingsOf),
    );
    if (charges.length === 0) return UNLIMITED;
    const outcomes = await chargeAll(charges);
    const headers = this.#options.headers === false ? {} : limitHeaders(outcomes, Date.now());
    const tightest = tightestOf(outcomes);
    return tightest.result.allowed ? { headers } : this.#refuse(tightest, request, headers);
  }

  async #chargesOf(caller: Caller<Request>, method: string, readings: readonly Reading[]): Promise<Charge[]> {
    const keys = new Map<Matcher<Request>, string | undefined>();
    for (const reading of readings) {
      let topPriority = -Infinity;
      for (const matcher of this.#matchers) {
        if ((matcher.priority < topPriority && !matcher.always) || !matcher.matches(method, reading))
          continue;
        if (!keys.has(matcher)) keys.set(matcher, await matcher.keyOf(caller));
        if (keys.get(matcher) !== undefined && !matcher.always) topPriority = matcher.priority;
      }
    }
    const charges: Charge[] = [];
    for (const [matcher, key] of keys) {
      const charge = key === undefined ? undefined : await matcher.chargeOf(caller, key);
      // Rules of one name share an allowance, and a request is charged to it once.
      if (charge && !charges.some((other) => other.name === charge.name && other.key === key))
        charges.push(charge);
    }
    return charges;
  }

  async #refuse(
    { charge, result }: Outcome,
    request: Request,
    headers: Decision['headers'],
  ): Promise<Decision> {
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

/** Charges all or none. Rules are apart on the server, so several are asked first, and refunded only after a race. */
async function chargeAll(charges: readonly Charge[]): Promise<Outcome[]> {
  const each = (verb: 'peek' | 'take' | 'refund', some: readonly Charge[]): Promise<Outcome[]> =>
    Promise.all(
      some.map(async (charge) => ({
        charge,
        result: await charge.limiter[verb](charge.key, charge.options),
      })),
    );
  const isAllowed = ({ result }: Outcome): boolean => result.allowed;
  const asked = charges.length > 1 ? await each('peek', charges) : [];
  if (!asked.every(isAllowed)) return asked;
  const taken = await each('take', charges);
  if (!taken.every(isAllowed))
    await each(
      'refund',
      taken.filter(isAllowed).map(({ charge }) => charge),
    );
  return taken;
}
