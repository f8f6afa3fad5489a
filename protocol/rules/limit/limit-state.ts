import { badArgument, SiderError } from '../../errors.js';
import type { FieldReader } from '../../wire/field-reader.js';
import type { FrameWriter } from '../../wire/frame-writer.js';
import { FixedWindow } from './fixed-window.js';
import { Gcra } from './gcra.js';
import {
  countsSinceMs,
  extraMsFor,
  type Lease,
  leasedTokens,
  memoryOfLeases,
  msUntilCharged,
  packLease,
  REPORT_GRACE_MS,
  unpackLease,
} from './leases.js';
import { capacityOf, HAS_CAPACITY, type Meter, packMeter, quotaOf } from './meter.js';
import { ALGORITHMS, type CheckedQuota } from './quota.js';
import { SlidingWindow } from './sliding-window.js';

const METERS = { gcra: Gcra, sliding: SlidingWindow, fixed: FixedWindow };

/** A key needs a meter for each algorithm and period, and each call may name different quotas. */
const MAX_METERS = 32;
/** In the packed form, this stands in place of an algorithm and starts a lease. */
const LEASE_TAG = 255;
const NO_LEASES: readonly Lease[] = [];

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
  /** If an override has decided, its tightest quota. `tightest` is then 0, since callers look it up in their own. */
  override?: string | undefined;
}

/** Returns a decision as the items of a reply. */
export function decisionItems({
  allowed,
  remaining,
  retryAfterMs,
  resetAfterMs,
  tightest,
}: Decision): number[] {
  return [Number(allowed), remaining, retryAfterMs, resetAfterMs, tightest];
}

/** How much one key has used of its quotas. Check a cost with `checkCost` before passing it to a method. */
export class LimitState {
  /** Whether the last `take` changed it. */
  hasChanged = false;
  leases = NO_LEASES;
  #blockedUntilMs = 0;
  #meters: Meter[] = [];

