// Shadow mode. A charge is decided and counted as usual, but its call is allowed, whatever goes wrong.
import { messageOf } from '../../../../protocol/errors.js';
import { printable } from '../../../../protocol/quote.js';
import { maxCostOf } from '../../../../protocol/rules/limit/quota.js';
import { isPending } from '../transport/is-pending.js';
import { onceWarner } from '../transport/warnings.js';
import type { Charge, Eventually, LimitBackend } from './backend.js';
import { type LimitResult, NOT_ASKED } from './result.js';

/** The result of a charge that could not be decided. */
const UNDECIDED: LimitResult = {
  allowed: true,
  remaining: 0,
  retryAfterMs: 0,
  resetAfterMs: 0,
  quotaIndex: 0,
  degraded: true,
};
const NEVER_FITS: LimitResult = { ...UNDECIDED, allowed: false, degraded: false };

const warnOnce = onceWarner();

export function warnOfShadowError(error: unknown): void {
  warnOnce(`a limit in shadow mode counts nothing: ${printable(messageOf(error))}`);
}

export function allowAnyway(result: LimitResult): LimitResult {
  return result.allowed ? result : { ...result, allowed: true, retryAfterMs: 0, wouldRefuse: true };
}

function isShadow({ config }: Charge): boolean {
  return config.isShadow;
}

function neverFits({ cost, quotaSet }: Charge): boolean {
  return cost > maxCostOf(quotaSet.quotas);
}

/** Never throws or rejects. */
function orUndecided(
  charges: readonly Charge[],
  decide: () => Eventually<LimitResult[]>,
): Eventually<LimitResult[]> {
  const recover = (error: unknown): LimitResult[] => {
    warnOfShadowError(error);
    for (const { receipt } of charges) if (receipt !== undefined) receipt.isVoid = true;
    return charges.map(() => ({ ...UNDECIDED }));
  };
  try {
    const results = decide();
    return isPending(results) ? results.catch(recover) : results;
  } catch (error) {
    return recover(error);
  }
}

function takeShadows(backend: LimitBackend, charges: readonly Charge[]): Eventually<LimitResult[]> {
  if (!charges.some(neverFits)) return orUndecided(charges, () => backend.takeAll(charges));
  for (const charge of charges.filter(neverFits)) backend.countRefusal(charge);
  return charges.map((charge) => (neverFits(charge) ? NEVER_FITS : NOT_ASKED));
}

export async function decideInShadow(
  backend: LimitBackend,
  operation: 'take' | 'peek',
  charge: Charge,
): Promise<LimitResult> {
  if (operation === 'take') return allowAnyway((await takeShadows(backend, [charge]))[0]!);
  if (neverFits(charge)) return allowAnyway(NEVER_FITS);
  return allowAnyway(
    (await orUndecided([charge], async () => [await backend.decide(operation, charge)]))[0]!,
  );
}

/**
 * Like the backend's `takeAll`, but the charges in shadow mode never stop the others. They are taken as a group of their
 * own, in the same round trip, and given back if the others are refused. So they count as they would if they were enforced.
 */
export function takeAllWithShadows(
  backend: LimitBackend,
  charges: readonly Charge[],
): Eventually<LimitResult[]> {
  if (!charges.some(isShadow)) return backend.takeAll(charges);
  const [shadows, enforced] = [charges.filter(isShadow), charges.filter((charge) => !isShadow(charge))];
  const taken = enforced.length === 0 ? [] : backend.takeAll(enforced);
  const shadowTaken = takeShadows(backend, shadows);

  const join = ([results, shadowResults]: [LimitResult[], LimitResult[]]): LimitResult[] => {
    const areCharged = shadowResults.every(({ allowed }) => allowed);
    const isRefused = results.some(({ allowed }) => !allowed);
    for (const [at, charge] of shadows.entries()) {
      if (!areCharged && charge.receipt !== undefined) charge.receipt.isVoid = true;
      if (areCharged && isRefused) giveBack(backend, charge, shadowResults[at]!);
    }
    return charges.map((charge) =>
      isShadow(charge) ? allowAnyway(shadowResults.shift()!) : results.shift()!,
    );
  };
  return isPending(taken) || isPending(shadowTaken)
    ? Promise.all([taken, shadowTaken]).then(join)
    : join([taken, shadowTaken]);
}

function giveBack(backend: LimitBackend, charge: Charge, taken: LimitResult): void {
  if (charge.receipt === undefined)
    void orUndecided([], async () => [await backend.decide('refund', charge)]);
  else if (!charge.receipt.isVoid) backend.undo(charge, taken);
}
