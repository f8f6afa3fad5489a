import type { FieldReader } from '../../wire/field-reader.js';
import type { FrameWriter } from '../../wire/frame-writer.js';
import { type CallResults, hasFailedOrSlow } from './call-metrics.js';
import { type BreakerState, Circuit, type CircuitSnapshot, NO_PERMIT } from './circuit.js';
import { ClientSet } from './client-set.js';
import { DEFAULT_POLICY, type Policy, samePolicy } from './policy.js';
import type { BreakerView } from './view.js';

/** How long a roll call waits for a client that does not answer. */
export const REPORT_REQUEST_MS = 250;
/** How far past its promise a client's batch is still expected, as from a process that is busy. */
const LATE_BATCH_MS = 5000;

export interface Report extends CallResults {
  readonly client: number;
  /** The epoch in which the calls began. */
  readonly epoch: number;
  /** The permit, if the call was a probe. With no result, it is handed back. */
  readonly permit: number;
  /** From now on the client keeps its successes back, and reports again within this time. 0 if it does not. */
  readonly batchForMs: number;
  /** For this time the client counts as open for itself. 0 if it is not. */
  readonly openLocallyForMs: number;
}

/**
 * One circuit for many clients. Failures arrive at once and successes in batches, so the evidence looks worse
 * than it is. Before it opens, the breaker therefore calls the roll: each client that is batching reports, and
 * the verdict is on the whole. Call `advance` before anything else.
 */
export class FleetBreaker {
  readonly #circuit: Circuit;
  /** Once the epoch has moved on from this, the breaker knows better than any client's memory. */
  #restored: { epoch: number; receivedMs: number };
  #declaredMs = -Infinity;
  readonly #batching = new ClientSet();
  /** Clients whose latest call failed or was slow. */
  readonly #failing = new ClientSet();
  /** Clients that have opened for themselves, or whose probe has failed. */
  readonly #openLocally = new ClientSet();
  #reportRequestEndsMs = 0;
  /** What the clients were last told, as far as they act on it. */
  #lastPushed: { epoch: number; policy: Policy; hasPermits: boolean; isRequestingReports: boolean };

  constructor(nowMs: number) {
    this.#circuit = new Circuit(DEFAULT_POLICY, nowMs);
    const { epoch } = this.#circuit;
    this.#restored = { epoch, receivedMs: -Infinity };
    this.#lastPushed = { epoch, policy: DEFAULT_POLICY, hasPermits: false, isRequestingReports: false };
  }

  get state(): BreakerState {
    return this.#circuit.state;
  }

  get sinceMs(): number {
    return this.#circuit.sinceMs;
  }

  get clientsOpenLocally(): number {
    return this.#openLocally.size;
  }

