import { LIMIT_LEASE } from '../../protocol/commands/index.js';
import { badArgument } from '../../protocol/errors.js';
import { wholeNumber } from '../../protocol/integer.js';
import { answerLease, type LeaseRequest, MAX_LEASE_ITEMS } from '../../protocol/rules/limit/lease-request.js';
import { decisionItems } from '../../protocol/rules/limit/limit-state.js';
import type { Request } from '../../protocol/wire/request.js';
import { unpackVarints } from '../../protocol/wire/varints.js';
import type { Session } from '../engine/session.js';
import { ABSENT } from '../keyspace/keyspace.js';
import type { Context, Handlers } from './handler.js';
import { limitType, loadLimitState, saveLimitState, takeNeedsHeap } from './limit.js';

const { slot } = LIMIT_LEASE;

function leaseRequestOf(request: Request): LeaseRequest {
  const pairs = unpackVarints('spends', request.range(slot.spends), 2 * MAX_LEASE_ITEMS);
  if (pairs.length % 2 > 0) throw badArgument('spends must hold pairs of an age and a number of tokens');
  return {
    quotaText: request.label(slot.quota),
    id: wholeNumber('id', request.number(slot.id), 0, Number.MAX_SAFE_INTEGER - 1),
    spends: Array.from({ length: pairs.length / 2 }, (_, at) => ({
      ageMs: pairs[2 * at]!,
      tokens: pairs[2 * at + 1]!,
    })),
    kept: request.number(slot.kept),
    costs: unpackVarints('costs', request.range(slot.costs), MAX_LEASE_ITEMS),
    nextCost: request.number(slot.nextCost),
    wanted: request.number(slot.wanted),
    durationMs: request.number(slot.duration),
  };
}

function lease(request: Request, session: Session, context: Context): void {
  const { keyspace, nowMs } = context;
  const asked = leaseRequestOf(request);
  const entry = keyspace.findOfType(limitType, request, nowMs);
  const state = loadLimitState(entry, context);
  // A report alone needs no memory, so a full server still takes tokens back.
  const isReport = asked.wanted === 0 && asked.costs.length === 0;
  if (!isReport && (asked.wanted > 0 || takeNeedsHeap(request, context))) keyspace.memory.check();
  const hasLease = state.leases.some(({ id }) => id === asked.id);
  const override = context.overrides.find(request, nowMs);
  const { decision, taken, tokens, durationMs, otherHolders } = answerLease(state, asked, nowMs, override);
  const hasChanged = hasLease || taken > 0 || durationMs > 0 || (asked.costs.length > 0 && state.hasChanged);
  if (hasChanged && (entry !== ABSENT || state.idleAtMs(nowMs) > nowMs))
    saveLimitState(state, entry, request, context);
  else context.markUnchanged();

  if (durationMs > 0 || !decision.allowed) context.leaseHolders.add(request, session);
  context.countTakes(
    request,
    taken + request.number(slot.admitted),
    request.number(slot.refused) + Number(taken < asked.costs.length),
    request.number(slot.shadow) > 0,
  );
  const overrideItems = override === undefined ? [] : [override.quota.mark(decision).override!];
  session.item(request.id, [
    ...decisionItems(decision),
    taken,
    tokens,
    durationMs,
    otherHolders,
    ...overrideItems,
  ]);
}

export const limitLeaseHandlers: Handlers = [[LIMIT_LEASE, lease]];