  /** Whether its packed form stays a few bytes long, however many calls it counts. */
  get isSmall(): boolean {
    for (const meter of this.#meters) if (meter.algorithm === 'sliding') return false;
    return this.leases.length === 0;
  }

  get memoryBytes(): number {
    let memoryBytes = 240 + memoryOfLeases(this.leases);
    for (const meter of this.#meters) memoryBytes += meter.memoryBytes;
    return memoryBytes;
  }

  /** Returns the time from which the state is the same as a new one, so that its entry can expire. */
  idleAtMs(nowMs: number): number {
    let leftMs = this.leases.length > 0 ? this.#msUntilLeasesRefill(nowMs) : 0;
    for (const meter of this.#meters) {
      meter.advance(nowMs);
      if (meter.used > 0) leftMs = Math.max(leftMs, meter.msUntil(0, nowMs) + (meter.lingerMs ?? 0));
    }
    return Math.max(nowMs + leftMs, this.#blockedUntilMs);
  }

  /** Decides whether the cost would be admitted, and charges nothing. */
  peek(quotas: readonly CheckedQuota[], cost: number, nowMs: number): Decision {
    const isLeased = this.leases.length > 0 && this.#expireLeases(nowMs);
    let remaining = Infinity;
    let retryAfterMs = 0;
    let resetAfterMs = 0;
    let tightest = 0;
    for (let index = 0; index < quotas.length; index++) {
      const quota = quotas[index]!;
      const meter = this.#find(quota, nowMs);
      const leased = isLeased ? leasedTokens(this.leases, quota, meter, nowMs) : 0;
      const left = Math.max(quota.burst - leased - (meter?.used ?? 0), 0);
      const level = quota.burst - leased - cost;
      const usedMs = meter?.msUntil(0, nowMs) ?? 0;
      // Only an override can be too small for a cost that the caller has checked.
      const waitMs =
        cost > quota.burst
          ? quota.perMs
          : level < 0
            ? this.#msUntilLeasedRefill(-level, quota, usedMs, nowMs)
            : (meter?.msUntil(level, nowMs) ?? 0);
      if (waitMs > retryAfterMs || (retryAfterMs === 0 && left < remaining)) tightest = index;
      remaining = Math.min(remaining, left);
      retryAfterMs = Math.max(retryAfterMs, waitMs);
      resetAfterMs = Math.max(resetAfterMs, leased > 0 ? usedMs + extraMsFor(leased, quota, usedMs) : usedMs);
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
    this.checkRoomFor(quotas, nowMs);
    decision.remaining -= cost;
    // Beside leases, the peek's estimate stands, since it includes their tokens.
    if (this.leases.length === 0) decision.resetAfterMs = 0;
    for (const quota of quotas) {
      const meter = this.#find(quota, nowMs) ?? this.#add(quota, nowMs);
      meter.charge(cost, quota.limit, nowMs);
      meter.capacity = capacityOf(quota);
      decision.resetAfterMs = Math.max(decision.resetAfterMs, meter.msUntil(0, nowMs));
    }
    return decision;
  }

  /** Returns the decision that a cost of 1 would get after the refund. */
  refund(quotas: readonly CheckedQuota[], cost: number, nowMs: number): Decision {
    return this.#giveBack(quotas, cost, nowMs, (meter, amount) => meter.refund(amount));
  }

  /** Like `refund`, for the charge that was made at `chargedAtMs`. A window that has moved past it is left alone. */
  undo(quotas: readonly CheckedQuota[], cost: number, chargedAtMs: number, nowMs: number): Decision {
    return this.#giveBack(quotas, cost, nowMs, (meter, amount) => meter.undo(amount, chargedAtMs));
  }

  /** Like `undo`, but it never leaves more available than if the charge had not been made. */
  revert(quotas: readonly CheckedQuota[], cost: number, chargedAtMs: number, nowMs: number): Decision {
    return this.#giveBack(quotas, cost, nowMs, (meter, amount) =>
      meter.revert ? meter.revert(amount, chargedAtMs) : meter.undo(amount, chargedAtMs),
    );
  }

  /** Throws if a take with these quotas would need too many meters. */
  checkRoomFor(quotas: readonly CheckedQuota[], nowMs: number): void {
    if (this.leases.length > 0) this.#expireLeases(nowMs);
    if (this.#meters.length + quotas.length > MAX_METERS) this.#dropUnusedMeters(quotas, nowMs);
  }

  /** Returns how long a lease may last. It ends with a fixed window, and only a take can start such a window. */
  leasableMs(quotas: readonly CheckedQuota[], nowMs: number): number {
    if (this.#blockedUntilMs > nowMs) return 0;
    const windows = quotas.filter(({ algorithm }) => algorithm === 'fixed');
    return Math.min(...windows.map((quota) => this.#find(quota, nowMs)?.msUntil(0, nowMs) ?? 0));
  }

  addLease(lease: Lease): Lease {
    this.leases = [...this.leases, lease];
    return lease;
  }

  removeLease(lease: Lease): void {
    this.leases = this.leases.filter((other) => other !== lease);
  }

  /** Moves tokens from a lease to the meters. They were spent at `spentMs` or earlier. */
  chargeLeased(lease: Lease, tokens: number, spentMs: number, nowMs: number): void {
    const cost = Math.min(tokens, lease.tokens);
    if (cost === 0) return;
    lease.tokens -= cost;
    const lastMs = lease.endsMs - 1;
    for (const quota of lease.quotas) {
      const meter = this.#find(quota, nowMs);
      // A fixed window counts all of its own leases, whatever time the client gives.
      const atMs = quota.algorithm === 'fixed' ? lastMs : Math.min(spentMs, lastMs);
      if (atMs < countsSinceMs(quota, meter, nowMs)) continue;
      const charged = meter ?? this.#add(quota, nowMs);
      charged.charge(cost, quota.limit, atMs);
      charged.capacity = capacityOf(quota);
    }
  }

  describe(nowMs: number): {
    blockedMs: number;
    leased: number;
    meters: Pick<Meter, 'algorithm' | 'perMs' | 'used'>[];
  } {
    this.#expireLeases(nowMs);
    for (const meter of this.#meters) meter.advance(nowMs);
    return {
      blockedMs: Math.max(this.#blockedUntilMs - nowMs, 0),
      leased: this.leases.reduce((sum, { tokens }) => sum + tokens, 0),
      meters: this.#meters.map(({ algorithm, perMs, used }) => ({ algorithm, perMs, used })),
    };
  }

  /** Returns the quotas that the key is using, as they were last charged. Call `describe` first. */
  knownQuotas(): CheckedQuota[] {
    const charged = this.#meters.flatMap((meter) => (meter.used > 0 && quotaOf(meter)) || []);
    return charged.length > 0 ? charged : [...(this.leases[0]?.quotas ?? [])];
  }

  get hasCapacities(): boolean {
    return this.#meters.some(({ used, capacity }) => used > 0 && capacity > 0);
  }

  /** Leaves only what the older formats can hold. */
  forgetCapacities(): void {
    for (const meter of this.#meters) meter.capacity = 0;
  }

  /** Replaces an earlier block. */
  block(durationMs: number, nowMs: number): void {
    this.#blockedUntilMs = nowMs + durationMs;
  }

  pack(writer: FrameWriter): void {
    writer.varint(this.#blockedUntilMs);
    for (const meter of this.#meters) if (meter.used > 0) packMeter(meter, meter.capacity, writer);
    for (const lease of this.leases) {
      writer.uint8(LEASE_TAG);
      packLease(lease, writer);
    }
  }

  /** Replaces the state with what `pack` wrote, up to the reader's end. Matching meter objects are reused. */
  unpack(reader: FieldReader): this {
    const meters = this.#meters;
    let count = 0;
    this.#blockedUntilMs = reader.varint('block');
    for (; reader.remaining > 0 && reader.bytes[reader.at] !== LEASE_TAG; count++) {
      const tag = reader.uint8('algorithm');
      const algorithm = ALGORITHMS[tag & ~HAS_CAPACITY]!;
      const perMs = reader.varint('period');
      const isReusable =
        count < meters.length && meters[count]!.algorithm === algorithm && meters[count]!.perMs === perMs;
      if (!isReusable) meters[count] = new METERS[algorithm](perMs);
      meters[count]!.capacity = tag & HAS_CAPACITY ? reader.varint('capacity') : 0;
      meters[count]!.unpack(reader);
    }
    if (count < meters.length) meters.length = count;
    this.leases = reader.remaining > 0 ? unpackLeases(reader) : NO_LEASES;
    return this;
  }

  #giveBack(
    quotas: readonly CheckedQuota[],
    cost: number,
    nowMs: number,
    subtract: (meter: Meter, amount: number) => void,
  ): Decision {
    this.#expireLeases(nowMs);
    for (const quota of quotas) {
      const meter = this.#find(quota, nowMs);
      if (meter === undefined) continue;
      // A fixed window ends when nothing is used, and its leases would then no longer count.
      const staysOpen = quota.algorithm === 'fixed' && leasedTokens(this.leases, quota, meter, nowMs) > 0;
      subtract(meter, staysOpen ? Math.min(cost, meter.used - 1) : cost);
    }
    return this.peek(quotas, 1, nowMs);
  }

  /**
   * Charges each unreported lease whole, as of the time when its report was due. It must run before any meter advances
   * to `nowMs`. Returns whether a lease is left.
   */
  #expireLeases(nowMs: number): boolean {
    const isOverdue = ({ endsMs }: Lease): boolean => endsMs + REPORT_GRACE_MS <= nowMs;
    if (this.leases.some(isOverdue)) {
      for (const lease of this.leases.filter(isOverdue).sort((a, b) => a.endsMs - b.endsMs))
        this.chargeLeased(lease, lease.tokens, Infinity, lease.endsMs + REPORT_GRACE_MS);
      this.leases = this.leases.filter((lease) => !isOverdue(lease));
    }
    return this.leases.length > 0;
  }

  /** Returns the time until nothing is in use and some leased tokens have refilled too, if no lease is reported. */
  #msUntilLeasedRefill(tokens: number, quota: CheckedQuota, usedMs: number, nowMs: number): number {
    if (quota.algorithm === 'fixed') return usedMs;
    const leasedMs = msUntilCharged(this.leases, nowMs) + extraMsFor(tokens, quota, 0);
    // A bucket refills one token after another, and a window expires them side by side.
    return quota.algorithm === 'gcra' ? usedMs + leasedMs : Math.max(usedMs, leasedMs);
  }

  /** Returns a time by which everything has refilled even if no lease is reported. */
  #msUntilLeasesRefill(nowMs: number): number {
    if (!this.#expireLeases(nowMs)) return 0;
    let refillMs = 0;
    for (const quota of [...new Set(this.leases.map(({ quotas }) => quotas))].flat()) {
      const meter = this.#find(quota, nowMs);
      const tokens = (meter?.used ?? 0) + leasedTokens(this.leases, quota, meter, nowMs);
      refillMs = Math.max(refillMs, extraMsFor(tokens, quota, 0));
    }
    return msUntilCharged(this.leases, nowMs) + refillMs + 1;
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

function unpackLeases(reader: FieldReader): Lease[] {
  const leases: Lease[] = [];
  while (reader.remaining > 0) {
    if (reader.uint8('lease') !== LEASE_TAG) throw badArgument('only leases may follow a lease');
    leases.push(unpackLease(reader));
  }
  return leases;
}
