import type { FieldReader } from '../../wire/field-reader.js';
import type { FrameWriter } from '../../wire/frame-writer.js';
import { type CallCounts, CallMetrics, type CallResults, exceedsThreshold } from './call-metrics.js';
import { type Policy, POLICY_FIELDS, policyFrom } from './policy.js';

/** The protocol sends a state as its index in this list. */
export const STATES = ['closed', 'open', 'half-open'] as const;
export type BreakerState = (typeof STATES)[number];

export const NO_PERMIT = 0;

/** Enough of a circuit's state for another circuit to continue from it. */
export interface CircuitSnapshot {
  readonly state: BreakerState;
  /** Whether an operator holds it in that state. */
  readonly isHeld: boolean;
  /** How many times it has opened without a healthy period in between. */
  readonly trips: number;
  /**
   * While open, the time until it is half-open. While half-open, the time until the first probe's lease ends.
   * It is 0 if no such change is due, as when the circuit is closed or held.
   */
  readonly changesInMs: number;
}

interface ProbeLease {
  readonly holder: number;
  readonly endsMs: number;
}

/**
 * A breaker's state machine. The server runs one for the fleet, and a client runs one for its local decisions.
 * It never opens by itself: its owner decides when to call `trip`. Call `advance` before anything else.
 *
 *     closed --trip--> open --time--> half-open --every probe succeeds--> closed
 *                        ^----------------trip
 */
export class Circuit {
  policy: Policy;
  state: BreakerState = 'closed';
  isHeld = false;
  trips = 0;
  /** Rises with each change of state. It starts from the clock, so that a recreated circuit repeats no epoch. */
  epoch: number;
  sinceMs: number;
  successfulProbes = 0;
  #openUntilMs = 0;
  #metrics = new CallMetrics();
  /** The leases of the probes that are running, by permit. */
  readonly #leases = new Map<number, ProbeLease>();
  #lastPermit = NO_PERMIT;

  constructor(policy: Policy, nowMs: number) {
    this.policy = policy;
    this.epoch = this.sinceMs = nowMs;
  }

  get freePermits(): number {
    if (this.state !== 'half-open') return 0;
    return Math.max(this.policy.probes - this.successfulProbes - this.#leases.size, 0);
  }

  snapshot(nowMs: number): CircuitSnapshot {
    const { state, isHeld, trips } = this;
    let changesAtMs = state === 'open' && !isHeld ? this.#openUntilMs : Infinity;
    for (const { endsMs } of this.#leases.values()) changesAtMs = Math.min(changesAtMs, endsMs);
    return { state, isHeld, trips, changesInMs: changesAtMs === Infinity ? 0 : changesAtMs - nowMs };
  }

  counts(nowMs: number): CallCounts {
    return this.#metrics.counts(nowMs);
  }

  /** Whether it is closed and not held, although its calls exceed one of the policy's thresholds. */
  isFailing(nowMs: number): boolean {
    return this.state === 'closed' && !this.isHeld && exceedsThreshold(this.policy, this.counts(nowMs));
  }

  /** Applies the changes that are due because time has passed or the policy has changed. */
  advance(nowMs: number): void {
    if (this.isHeld) return;
    if (this.state === 'closed') {
      const hasStayedHealthy = nowMs - this.sinceMs >= Math.max(this.policy.window, this.#openMs);
      if (hasStayedHealthy) this.trips = 0;
    } else if (this.state === 'open') {
      if (nowMs >= this.#openUntilMs) this.#transitionTo('half-open', nowMs);
    } else if (this.successfulProbes >= this.policy.probes) {
      this.#transitionTo('closed', nowMs);
    } else {
      for (const [permit, { endsMs }] of this.#leases) if (endsMs <= nowMs) this.#leases.delete(permit);
    }
  }

  /** Counts calls that began in this epoch. Call it only while the circuit is closed. */
  record(results: CallResults, nowMs: number): void {
    this.#metrics.add(results, this.policy, nowMs);
  }

  /** Opens the circuit. The call counts are kept, so that its view shows why it opened. */
  trip(nowMs: number): void {
    const metrics = this.#metrics;
    this.trips++;
    this.#transitionTo('open', nowMs);
    this.#metrics = metrics;
    this.#openUntilMs = nowMs + this.#openMs;
  }

  /** Returns a permit for one probe, or `NO_PERMIT`. A `leaseMs` of 0 means the policy's `probeLease`. */
  lease(holder: number, leaseMs: number, nowMs: number): number {
    if (this.freePermits === 0) return NO_PERMIT;
    this.#leases.set(++this.#lastPermit, { holder, endsMs: nowMs + (leaseMs || this.policy.probeLease) });
    return this.#lastPermit;
  }

  /**
   * Ends a probe of this epoch. A probe that outlived its lease still counts, because otherwise the breaker of
   * a slow service could never close.
   */
  endProbe(permit: number, succeeded: boolean, nowMs: number): void {
    this.#leases.delete(permit);
    if (succeeded) this.successfulProbes++;
    this.advance(nowMs);
  }

  endLeasesOf(holder: number): void {
    for (const [permit, lease] of this.#leases) if (lease.holder === holder) this.#leases.delete(permit);
  }

  /** Starts a new epoch in the given state, which comes from another circuit or from an operator. */
  restoreFrom({ state, isHeld, trips, changesInMs }: CircuitSnapshot, nowMs: number): void {
    this.#transitionTo(state, nowMs);
    this.isHeld = isHeld;
    this.trips = trips;
    this.#openUntilMs = nowMs + changesInMs;
  }

  get memoryBytes(): number {
    return 900 + this.#metrics.memoryBytes + 150 * this.#leases.size;
  }

  pack(writer: FrameWriter): void {
    const numbers = [
      ...POLICY_FIELDS.map((field) => this.policy[field]),
      ...[STATES.indexOf(this.state), Number(this.isHeld), this.trips, this.epoch, this.sinceMs],
      ...[this.#openUntilMs, this.successfulProbes, this.#lastPermit, this.#leases.size],
      ...[...this.#leases].flatMap(([permit, { holder, endsMs }]) => [permit, holder, endsMs]),
    ];
    for (const number of numbers) writer.varint(number);
    this.#metrics.pack(writer);
  }

  /** Reads what `pack` wrote. The circuit must be new. */
  unpack(reader: FieldReader): void {
    const next = (): number => reader.varint('circuit');
    this.policy = policyFrom(next);
    this.state = STATES[next()] ?? 'closed';
    this.isHeld = next() === 1;
    [this.trips, this.epoch, this.sinceMs] = [next(), next(), next()];
    [this.#openUntilMs, this.successfulProbes, this.#lastPermit] = [next(), next(), next()];
    for (let left = next(); left > 0; left--) this.#leases.set(next(), { holder: next(), endsMs: next() });
    this.#metrics.unpack(reader);
  }

  /** How long the circuit stays open. It doubles with each trip, up to `maxOpenFor`. */
  get #openMs(): number {
    return Math.min(this.policy.openFor * 2 ** Math.max(this.trips - 1, 0), this.policy.maxOpenFor);
  }

  #transitionTo(state: BreakerState, nowMs: number): void {
    this.state = state;
    this.epoch = Math.max(this.epoch + 1, nowMs);
    this.sinceMs = nowMs;
    this.#metrics = new CallMetrics();
    this.#leases.clear();
    this.successfulProbes = 0;
  }
}
