// There may be millions of keys, so a key's state is stored as a few packed bytes. Only a state with a sliding
// window or a lease is stored as an object.
import {
  LIMIT,
  LIMIT_PEEK,
  LIMIT_REFUND,
  LIMIT_SHADOW,
  LIMIT_TAKE,
  LIMIT_UNDO,
} from '../../protocol/commands/index.js';
import { tryFastTake } from '../../protocol/rules/limit/fast-take.js';
import { type Decision, decisionItems, LimitState } from '../../protocol/rules/limit/limit-state.js';
import { checkCost, type CheckedQuota, parseQuotas } from '../../protocol/rules/limit/quota.js';
import { NO_BYTES } from '../../protocol/wire/bytes.js';
import { FieldReader } from '../../protocol/wire/field-reader.js';
import { FrameWriter } from '../../protocol/wire/frame-writer.js';
import type { Item } from '../../protocol/wire/items.js';
import type { Address, Request } from '../../protocol/wire/request.js';
import type { Session } from '../engine/session.js';
import { entryType } from '../keyspace/entry-type.js';
import { ABSENT, type Entry } from '../keyspace/keyspace.js';
import type { Context, Handlers } from './handler.js';

export const limitType = entryType<LimitState>({
  id: 5,
  name: 'limit',
  derivesDeadline: true,
  storage: {
    pack: (state, to) => state.pack(to),
    unpack: (from) => (scratch.unpack(from).isSmall ? undefined : takeScratch()),
  },
});

const reader = new FieldReader();
const writer = new FrameWriter();
const items = new Float64Array(LIMIT_TAKE.items!.length);
const fastDecision: Decision = {
  allowed: true,
  remaining: 0,
  retryAfterMs: 0,
  resetAfterMs: 0,
  tightest: 0,
  override: undefined,
};
const fourItems = items.subarray(0, 4);
/** Every packed state is unpacked into this object, to avoid an allocation. */
let scratch = new LimitState();

function takeScratch(): LimitState {
  const taken = scratch;
  scratch = new LimitState();
  return taken;
}

export function loadLimitState(entry: Entry, { keyspace }: Context): LimitState {
  if (entry === ABSENT) return new LimitState();
  const length = keyspace.valueLength(entry);
  if (length === 0) return keyspace.objectOf(limitType, entry);
  const start = keyspace.valueStart(entry);
  reader.reset(keyspace.valueBytes(entry), start, start + length);
  return scratch.unpack(reader);
}

export function saveLimitState(
  state: LimitState,
  old: Entry,
  address: Address,
  { keyspace, nowMs }: Context,
): void {
  const idleAtMs = state.idleAtMs(nowMs);
  let entry = old;
  // A state that is stored as an object stays an object, so that saving a change cannot fail for lack of memory.
  if (state.isSmall && (old === ABSENT || keyspace.valueLength(old) > 0)) {
    writer.length = 0;
    state.pack(writer);
    entry = keyspace.putBytes(limitType, address, old, writer.bytes, 0, writer.length);
  } else if (old === ABSENT || keyspace.valueLength(old) > 0) {
    entry = keyspace.putObject(limitType, address, state);
    if (state === scratch) takeScratch();
    if (old !== ABSENT) keyspace.remove(old);
  } else {
    keyspace.updateMemoryUsage(entry);
  }
  keyspace.setDeadline(entry, idleAtMs);
}

function isSliding({ algorithm }: CheckedQuota): boolean {
  return algorithm === 'sliding';
}

export function costOf(request: Request): number {
  const { cost } = LIMIT_TAKE.slot;
  return request.has(cost) ? request.number(cost) : 1;
}

export function quotasOf(request: Request): readonly CheckedQuota[] {
  return parseQuotas(request.label(LIMIT_TAKE.slot.quota));
}

function replyWith(request: Request, session: Session, decision: Decision): void {
  items[0] = decision.allowed ? 1 : 0;
  items[1] = decision.remaining;
  items[2] = decision.retryAfterMs;
  items[3] = decision.resetAfterMs;
  items[4] = decision.tightest;
  if (request.command === LIMIT) session.integers(request.id, fourItems);
  else session.integers(request.id, items, decision.override);
}

/** Returns false, having changed nothing, if `tryFastTake` cannot handle this take. */
function tryFastCharge(
  address: Address,
  quotas: readonly CheckedQuota[],
  cost: number,
  context: Context,
): boolean {
  const { keyspace, nowMs } = context;
  const entry = keyspace.findToOverwrite(limitType, address, nowMs);
  if (entry === ABSENT || keyspace.deadlineOf(entry) <= nowMs) {
    reader.reset(NO_BYTES, 0, 0);
  } else {
    const start = keyspace.valueStart(entry);
    const length = keyspace.valueLength(entry);
    if (length === 0) return false;
    reader.reset(keyspace.valueBytes(entry), start, start + length);
  }
  writer.length = 0;
  const idleAtMs = tryFastTake(reader, quotas, cost, nowMs, writer, fastDecision);
  if (idleAtMs === 0) return false;
  if (fastDecision.allowed)
    keyspace.setDeadline(
      keyspace.putBytes(limitType, address, entry, writer.bytes, 0, writer.length),
      idleAtMs,
    );
  else context.markUnchanged();
  return true;
}

