import { badArgument } from '../../../../protocol/errors.js';
import { checkBoolean, checkFunction, checkOptions } from '../../../../protocol/options.js';
import { describeValue } from '../../../../protocol/quote.js';
import type { Eventually, LimitBackend } from '../limit/backend.js';
import { SETTING_NAMES } from '../limit/options.js';
import type { LimitResult } from '../limit/result.js';
import { allowAnyway, takeAllWithShadows } from '../limit/shadow.js';
import { isPending } from '../transport/is-pending.js';
import { guardListener } from '../transport/listeners.js';
import { type ClientAddress, ClientAddresses } from './client-addresses.js';
import type { RuleCharge } from './compiled-rule.js';
import { attachOutcomes, decisionOf, type Outcome, type RateLimitDecision } from './decision.js';
import { type HeaderAccess, headerName, setLimitHeaders } from './headers.js';
import { type IncomingRequest, isPreflight } from './incoming-request.js';
import type { LimitOptions, RequestFunction, ScopeShape } from './options.js';
import { refusalOf, type RefusalResponse } from './refusal.js';
import { RuleSet } from './rule-set.js';
import { whenReady } from './when-ready.js';

const OPTIONS = [
  'rules',
  'allow',
  'allowPreflight',
  'trustedProxies',
  'forwardedHeader',
  'ipv6Subnet',
  'headers',
  'refusal',
  'onDecision',
  ...SETTING_NAMES,
];

export interface RequestDecision {
  readonly outcomes: readonly Outcome[];
  /** The response to send. It is undefined if the request is allowed. */
  readonly refusal: RefusalResponse | undefined;
  /** Set if a rule has `count`. Call it with the status of the response, unless the caller hangs up first. */
  readonly onResponse: ((status: number) => void) | undefined;
}

const UNLIMITED: RequestDecision = { outcomes: [], refusal: undefined, onResponse: undefined };

function checkList<Item>(name: string, given: readonly Item[]): readonly Item[] {
  if (Array.isArray(given)) return given as readonly Item[];
  throw badArgument(`${name} must be an array, not ${describeValue(given)}`);
}

/** Applies the rules to requests. The middleware of every framework is built on it. */
export class RequestLimiter<Request extends object> {
  readonly #options: LimitOptions<Request>;
  readonly #rules: RuleSet<Request>;
  readonly #addresses: ClientAddresses;
  readonly #allowPredicates: RequestFunction<Request, boolean>[];
  readonly #allowsPreflight: boolean;
  readonly #onDecision: ((decision: RateLimitDecision, request: Request) => void) | undefined;

