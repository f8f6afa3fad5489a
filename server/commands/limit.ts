// There may be millions of keys, so an allowance is stored as a few packed bytes unless it has a sliding window.
import {
  LIMIT,
  LIMIT_BLOCK,
  LIMIT_PEEK,
  LIMIT_REFUND,
  LIMIT_RESET,
  LIMIT_TAKE,
} from '../../protocol/commands/index.js';
import { positiveDurationMs } from '../../protocol/duration.js';
import { Allowance, type Verdict } from '../../protocol/rules/limit/allowance.js';
import { takeFromLoneGcra } from '../../protocol/rules/limit/lone-gcra.js';
import { checkCost, type CheckedQuota, parseQuotas } from '../../protocol/rules/limit/quota.js';
import { FieldReader } from '../../protocol/wire/field-reader.js';
import { FrameWriter } from '../../protocol/wire/frame-writer.js';
import type { Address, Request } from '../../protocol/wire/request.js';
import type { Session } from '../engine/session.js';
import { entryType } from '../keyspace/entry-type.js';
import { ABSENT, type Entry } from '../keyspace/keyspace.js';
import type { Context, Meanings } from './meaning.js';

export const limitType = entryType<Allowance>({
  id: 5,
  name: 'limit',
  timesItself: true,
  storage: {
    pack: (allowance, to) => allowance.pack(to),
    unpack: (from) => (scratch.unpack(from).isSmall ? undefined : takeScratch()),
  },
});

const reader = new FieldReader();
const writer = new FrameWriter();
const items = new Float64Array(LIMIT_TAKE.items!.length);
const admitted: Verdict = { allowed: true, remaining: 0, retryAfterMs: 0, resetAfterMs: 0, tightest: 0 };
const fourItems = items.subarray(0, 4);
/** Every packed allowance is read into this one. */
let scratch = new Allowance();

function takeScratch(): Allowance {
  const taken = scratch;
  scratch = new Allowance();
  return taken;
}

export function loadAllowance(entry: Entry, { keyspace }: Context): Allowance {
  if (entry === ABSENT) return new Allowance();
  const length = keyspace.valueLength(entry);
  if (length === 0) return keyspace.objectOf(limitType, entry);
  const start = keyspace.valueStart(entry);
  reader.reset(keyspace.valueBytes(entry), start, start + length);
  return scratch.unpack(reader);
}

function save(allowance: Allowance, old: Entry, address: Address, { keyspace, nowMs }: Context): void {
  const idleAtMs = allowance.idleAtMs(nowMs);
  let entry = old;
  // One that has become an object stays one, so that storing a change to it cannot fail for want of room.
  if (allowance.isSmall && (old === ABSENT || keyspace.valueLength(old) > 0)) {
    writer.length = 0;
    allowance.pack(writer);
    entry = keyspace.putBytes(limitType, address, old, writer.bytes, 0, writer.length);
  } else if (old === ABSENT || keyspace.valueLength(old) > 0) {
    entry = keyspace.putObject(limitType, address, allowance);
    if (allowance === scratch) takeScratch();
    if (old !== ABSENT) keyspace.remove(old);
  } else {
    keyspace.reweigh(entry);
  }
  keyspace.setDeadline(entry, idleAtMs);
}

function isSliding({ algorithm }: CheckedQuota): boolean {
  return algorithm === 'sliding';
}

function costOf(request: Request): number {
  const { cost } = LIMIT_TAKE.slot;
  return request.has(cost) ? request.number(cost) : 1;
}

function quotasOf(request: Request): readonly CheckedQuota[] {
  return parseQuotas(request.label(LIMIT_TAKE.slot.quota));
}

function answer(request: Request, session: Session, verdict: Verdict): void {
  items[0] = verdict.allowed ? 1 : 0;
  items[1] = verdict.remaining;
  items[2] = verdict.retryAfterMs;
  items[3] = verdict.resetAfterMs;
  items[4] = verdict.tightest;
  session.integers(request.id, request.command === LIMIT ? fourItems : items);
}

/** False if the take is not of the usual kind. */
function chargeQuickly(
  entry: Entry,
  address: Address,
  quota: CheckedQuota,
  cost: number,
  { keyspace, nowMs }: Context,
): boolean {
  const start = keyspace.valueStart(entry);
  reader.reset(keyspace.valueBytes(entry), start, start + keyspace.valueLength(entry));
  writer.length = 0;
  const idleAtMs = takeFromLoneGcra(reader, quota, cost, nowMs, writer, admitted);
  if (idleAtMs > 0)
    keyspace.setDeadline(
      keyspace.putBytes(limitType, address, entry, writer.bytes, 0, writer.length),
      idleAtMs,
    );
  return idleAtMs > 0;
}

/** The verdict is good until the next charge. */
export function charge(
  address: Address,
  quotas: readonly CheckedQuota[],
  cost: number,
  context: Context,
): Verdict {
  checkCost(cost, quotas);
  const entry = context.keyspace.findOfType(limitType, address, context.nowMs);
  if (entry !== ABSENT && quotas.length === 1 && chargeQuickly(entry, address, quotas[0]!, cost, context)) {
    context.noteTake(address, true);
    return admitted;
  }
  const allowance = loadAllowance(entry, context);
  if (!allowance.isSmall || quotas.some(isSliding)) context.keyspace.room.check();
  const verdict = allowance.take(quotas, cost, context.nowMs);
  if (allowance.hasChanged) save(allowance, entry, address, context);
  else context.skipRecord();
  context.noteTake(address, verdict.allowed);
  return verdict;
}

function take(request: Request, session: Session, context: Context): void {
  answer(request, session, charge(request, quotasOf(request), costOf(request), context));
}

function peek(request: Request, session: Session, context: Context): void {
  const quotas = quotasOf(request);
  checkCost(costOf(request), quotas);
  const entry = context.keyspace.findOfType(limitType, request, context.nowMs);
  answer(request, session, loadAllowance(entry, context).peek(quotas, costOf(request), context.nowMs));
}

function refund(request: Request, session: Session, context: Context): void {
  const quotas = quotasOf(request);
  const entry = context.keyspace.findOfType(limitType, request, context.nowMs);
  const allowance = loadAllowance(entry, context);
  const verdict = allowance.refund(quotas, costOf(request), context.nowMs);
  if (entry !== ABSENT) save(allowance, entry, request, context);
  answer(request, session, verdict);
}

function block(request: Request, session: Session, context: Context): void {
  const durationMs = positiveDurationMs('duration', request.number(LIMIT_BLOCK.slot.duration));
  const entry = context.keyspace.findOfType(limitType, request, context.nowMs);
  const allowance = loadAllowance(entry, context);
  allowance.block(durationMs, context.nowMs);
  save(allowance, entry, request, context);
  session.ok(request.id);
}

function reset(request: Request, session: Session, { keyspace, nowMs }: Context): void {
  const entry = keyspace.findOfType(limitType, request, nowMs);
  if (entry !== ABSENT) keyspace.remove(entry);
  session.ok(request.id);
}

export const limitMeanings: Meanings = [
  [LIMIT_TAKE, take],
  [LIMIT, take],
  [LIMIT_PEEK, peek],
  [LIMIT_REFUND, refund],
  [LIMIT_BLOCK, block],
  [LIMIT_RESET, reset],
];
