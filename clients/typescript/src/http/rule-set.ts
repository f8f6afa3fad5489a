import { badArgument } from '../../../../protocol/errors.js';
import { quote } from '../../../../protocol/quote.js';
import type { Eventually } from '../limit/backend.js';
import type { LimiterSettings } from '../limit/options.js';
import { warnOfShadowError } from '../limit/shadow.js';
import { isPending } from '../transport/is-pending.js';
import type { ClientAddress } from './client-addresses.js';
import { CompiledRule, type RuleCharge } from './compiled-rule.js';
import type { IncomingRequest } from './incoming-request.js';
import type { Rule, ScopeShape } from './options.js';
import { interpretationsOf, type PathSegments } from './paths.js';

const ANY_PATH: readonly PathSegments[] = [[]];

/** One middleware's rules. It chooses those that apply to a request. */
export class RuleSet<Request> {
  /** They are sorted with the highest priority first. */
  readonly #rules: CompiledRule<Request>[];
  readonly #needsPath: boolean;

  constructor(scope: ScopeShape, rules: readonly Rule<Request>[], defaults: LimiterSettings) {
    this.#rules = rules.map((rule) => new CompiledRule(scope, rule, defaults));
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
   * When a user's function returns a promise, this waits and then starts again. `keys` and `charges` hold each rule's
   * answers so far, so that no function is called twice.
   */
  chargesOf(
    incoming: IncomingRequest<Request>,
    client: ClientAddress,
    keys = new Array<string | undefined>(this.#rules.length),
    charges = new Array<RuleCharge<Request> | null | undefined>(this.#rules.length),
  ): Eventually<RuleCharge<Request>[]> {
    const rules = this.#rules;
    for (const segments of this.#needsPath ? interpretationsOf(incoming.paths) : ANY_PATH) {
      let topPriority = -Infinity;
      // A rule in shadow mode takes the place only of others in shadow mode.
      let topShadowPriority = -Infinity;
      for (let at = 0; at < rules.length; at++) {
        const rule = rules[at]!;
        const { isShadow } = rule;
        const isOutranked =
          rule.priority < (isShadow ? Math.max(topPriority, topShadowPriority) : topPriority);
        if ((isOutranked && !rule.always) || !rule.matches(incoming, segments)) continue;
        const key =
          keys[at] ??
          (isShadow ? orElse('', () => rule.keyOf(incoming, client)) : rule.keyOf(incoming, client));
        if (isPending(key))
          return key.then((found) => this.chargesOf(incoming, client, keys.with(at, found), charges));
        keys[at] = key;
        if (key === '' && !rule.requiresKey) continue;
        if (!rule.always && isShadow) topShadowPriority = rule.priority;
        else if (!rule.always) topPriority = rule.priority;
        if (charges[at] !== undefined) continue;
        const charge = isShadow
          ? orElse(null, () => rule.chargeOf(incoming.request, client, key))
          : rule.chargeOf(incoming.request, client, key);
        if (isPending(charge))
          return charge.then((found) => this.chargesOf(incoming, client, keys, charges.with(at, found)));
        charges[at] = charge;
      }
    }
    return distinctCharges(charges);
  }
}

/** A mistake in the functions of a rule in shadow mode must not fail the request. */
function orElse<Result>(instead: NoInfer<Result>, work: () => Eventually<Result>): Eventually<Result> {
  const recover = (error: unknown): Result => (warnOfShadowError(error), instead);
  try {
    const result = work();
    return isPending(result) ? result.catch(recover) : result;
  } catch (error) {
    return recover(error);
  }
}

/** Rules with the same name share an allowance. A request is charged to it once, and counts if either rule counts it. */
function distinctCharges<Request>(
  charges: readonly (RuleCharge<Request> | null | undefined)[],
): RuleCharge<Request>[] {
  const distinct: RuleCharge<Request>[] = [];
  for (const each of charges) {
    if (!each) continue;
    const at = distinct.findIndex(({ charge }) => charge.key === each.charge.key);
    const first = at === -1 ? undefined : distinct[at];
    if (first === undefined) distinct.push(each);
    else if (first.rule.isShadow !== each.rule.isShadow) distinct[at] = first.rule.isShadow ? each : first;
    else if (first.rule.count !== each.rule.count)
      distinct[at] = { ...first, charge: { ...first.charge, receipt: undefined } };
  }
  return distinct;
}
