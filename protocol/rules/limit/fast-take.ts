import { FieldReader } from '../../wire/field-reader.js';
import type { FrameWriter } from '../../wire/frame-writer.js';
import { FixedWindow } from './fixed-window.js';
import { Gcra } from './gcra.js';
import type { Decision } from './limit-state.js';
import { capacityOf, HAS_CAPACITY, packMeter } from './meter.js';
import type { CheckedQuota } from './quota.js';

const NOT_BLOCKED = 0;
/** Either kind of meter reads this as having nothing in use. */
const UNUSED_METER = Buffer.of(0, 0, 1, 0);

const unused = new FieldReader();
/** A meter for each position in a list of quotas. It is replaced when a take has another kind of quota there. */
const meters: (Gcra | FixedWindow)[] = [];

/**
 * A fast path for the usual take: one with no sliding quota, on a key that is new, or has used just those quotas and is
 * not blocked. `from` has the packed form of `LimitState`, or nothing for a new key. For any other take it returns 0.
 *
 * Otherwise it fills in the decision, and returns what `LimitState.idleAtMs` would. If the take is admitted, it also
 * writes the new packed form.
 */
export function tryFastTake(
  from: FieldReader,
  quotas: readonly CheckedQuota[],
  cost: number,
  nowMs: number,
  to: FrameWriter,
  decision: Decision,
): number {
  const isNew = from.remaining === 0;
  if (cost === 0 || (!isNew && from.bytes[from.at++] !== NOT_BLOCKED)) return 0;
  let remaining = Infinity;
  let retryAfterMs = 0;
  for (let index = 0; index < quotas.length; index++) {
    const quota = quotas[index]!;
    const meter = loadMeter(index, quota, isNew ? undefined : from);
    if (meter === undefined) return 0;
    meter.advance(nowMs);
    const left = Math.max(quota.burst - meter.used, 0);
    const waitMs = left >= cost ? 0 : meter.msUntil(quota.burst - cost, nowMs);
    if (waitMs > retryAfterMs || (retryAfterMs === 0 && left < remaining)) decision.tightest = index;
    remaining = Math.min(remaining, left);
    retryAfterMs = Math.max(retryAfterMs, waitMs);
  }
  if (from.remaining > 0) return 0;

  const allowed = retryAfterMs === 0;
  let resetAfterMs = 0;
  let idleAfterMs = 0;
  if (allowed) to.uint8(NOT_BLOCKED);
  for (let index = 0; index < quotas.length; index++) {
    const quota = quotas[index]!;
    const { limit } = quota;
    const meter = meters[index]!;
    if (allowed) {
      meter.charge(cost, limit, nowMs);
      packMeter(meter, capacityOf(quota), to);
    } else if (meter instanceof Gcra && meter.raiseLimit(limit)) {
      return 0;
    }
    const leftMs = meter.msUntil(0, nowMs);
    resetAfterMs = Math.max(resetAfterMs, leftMs);
    if (leftMs > 0)
      idleAfterMs = Math.max(idleAfterMs, meter instanceof Gcra ? leftMs + meter.lingerMs : leftMs);
  }
  decision.allowed = allowed;
  decision.remaining = allowed ? remaining - cost : remaining;
  decision.retryAfterMs = retryAfterMs;
  decision.resetAfterMs = resetAfterMs;
  return nowMs + idleAfterMs;
}

/** Returns undefined if the next stored meter is not this quota's. */
function loadMeter(
  index: number,
  quota: CheckedQuota,
  from: FieldReader | undefined,
): Gcra | FixedWindow | undefined {
  const { algorithm, perMs } = quota;
  if (algorithm === 'sliding') return undefined;
  let meter = meters[index];
  if (meter?.perMs !== perMs || meter.algorithm !== algorithm)
    meter = meters[index] = algorithm === 'gcra' ? new Gcra(perMs) : new FixedWindow(perMs);
  if (from === undefined) {
    unused.reset(UNUSED_METER, 0, UNUSED_METER.length);
  } else {
    if (from.remaining === 0) return undefined;
    const tag = from.bytes[from.at++]!;
    if ((tag & ~HAS_CAPACITY) !== meter.tag || from.varint('period') !== perMs) return undefined;
    if (tag & HAS_CAPACITY) from.varint('capacity');
  }
  meter.unpack(from ?? unused);
  return meter;
}
