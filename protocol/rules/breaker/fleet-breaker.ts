import type { FieldReader } from '../../wire/field-reader.js';
import type { FrameWriter } from '../../wire/frame-writer.js';
import { type BreakerState, Circuit, NO_PERMIT, type Position } from './circuit.js';
import { isBadNews, type Results } from './evidence.js';
import { DEFAULT_POLICY, type Policy, samePolicy } from './policy.js';
import { Roster } from './roster.js';
import type { View } from './view.js';

/** How long a roll call waits for a client that does not answer. */
export const ROLL_CALL_MS = 250;
/** How far past its promise a client's batch is still expected, as from a process that is busy. */
const LATE_BATCH_MS = 5000;

export interface Report extends Results {
  readonly client: number;
  /** The epoch in which the calls began. */
  readonly epoch: number;
  /** The permit, if the call was a probe. With no result, it is handed back. */
  readonly permit: number;
  /** From now on the client keeps its successes back, and reports again within this time. 0 if it does not. */
  readonly batchForMs: number;
  /** For this time the client counts as open for itself. 0 if it is not. */
  readonly aloneForMs: number;
}

/**
 * One circuit for many clients. Failures arrive at once and successes in batches, so the evidence looks worse
 * than it is. Before it opens, the breaker therefore calls the roll: each client that is batching reports, and
 * the verdict is on the whole. Call `advance` before anything else.
 */
export class FleetBreaker {
  readonly #circuit: Circuit;
  /** Once the epoch has moved on from this, the breaker knows better than any client's memory. */
  #restored: { epoch: number; heardMs: number };
  #declaredMs = -Infinity;
  readonly #batching = new Roster();
  /** Clients whose latest call failed or was slow. */
  readonly #witnesses = new Roster();
  /** Clients that have opened for themselves, or whose probe has failed. */
  readonly #loners = new Roster();
  #rollCallEndsMs = 0;
  /** What the clients were last told, as far as they act on it. */
  #told: { epoch: number; policy: Policy; hasPermits: boolean; isRollCall: boolean };

  constructor(nowMs: number) {
    this.#circuit = new Circuit(DEFAULT_POLICY, nowMs);
    const { epoch } = this.#circuit;
    this.#restored = { epoch, heardMs: -Infinity };
    this.#told = { epoch, policy: DEFAULT_POLICY, hasPermits: false, isRollCall: false };
  }

  get state(): BreakerState {
    return this.#circuit.state;
  }

  get sinceMs(): number {
    return this.#circuit.sinceMs;
  }

  get loners(): number {
    return this.#loners.size;
  }

