import { badArgument } from '../../../../protocol/errors.js';
import { checkBoolean, checkFunction, checkOptions } from '../../../../protocol/options.js';
import { describeValue, quote } from '../../../../protocol/quote.js';
import { SETTING_NAMES } from '../limit/options.js';
import type { LimitResult } from '../limit/result.js';
import { guardListener } from '../transport/warnings.js';
import { type ClientAddress, ClientAddresses } from './client-addresses.js';
import { CompiledRule, type RuleCharge } from './compiled-rule.js';
import { attachOutcomes, decisionOf, type Outcome, type RateLimitDecision } from './decision.js';
import { type HeaderAccess, setLimitHeaders } from './headers.js';
import { type IncomingRequest, isPreflight } from './incoming-request.js';
import type { LimitOptions, RequestFunction, ScopeShape } from './options.js';
import { interpretationsOf, type PathSegments } from './paths.js';
import { type RefusalResponse, refusalOf } from './refusal.js';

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
const ANY_PATH: readonly PathSegments[] = [[]];

function checkList<Item>(name: string, given: readonly Item[]): readonly Item[] {
  if (Array.isArray(given)) return given as readonly Item[];
  throw badArgument(`${name} must be an array, not ${describeValue(given)}`);
}

/** Applies the rules to requests. The middleware of every framework is built on it. */
export class RequestLimiter<Request extends object> {
  readonly #options: LimitOptions<Request>;
  /** They are sorted with the highest priority first. */
  readonly #rules: CompiledRule<Request>[];
  readonly #needsPath: boolean;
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
    this.#rules = checkList('rules', rules).map((rule) => new CompiledRule(scope, rule, options));
    for (const [index, { name }] of this.#rules.entries()) {
      if (rules[index]!.name !== undefined || this.#rules.findIndex((other) => other.name === name) === index)
        continue;
      throw badArgument(`two rules would be named ${quote(name)}; give each a name`);
    }
    for (const rule of this.#rules) rule.warnIfShared();
    this.#rules.sort((a, b) => b.priority - a.priority);
    this.#needsPath = rules.some(({ path }) => path !== undefined);
  }

  /**
   * Rejects only if one of the user's functions throws or returns an invalid value. It runs for every request, so it
   * awaits only what is a promise.
   */
  async decide(incoming: IncomingRequest<Request>): Promise<RequestDecision> {
    const { request } = incoming;
    const client = this.#addresses.clientOf(incoming);
    if (client.isAllowListed || (this.#allowsPreflight && isPreflight(incoming))) return UNLIMITED;
    for (const isAllowed of this.#allowPredicates) if (await isAllowed(request, client.ip)) return UNLIMITED;

    const found = this.#chargesOf(incoming, client);
    const charges = found instanceof Promise ? await found : found;
    if (charges.length === 0) return UNLIMITED;
    const taken = takeAll(charges);
    const results = taken instanceof Promise ? await taken : taken;
    const outcomes: Outcome[] = [];
    let isAllowed = true;
    for (let at = 0; at < charges.length; at++) {
      const [{ rule, tier, reason }, result] = [charges[at]!, results[at]];
      if (result === undefined) continue;
      outcomes.push({ rule: rule.name, tier, result, reason });
      isAllowed &&= result.allowed;
    }

    attachOutcomes(request, outcomes);
    this.#onDecision?.(decisionOf(outcomes), request);
    if (isAllowed)
      return { outcomes, refusal: undefined, onResponse: responseHandlerOf(charges, outcomes, request) };
    const decision = decisionOf(outcomes);
    const refusal = refusalOf(decision, await this.#options.refusal?.(decision, request));
    return { outcomes, refusal, onResponse: undefined };
  }

  setHeaders<Response>(
    response: Response,
    access: HeaderAccess<Response>,
    { outcomes, refusal }: RequestDecision,
  ): void {
    if (outcomes.length > 0 && this.#options.headers !== false) setLimitHeaders(response, access, outcomes);
    if (refusal !== undefined)
      for (const [name, value] of Object.entries(refusal.headers)) access.set(response, name, value);
  }

  /** It starts again whenever a user's function returns a promise, with the answers that it has so far. */
  #chargesOf(
    incoming: IncomingRequest<Request>,
    client: ClientAddress,
    answers: Answers<Request> = { keys: [], charges: [] },
  ): RuleCharge<Request>[] | Promise<RuleCharge<Request>[]> {
    const rules = this.#rules;
    const { keys, charges } = answers;
    for (const segments of this.#needsPath ? incoming.paths.flatMap(interpretationsOf) : ANY_PATH) {
      let topPriority = -Infinity;
      for (let at = 0; at < rules.length; at++) {
        const rule = rules[at]!;
        if ((rule.priority < topPriority && !rule.always) || !rule.matches(incoming, segments)) continue;
        const key = (keys[at] ??= rule.keyOf(incoming, client));
        if (key instanceof Promise)
          return key.then((value) => ((keys[at] = value), this.#chargesOf(incoming, client, answers)));
        if (key === '' && !rule.requiresKey) continue;
        if (!rule.always) topPriority = rule.priority;
        if (charges[at] === undefined) charges[at] = rule.chargeOf(incoming.request, client, key);
        const charge = charges[at];
        if (charge instanceof Promise)
          return charge.then((value) => ((charges[at] = value), this.#chargesOf(incoming, client, answers)));
      }
    }
    const distinct: RuleCharge<Request>[] = [];
    for (const charge of charges as (RuleCharge<Request> | null | undefined)[]) {
      // Rules with the same name share an allowance, and a request is charged to it only once.
      if (charge && !distinct.some((other) => other.charge.key === charge.charge.key)) distinct.push(charge);
    }
    return distinct;
  }
}

/** What each rule has said about one request, by the rule's position. */
interface Answers<Request> {
  readonly keys: (ReturnType<CompiledRule<Request>['keyOf']> | undefined)[];
  readonly charges: (ReturnType<CompiledRule<Request>['chargeOf']> | undefined)[];
}

/** If a rule refuses whatever its state, only such rules have a result, and nothing is charged. */
function takeAll<Request>(
  charges: readonly RuleCharge<Request>[],
): (LimitResult | undefined)[] | Promise<LimitResult[]> {
  const { backend } = charges[0]!.rule.limiter;
  if (charges.every(({ reason }) => reason === undefined))
    return backend.takeAll(charges.map(({ charge }) => charge));
  return charges.map(({ charge, tier, reason }) => {
    if (reason === undefined) return undefined;
    backend.countRefusal(charge);
    const quotaIndex = tier?.quotas.findIndex(({ burst }) => burst === tier.maxCost) ?? 0;
    return {
      allowed: false,
      remaining: 0,
      retryAfterMs: Infinity,
      resetAfterMs: 0,
      quotaIndex,
      degraded: false,
    };
  });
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
