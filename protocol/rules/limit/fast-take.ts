import type { FieldReader } from '../../wire/field-reader.js';
import type { FrameWriter } from '../../wire/frame-writer.js';
import { Gcra } from './gcra.js';
import type { Decision } from './limit-state.js';
import type { CheckedQuota } from './quota.js';

const NOT_BLOCKED = 0;

let meter = new Gcra(1);

/**
 * A fast path for the usual take: one that is admitted under a single gcra quota, on a key that has used only
 * that quota and is not blocked. It reads and writes the packed form of `LimitState`, and returns what
 * `LimitState.idleAtMs` would. For any other take it writes nothing and returns 0.
 */
export function tryFastTake(
  from: FieldReader,
  quota: CheckedQuota,
  cost: number,
  nowMs: number,
  to: FrameWriter,
  decision: Decision,
): number {
  const { bytes, at: start } = from;
  if (
    quota.algorithm !== 'gcra' ||
    cost === 0 ||
    from.remaining < 3 ||
    bytes[start] !== NOT_BLOCKED ||
    bytes[start + 1] !== meter.tag
  )
    return 0;
  from.at += 2;
  if (from.varint('period') !== quota.perMs) return 0;
  if (meter.perMs !== quota.perMs) meter = new Gcra(quota.perMs);
  const headEnd = from.at;
  meter.unpack(from);
  meter.advance(nowMs);
  if (from.remaining > 0 || meter.used + cost > quota.burst) return 0;
  meter.charge(cost, quota.limit);
  to.raw(bytes, start, headEnd);
  meter.pack(to);
  decision.remaining = quota.burst - meter.used;
  decision.resetAfterMs = meter.msUntil(0);
  return nowMs + decision.resetAfterMs + meter.lingerMs;
}
