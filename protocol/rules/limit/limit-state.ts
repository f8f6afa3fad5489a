import { SiderError } from '../../errors.js';
import type { FieldReader } from '../../wire/field-reader.js';
import type { FrameWriter } from '../../wire/frame-writer.js';
import { FixedWindow } from './fixed-window.js';
import { Gcra } from './gcra.js';
import type { Meter } from './meter.js';
import { ALGORITHMS, type CheckedQuota } from './quota.js';
import { SlidingWindow } from './sliding-window.js';

const METERS = { gcra: Gcra, sliding: SlidingWindow, fixed: FixedWindow };

/** A key needs a meter for each algorithm and period, and each call may name different quotas. */
const MAX_METERS = 32;

export interface Decision {
  allowed: boolean;
  /** The smallest remaining allowance among the quotas. */
  remaining: number;
  /** The time until the cost would fit, or 0 if it is allowed. */
  retryAfterMs: number;
  /** The time until every quota is fully available again. */
  resetAfterMs: number;
  /** The index of the quota with the longest wait or, if there is no wait, with the least remaining. */
  tightest: number;
}

/** How much one key has used of its quotas. Check a cost with `checkCost` before passing it to a method. */
export class LimitState {
  /** Whether the last `take` changed it. */
  hasChanged = false;
  #blockedUntilMs = 0;
  #meters: Meter[] = [];

  /** Whether its packed form stays a few bytes long, however many calls it counts. */
  get isSmall(): boolean {
    for (const meter of this.#meters) if (meter.algorithm === 'sliding') return false;
    return true;
  }

  get memoryBytes(): number {
    return this.#meters.reduce((memoryBytes, meter) => memoryBytes + meter.memoryBytes, 120);
  }

  /** Returns the time from which the state is the same as a new one, so that its entry can expire. */
  idleAtMs(nowMs: number): number {
    let leftMs = 0;
    for (const meter of this.#meters) {
      meter.advance(nowMs);
      if (meter.used > 0) leftMs = Math.max(leftMs, meter.msUntil(0, nowMs) + (meter.lingerMs ?? 0));
    }
    return Math.max(nowMs + leftMs, this.#blockedUntilMs);
  }

  /** Decides whether the cost would be admitted, and charges nothing. */
  peek(quotas: readonly CheckedQuota[], cost: number, nowMs: number): Decision {
    let remaining = Infinity;
    let retryAfterMs = 0;
    let resetAfterMs = 0;
    let tightest = 0;
    for (let index = 0; index < quotas.length; index++) {
      const quota = quotas[index]!;
      const meter = this.#find(quota, nowMs);
      const left = Math.max(quota.burst - (meter?.used ?? 0), 0);
      const waitMs = meter?.msUntil(quota.burst - cost, nowMs) ?? 0;
      if (waitMs > retryAfterMs || (retryAfterMs === 0 && left < remaining)) tightest = index;
      remaining = Math.min(remaining, left);
      retryAfterMs = Math.max(retryAfterMs, waitMs);
      resetAfterMs = Math.max(resetAfterMs, meter?.msUntil(0, nowMs) ?? 0);
    }
    const blockedMs = this.#blockedUntilMs - nowMs;
    if (blockedMs > 0) {
      remaining = 0;
      retryAfterMs = Math.max(retryAfterMs, blockedMs);
      resetAfterMs = Math.max(resetAfterMs, blockedMs);
    }
    return { allowed: retryAfterMs === 0, remaining, retryAfterMs, resetAfterMs, tightest };
  }

  /** Charges every quota, or none. */
  take(quotas: readonly CheckedQuota[], cost: number, nowMs: number): Decision {
    const decision = this.peek(quotas, cost, nowMs);
    this.hasChanged = decision.allowed && cost > 0;
    if (!decision.allowed) {
      // A key that has moved to a higher tier must not keep refilling at its old, slower rate.
      for (const quota of quotas)
        if (this.#find(quota, nowMs)?.raiseLimit?.(quota.limit)) this.hasChanged = true;
      return this.hasChanged ? this.peek(quotas, cost, nowMs) : decision;
    }
    if (cost === 0) return decision;
    if (this.#meters.length + quotas.length > MAX_METERS) this.#dropUnusedMeters(quotas, nowMs);
    decision.remaining -= cost;
    decision.resetAfterMs = 0;
    for (const quota of quotas) {
      const meter = this.#find(quota, nowMs) ?? this.#add(quota, nowMs);
      meter.charge(cost, quota.limit, nowMs);
      decision.resetAfterMs = Math.max(decision.resetAfterMs, meter.msUntil(0, nowMs));
    }
    return decision;
  }

  /** Returns the decision that a cost of 1 would get after the refund. */
  refund(quotas: readonly CheckedQuota[], cost: number, nowMs: number): Decision {
    for (const quota of quotas) this.#find(quota, nowMs)?.refund(cost);
    return this.peek(quotas, 1, nowMs);
  }

  describe(nowMs: number): { blockedMs: number; meters: Pick<Meter, 'algorithm' | 'perMs' | 'used'>[] } {
    for (const meter of this.#meters) meter.advance(nowMs);
    return {
      blockedMs: Math.max(this.#blockedUntilMs - nowMs, 0),
      meters: this.#meters.map(({ algorithm, perMs, used }) => ({ algorithm, perMs, used })),
    };
  }

  /** Replaces an earlier block. */
  block(durationMs: number, nowMs: number): void {
    this.#blockedUntilMs = nowMs + durationMs;
  }

  pack(writer: FrameWriter): void {
    writer.varint(this.#blockedUntilMs);
    for (const meter of this.#meters) {
      if (meter.used === 0) continue;
      writer.uint8(meter.tag);
      writer.varint(meter.perMs);
      meter.pack(writer);
    }
  }

  /** Replaces the state with what `pack` wrote, up to the reader's end. Matching meter objects are reused. */
  unpack(reader: FieldReader): this {
    const meters = this.#meters;
    let count = 0;
    this.#blockedUntilMs = reader.varint('block');
    for (; reader.remaining > 0; count++) {
      const algorithm = ALGORITHMS[reader.uint8('algorithm')]!;
      const perMs = reader.varint('period');
      const isReusable =
        count < meters.length && meters[count]!.algorithm === algorithm && meters[count]!.perMs === perMs;
      if (!isReusable) meters[count] = new METERS[algorithm](perMs);
      meters[count]!.unpack(reader);
    }
    if (count < meters.length) meters.length = count;
    return this;
  }

  #find({ algorithm, perMs }: CheckedQuota, nowMs: number): Meter | undefined {
    for (const meter of this.#meters) {
      if (meter.perMs !== perMs || meter.algorithm !== algorithm) continue;
      meter.advance(nowMs);
      return meter;
    }
    return undefined;
  }

  #add({ algorithm, perMs }: CheckedQuota, nowMs: number): Meter {
    const meter = new METERS[algorithm](perMs);
    meter.advance(nowMs);
    this.#meters = this.#meters.concat(meter);
    return meter;
  }

  #dropUnusedMeters(quotas: readonly CheckedQuota[], nowMs: number): void {
    for (const meter of this.#meters) meter.advance(nowMs);
    this.#meters = this.#meters.filter(({ used }) => used > 0);
    const added = quotas.filter((quota) => this.#find(quota, nowMs) === undefined).length;
    if (this.#meters.length + added <= MAX_METERS) return;
    throw new SiderError('TOO_MANY', `a key has at most ${MAX_METERS} different periods in use`);
  }
}