/** The returned decision may be a shared object, so it is valid only until the next charge. */
export function charge(
  request: Request,
  given: readonly CheckedQuota[],
  cost: number,
  context: Context,
): Decision {
  const override = context.overrides.quotaFor(request, context.nowMs);
  if (override === undefined) checkCost(cost, given);
  const quotas = override === undefined ? given : override.quotas;
  const mayBeFast = !isSliding(quotas[0]!) && (override === undefined || cost <= override.maxCost);
  const isFast = mayBeFast && tryFastCharge(request, quotas, cost, context);
  const decision = isFast ? fastDecision : chargeState(request, quotas, cost, context);
  if (override === undefined) decision.override = undefined;
  else override.mark(decision);
  context.countTakes(
    request,
    decision.allowed ? 1 : 0,
    decision.allowed ? 0 : 1,
    request.command === LIMIT_SHADOW,
  );
  return decision;
}

/** Calls `decide` with the quotas that are in force, and marks its decision if those are an override's. */
function decideByQuotas(
  request: Request,
  context: Context,
  decide: (quotas: readonly CheckedQuota[], isOverride: boolean) => Decision,
): Decision {
  const given = quotasOf(request);
  const override = context.overrides.quotaFor(request, context.nowMs);
  return override?.mark(decide(override.quotas, true)) ?? decide(given, false);
}

function chargeState(
  address: Address,
  quotas: readonly CheckedQuota[],
  cost: number,
  context: Context,
): Decision {
  const entry = context.keyspace.findOfType(limitType, address, context.nowMs);
  const state = loadLimitState(entry, context);
  if (!state.isSmall || quotas.some(isSliding)) context.keyspace.memory.check();
  const decision = state.take(quotas, cost, context.nowMs);
  if (state.hasChanged) saveLimitState(state, entry, address, context);
  else context.markUnchanged();
  return decision;
}

function take(request: Request, session: Session, context: Context): void {
  replyWith(request, session, charge(request, quotasOf(request), costOf(request), context));
}

function peekAt(request: Request, context: Context, checksRoom: boolean): Decision {
  return decideByQuotas(request, context, (quotas, isOverride) => {
    if (!isOverride) checkCost(costOf(request), quotas);
    const state = loadLimitState(context.keyspace.findOfType(limitType, request, context.nowMs), context);
    if (checksRoom) state.checkRoomFor(quotas, context.nowMs);
    return state.peek(quotas, costOf(request), context.nowMs);
  });
}

function peek(request: Request, session: Session, context: Context): void {
  replyWith(request, session, peekAt(request, context, false));
}

/** Like a peek, but it also throws whatever the take would throw, except for a lack of memory. */
export function checkTake(request: Request, context: Context): Decision {
  return peekAt(request, context, true);
}

/** Returns the reply to LIMIT TAKE ALL. If any key has an override, a last item lists each key's, or nil. */
export function takeAllItems(results: readonly (Decision & { readonly atMs: number })[]): Item[] {
  const items: Item[] = [];
  for (const result of results) items.push(...decisionItems(result), result.atMs);
  if (results.some(({ override }) => override !== undefined))
    items.push(results.map(({ override }) => override ?? null));
  return items;
}

/** Whether a take's state is an object, so that it would be refused if the heap's share were full. */
export function takeNeedsHeap(request: Request, { keyspace, nowMs, overrides }: Context): boolean {
  const quotas = overrides.quotaFor(request, nowMs)?.quotas ?? quotasOf(request);
  const entry = keyspace.find(request, nowMs);
  return (entry !== ABSENT && keyspace.valueLength(entry) === 0) || quotas.some(isSliding);
}

/** Whether a take would be refused if memory were full. */
export function takeNeedsMemory(request: Request, context: Context): boolean {
  return context.keyspace.find(request, context.nowMs) === ABSENT || takeNeedsHeap(request, context);
}

/** Runs one of the ways of giving back the request's cost. */
export function giveBack(
  how: 'refund' | 'undo' | 'revert',
  request: Request,
  chargedAtMs: number,
  context: Context,
): Decision {
  const [cost, { nowMs }] = [costOf(request), context];
  return decideByQuotas(request, context, (quotas) => {
    const entry = context.keyspace.findOfType(limitType, request, nowMs);
    const state = loadLimitState(entry, context);
    const decision =
      how === 'refund' ? state.refund(quotas, cost, nowMs) : state[how](quotas, cost, chargedAtMs, nowMs);
    if (entry !== ABSENT) saveLimitState(state, entry, request, context);
    return decision;
  });
}

function refund(request: Request, session: Session, context: Context): void {
  replyWith(request, session, giveBack('refund', request, 0, context));
}

function undo(request: Request, session: Session, context: Context): void {
  replyWith(request, session, giveBack('undo', request, request.number(LIMIT_UNDO.slot.chargedAt), context));
}

export const limitHandlers: Handlers = [
  [LIMIT_TAKE, take],
  [LIMIT, take],
  [LIMIT_SHADOW, take],
  [LIMIT_PEEK, peek],
  [LIMIT_REFUND, refund],
  [LIMIT_UNDO, undo],
];