  view(nowMs: number): BreakerView {
    const circuit = this.#circuit;
    return {
      ...circuit.snapshot(nowMs),
      ...circuit.counts(nowMs),
      epoch: circuit.epoch,
      freePermits: circuit.freePermits,
      batching: this.#batching.size,
      reportRequestMs: Math.max(this.#reportRequestEndsMs - nowMs, 0),
      policy: circuit.policy,
    };
  }

  /** Which clients should be sent the view, if any. This takes it as done. */
  takePushRecipients(): ((client: number) => boolean) | undefined {
    const { epoch, policy, freePermits } = this.#circuit;
    const lastPushed = this.#lastPushed;
    const isRequestingReports = this.#reportRequestEndsMs > 0;
    this.#lastPushed = { epoch, policy, hasPermits: freePermits > 0, isRequestingReports };
    // That the permits have run out is no news: whoever asks for one finds out.
    const permitsReturned = freePermits > 0 && !lastPushed.hasPermits;
    if (epoch !== lastPushed.epoch || policy !== lastPushed.policy || permitsReturned) return () => true;
    if (isRequestingReports === lastPushed.isRequestingReports) return undefined;
    return (client) => !isRequestingReports || this.#batching.has(client);
  }

  advance(nowMs: number): void {
    this.#change(() => this.#circuit.advance(nowMs));
    for (const clients of this.#clientSets) clients.expire(nowMs);
    if (this.#reportRequestEndsMs > 0) this.#evaluate(nowMs);
  }

  /** The newest declaration stands, in whatever order they arrive. The state and the evidence are kept. */
  declare(policy: Policy, ageMs: number, nowMs: number): void {
    if (nowMs - ageMs < this.#declaredMs) return;
    this.#declaredMs = nowMs - ageMs;
    if (!samePolicy(policy, this.#circuit.policy)) this.#circuit.policy = policy;
    this.advance(nowMs);
  }

  /** Takes up what a client heard at `heardMs` from a server that has lost its state. The latest word stands. */
  restore(snapshot: CircuitSnapshot, receivedMs: number, nowMs: number): void {
    const circuit = this.#circuit;
    if (circuit.epoch !== this.#restored.epoch || receivedMs <= this.#restored.receivedMs) return;
    const differs = snapshot.state !== circuit.state || snapshot.isHeld !== circuit.isHeld;
    if (differs) this.#change(() => circuit.restoreFrom(snapshot, nowMs));
    this.advance(nowMs);
    this.#restored = { epoch: circuit.epoch, receivedMs };
  }

  report(report: Report, nowMs: number): void {
    const { state, epoch } = this.#circuit;
    if (report.epoch !== epoch) return;
    if (state === 'closed') this.#recordCalls(report, nowMs);
    else if (state === 'half-open' && report.permit !== NO_PERMIT) this.#recordProbe(report, nowMs);
  }

  /** Gives a permit for one probe, or `NO_PERMIT`. A client whose probe has just failed leaves them to others. */
  acquirePermit(client: number, leaseMs: number, nowMs: number): number {
    return this.#failing.has(client) ? NO_PERMIT : this.#circuit.lease(client, leaseMs, nowMs);
  }

  leave(client: number, nowMs: number): void {
    this.#circuit.endLeasesOf(client);
    for (const clients of this.#clientSets) clients.set(client, 0, nowMs);
    this.advance(nowMs);
  }

  hold(state: Exclude<BreakerState, 'half-open'>, nowMs: number): void {
    this.#change(() => this.#circuit.restoreFrom({ state, isHeld: true, trips: 0, changesInMs: 0 }, nowMs));
  }

  /** A breaker that was held starts afresh, closed. */
  release(nowMs: number): void {
    if (!this.#circuit.isHeld) return;
    this.#change(() =>
      this.#circuit.restoreFrom({ state: 'closed', isHeld: false, trips: 0, changesInMs: 0 }, nowMs),
    );
  }

  get memoryBytes(): number {
    return this.#clientSets.reduce(
      (memoryBytes, clients) => memoryBytes + 90 * clients.size,
      1000 + this.#circuit.memoryBytes,
    );
  }

  pack(writer: FrameWriter): void {
    this.#circuit.pack(writer);
    // A declaration that gave no options counts as older than any date.
    writer.varint(Math.max(this.#declaredMs, 0));
    writer.varint(this.#reportRequestEndsMs);
    for (const clients of this.#clientSets) clients.pack(writer);
  }

  /** Fills a new breaker. */
  unpack(reader: FieldReader): this {
    this.#circuit.unpack(reader);
    this.#declaredMs = reader.varint('time of declaration');
    this.#reportRequestEndsMs = reader.varint('end of roll call');
    for (const clients of this.#clientSets) clients.unpack(reader);
    this.takePushRecipients();
    return this;
  }

  get #clientSets(): ClientSet[] {
    return [this.#batching, this.#failing, this.#openLocally];
  }

  #recordCalls(report: Report, nowMs: number): void {
    const { client, batchForMs, openLocallyForMs } = report;
    this.#circuit.record(report, nowMs);
    this.#batching.set(client, batchForMs && batchForMs + LATE_BATCH_MS, nowMs);
    const hasRecovered = report.successes > 0 || this.#openLocally.has(client);
    this.#openLocally.set(client, openLocallyForMs, nowMs);
    if (openLocallyForMs > 0) this.#failing.set(client, openLocallyForMs, nowMs);
    else if (hasFailedOrSlow(report)) this.#failing.set(client, this.#circuit.policy.window, nowMs);
    else if (hasRecovered) this.#failing.set(client, 0, nowMs);
    this.#evaluate(nowMs);
  }

  #recordProbe(report: Report, nowMs: number): void {
    const circuit = this.#circuit;
    const failed = hasFailedOrSlow(report);
    this.#change(() => circuit.endProbe(report.permit, report.successes > 0 && !failed, nowMs));
    if (!failed) return;
    const { client } = report;
    // It has sat out its pause, and nobody has shown that the fault is its own.
    const hasFailedAgain =
      this.#openLocally.has(client) && !this.#failing.has(client) && circuit.successfulProbes === 0;
    this.#failing.set(client, circuit.policy.openFor, nowMs);
    this.#openLocally.set(client, Infinity, nowMs);
    if (hasFailedAgain || this.#failing.size >= circuit.policy.quorum) this.#trip(nowMs);
  }

  #evaluate(nowMs: number): void {
    const { policy, isHeld } = this.#circuit;
    const hasQuorum = (clients: ClientSet): boolean => clients.size >= policy.quorum;
    // Clients that are open for themselves make no calls, so the fleet's rate does not show their trouble.
    if (policy.quorum > 1 && !isHeld && hasQuorum(this.#openLocally)) return this.#trip(nowMs);
    if (!this.#circuit.isFailing(nowMs) || (policy.quorum > 1 && !hasQuorum(this.#failing))) {
      this.#reportRequestEndsMs = 0;
      return;
    }
    this.#reportRequestEndsMs ||= nowMs + REPORT_REQUEST_MS;
    if (this.#batching.size === 0 || nowMs >= this.#reportRequestEndsMs) this.#trip(nowMs);
  }

  #trip(nowMs: number): void {
    this.#change(() => this.#circuit.trip(nowMs));
  }

  /** What is known of the clients belongs to one epoch. */
  #change(step: () => void): void {
    const { epoch } = this.#circuit;
    step();
    if (this.#circuit.epoch === epoch) return;
    for (const clients of this.#clientSets) clients.clear();
    this.#reportRequestEndsMs = 0;
  }
}