  constructor(scope: ScopeShape, options: LimitOptions<Request>) {
    if (typeof (scope as Partial<ScopeShape> | undefined)?.limiter !== 'function') {
      throw badArgument(
        `the first argument must be a scope, such as sider.scope('shop'), or createLimiters()`,
      );
    }
    checkOptions(options ?? null, OPTIONS);
    const { rules, allow = [], allowPreflight = false, refusal, onDecision } = options;
    const { trustedProxies = [], forwardedHeader = 'x-forwarded-for', ipv6Subnet = 56 } = options;
    if (refusal !== undefined) checkFunction('refusal', refusal);
    if (onDecision !== undefined) checkFunction('onDecision', onDecision);
    this.#options = options;
    this.#onDecision = onDecision && guardListener('onDecision', onDecision);
    this.#allowsPreflight = checkBoolean('allowPreflight', allowPreflight);
    this.#allowPredicates = checkList('allow', allow).filter((item) => typeof item === 'function');
    this.#addresses = new ClientAddresses({
      allowed: allow.filter((item) => typeof item !== 'function'),
      trustedProxies: checkList('trustedProxies', trustedProxies),
      forwardedHeader,
      ipv6Subnet,
    });
    this.#rules = new RuleSet(scope, checkList('rules', rules), options);
  }

  /**
   * Throws or rejects only if one of the user's functions throws or returns an invalid value. It runs for every request,
   * so it makes no promise unless something has to be waited for.
   */
  decide(incoming: IncomingRequest<Request>): Eventually<RequestDecision> {
    const client = this.#addresses.clientOf(incoming);
    if (client.isAllowListed || (this.#allowsPreflight && isPreflight(incoming))) return UNLIMITED;
    return this.#decideUnlessAllowed(incoming, client, 0);
  }

  setHeaders<Response>(
    response: Response,
    access: HeaderAccess<Response>,
    { outcomes, refusal }: RequestDecision,
  ): void {
    if (outcomes.length > 0 && this.#options.headers !== false) setLimitHeaders(response, access, outcomes);
    if (refusal !== undefined)
      for (const [name, value] of Object.entries(refusal.headers))
        access.set(response, headerName(name), value);
  }

  #decideUnlessAllowed(
    incoming: IncomingRequest<Request>,
    client: ClientAddress,
    next: number,
  ): Eventually<RequestDecision> {
    if (next < this.#allowPredicates.length) {
      return whenReady(this.#allowPredicates[next]!(incoming.request, client.ip), (isAllowed) =>
        isAllowed ? UNLIMITED : this.#decideUnlessAllowed(incoming, client, next + 1),
      );
    }
    const found = this.#rules.chargesOf(incoming, client);
    const { request } = incoming;
    return isPending(found)
      ? found.then((charges) => this.#take(charges, request))
      : this.#take(found, request);
  }

  #take(charges: readonly RuleCharge<Request>[], request: Request): Eventually<RequestDecision> {
    if (charges.length === 0) return UNLIMITED;
    const taken = takeAll(charges);
    return isPending(taken)
      ? taken.then((results) => this.#conclude(charges, results, request))
      : this.#conclude(charges, taken, request);
  }

  #conclude(
    charges: readonly RuleCharge<Request>[],
    results: readonly (LimitResult | undefined)[],
    request: Request,
  ): Eventually<RequestDecision> {
    const outcomes: Outcome[] = [];
    let isAllowed = true;
    for (let at = 0; at < charges.length; at++) {
      const { rule, tier, reason } = charges[at]!;
      const result = results[at];
      if (result === undefined) continue;
      const shownTier = result.override === undefined ? tier : rule.tierOfOverride(result.override);
      outcomes.push({ rule: rule.name, tier: shownTier, result, reason, isShadow: rule.isShadow });
      isAllowed &&= result.allowed;
    }
    attachOutcomes(request, outcomes);
    this.#onDecision?.(decisionOf(outcomes), request);
    if (isAllowed)
      return { outcomes, refusal: undefined, onResponse: responseHandlerOf(charges, outcomes, request) };
    const decision = decisionOf(outcomes);
    return whenReady(this.#options.refusal?.(decision, request), (custom) => ({
      outcomes,
      refusal: refusalOf(decision, custom),
      onResponse: undefined,
    }));
  }
}

function refuseOutright<Request>(
  backend: LimitBackend,
  { rule, charge, tier }: RuleCharge<Request>,
): LimitResult {
  backend.countRefusal(charge);
  const quotaIndex = tier?.quotas.findIndex(({ burst }) => burst === tier.maxCost) ?? 0;
  const result = {
    allowed: false,
    remaining: 0,
    retryAfterMs: Infinity,
    resetAfterMs: 0,
    quotaIndex,
    degraded: false,
  };
  if (charge.receipt !== undefined) charge.receipt.isVoid = true;
  return rule.isShadow ? allowAnyway(result) : result;
}

/** If an enforced rule refuses whatever its state, only such rules have a result, and nothing is charged. */
function takeAll<Request>(charges: readonly RuleCharge<Request>[]): Eventually<(LimitResult | undefined)[]> {
  const { backend } = charges[0]!.rule.limiter;
  if (charges.every(({ reason }) => reason === undefined))
    return takeAllWithShadows(
      backend,
      charges.map(({ charge }) => charge),
    );
  const outright = charges.map((each) =>
    each.reason === undefined ? undefined : refuseOutright(backend, each),
  );
  const rest = charges.flatMap(({ charge, reason }) => (reason === undefined ? [charge] : []));
  if (rest.length === 0 || outright.some((result) => result?.allowed === false)) return outright;
  return whenReady(takeAllWithShadows(backend, rest), (results) =>
    outright.map((result) => result ?? results.shift()),
  );
}

function responseHandlerOf<Request>(
  charges: readonly RuleCharge<Request>[],
  outcomes: readonly Outcome[],
  request: Request,
): RequestDecision['onResponse'] {
  if (charges.every(({ charge }) => charge.receipt === undefined)) return undefined;
  return (status) =>
    charges.forEach(({ rule, charge }, at) => rule.settle(charge, outcomes[at]!.result, status, request));
}