  view(nowMs: number): View {
    const circuit = this.#circuit;
    return {
      ...circuit.position(nowMs),
      ...circuit.counts(nowMs),
      epoch: circuit.epoch,
      freePermits: circuit.freePermits,
      batching: this.#batching.size,
      rollCallMs: Math.max(this.#rollCallEndsMs - nowMs, 0),
      policy: circuit.policy,
    };
  }

  /** Which clients should be sent the view, if any. This takes it as done. */
  takeNews(): ((client: number) => boolean) | undefined {
    const { epoch, policy, freePermits } = this.#circuit;
    const told = this.#told;
    const isRollCall = this.#rollCallEndsMs > 0;
    this.#told = { epoch, policy, hasPermits: freePermits > 0, isRollCall };
    // That the permits have run out is no news: whoever asks for one finds out.
    const permitsReturned = freePermits > 0 && !told.hasPermits;
    if (epoch !== told.epoch || policy !== told.policy || permitsReturned) return () => true;
    if (isRollCall === told.isRollCall) return undefined;
    return (client) => !isRollCall || this.#batching.has(client);
  }

  advance(nowMs: number): void {
    this.#change(() => this.#circuit.advance(nowMs));
    for (const roster of this.#rosters) roster.lapse(nowMs);
    if (this.#rollCallEndsMs > 0) this.#judge(nowMs);
  }

  /** The newest declaration stands, in whatever order they arrive. The state and the evidence are kept. */
  declare(policy: Policy, ageMs: number, nowMs: number): void {
    if (nowMs - ageMs < this.#declaredMs) return;
    this.#declaredMs = nowMs - ageMs;
    if (!samePolicy(policy, this.#circuit.policy)) this.#circuit.policy = policy;
    this.advance(nowMs);
  }

  /** Takes up what a client heard at `heardMs` from a server that has lost its state. The latest word stands. */
  restore(position: Position, heardMs: number, nowMs: number): void {
    const circuit = this.#circuit;
    if (circuit.epoch !== this.#restored.epoch || heardMs <= this.#restored.heardMs) return;
    const isNews = position.state !== circuit.state || position.isHeld !== circuit.isHeld;
    if (isNews) this.#change(() => circuit.moveTo(position, nowMs));
    this.advance(nowMs);
    this.#restored = { epoch: circuit.epoch, heardMs };
  }

  report(report: Report, nowMs: number): void {
    const { state, epoch } = this.#circuit;
    if (report.epoch !== epoch) return;
    if (state === 'closed') this.#takeCalls(report, nowMs);
    else if (state === 'half-open' && report.permit !== NO_PERMIT) this.#takeProbe(report, nowMs);
  }

  /** Gives a permit for one probe, or `NO_PERMIT`. A client whose probe has just failed leaves them to others. */
  ask(client: number, leaseMs: number, nowMs: number): number {
    return this.#witnesses.has(client) ? NO_PERMIT : this.#circuit.lease(client, leaseMs, nowMs);
  }

  leave(client: number, nowMs: number): void {
    this.#circuit.endLeasesOf(client);
    for (const roster of this.#rosters) roster.set(client, 0, nowMs);
    this.advance(nowMs);
  }

  hold(state: Exclude<BreakerState, 'half-open'>, nowMs: number): void {
    this.#change(() => this.#circuit.moveTo({ state, isHeld: true, trips: 0, changesInMs: 0 }, nowMs));
  }

  /** A breaker that was held starts afresh, closed. */
  release(nowMs: number): void {
    if (!this.#circuit.isHeld) return;
    this.#change(() =>
      this.#circuit.moveTo({ state: 'closed', isHeld: false, trips: 0, changesInMs: 0 }, nowMs),
    );
  }

  get weight(): number {
    return this.#rosters.reduce((weight, roster) => weight + 90 * roster.size, 1000 + this.#circuit.weight);
  }

  pack(writer: FrameWriter): void {
    this.#circuit.pack(writer);
    // A declaration that gave no options counts as older than any date.
    writer.varint(Math.max(this.#declaredMs, 0));
    writer.varint(this.#rollCallEndsMs);
    for (const roster of this.#rosters) roster.pack(writer);
  }

  /** Fills a new breaker. */
  unpack(reader: FieldReader): this {
    this.#circuit.unpack(reader);
    this.#declaredMs = reader.varint('time of declaration');
    this.#rollCallEndsMs = reader.varint('end of roll call');
    for (const roster of this.#rosters) roster.unpack(reader);
    this.takeNews();
    return this;
  }

  get #rosters(): Roster[] {
    return [this.#batching, this.#witnesses, this.#loners];
  }

  #takeCalls(report: Report, nowMs: number): void {
    const { client, batchForMs, aloneForMs } = report;
    this.#circuit.record(report, nowMs);
    this.#batching.set(client, batchForMs && batchForMs + LATE_BATCH_MS, nowMs);
    const hasRecovered = report.successes > 0 || this.#loners.has(client);
    this.#loners.set(client, aloneForMs, nowMs);
    if (aloneForMs > 0) this.#witnesses.set(client, aloneForMs, nowMs);
    else if (isBadNews(report)) this.#witnesses.set(client, this.#circuit.policy.window, nowMs);
    else if (hasRecovered) this.#witnesses.set(client, 0, nowMs);
    this.#judge(nowMs);
  }

  #takeProbe(report: Report, nowMs: number): void {
    const circuit = this.#circuit;
    const failed = isBadNews(report);
    this.#change(() => circuit.endProbe(report.permit, report.successes > 0 && !failed, nowMs));
    if (!failed) return;
    const { client } = report;
    // It has sat out its pause, and nobody has shown that the fault is its own.
    const isUnchallenged =
      this.#loners.has(client) && !this.#witnesses.has(client) && circuit.goodProbes === 0;
    this.#witnesses.set(client, circuit.policy.openFor, nowMs);
    this.#loners.set(client, Infinity, nowMs);
    if (isUnchallenged || this.#witnesses.size >= circuit.policy.quorum) this.#trip(nowMs);
  }

  #judge(nowMs: number): void {
    const { policy, isHeld } = this.#circuit;
    const hasQuorum = (roster: Roster): boolean => roster.size >= policy.quorum;
    // Clients that are open for themselves make no calls, so the fleet's rate does not show their trouble.
    if (policy.quorum > 1 && !isHeld && hasQuorum(this.#loners)) return this.#trip(nowMs);
    if (!this.#circuit.isFailing(nowMs) || (policy.quorum > 1 && !hasQuorum(this.#witnesses))) {
      this.#rollCallEndsMs = 0;
      return;
    }
    this.#rollCallEndsMs ||= nowMs + ROLL_CALL_MS;
    if (this.#batching.size === 0 || nowMs >= this.#rollCallEndsMs) this.#trip(nowMs);
  }

  #trip(nowMs: number): void {
    this.#change(() => this.#circuit.trip(nowMs));
  }

  /** What is known of the clients belongs to one epoch. */
  #change(step: () => void): void {
    const { epoch } = this.#circuit;
    step();
    if (this.#circuit.epoch === epoch) return;
    for (const roster of this.#rosters) roster.clear();
    this.#rollCallEndsMs = 0;
  }
}
