import type { TripRule } from '../../events.js';
import type { FieldReader } from '../../wire/field-reader.js';
import type { FrameWriter } from '../../wire/frame-writer.js';
import { BreakerHistory } from './breaker-history.js';
import { type CallResults, hasFailedOrSlow, reachedThreshold } from './call-metrics.js';
import { type BreakerState, Circuit, type CircuitSnapshot, NO_PERMIT } from './circuit.js';
import { ClientSet } from './client-set.js';
import type { FailureSource } from './failure-sources.js';
import { FleetBulkhead, type PermitRequest, type Scarcity } from './fleet-bulkhead.js';
import { DEFAULT_POLICY, type Policy, samePolicy } from './policy.js';
import { type BudgetPolicy, RetryBudget } from './retry-budget.js';
import type { BreakerView } from './view.js';

/** How long a report request waits for a client that does not answer. */
export const REPORT_REQUEST_MS = 250;
/** How long the server still expects a client's report after it was due. A busy process may report late. */
const LATE_BATCH_MS = 5000;
const NO_SCARCITY: Scarcity = { recall: 0, isRecalling: false };

export interface Report extends CallResults {
  readonly client: number;
  /** The epoch in which the calls began. */
  readonly epoch: number;
  /** The permit, if the call was a probe. A report with no result returns the permit unused. */
  readonly permit: number;
  /** If above 0, the client holds back its successes from now on, and will report again within this time. */
  readonly batchForMs: number;
  /** If above 0, the client's breaker counts as open locally for this long. */
  readonly openLocallyForMs: number;
}

/**
 * One circuit that many clients share. Clients report failures at once but successes in batches, so the failure
 * rate looks worse than it is. Before the breaker opens, it therefore sends a report request to each client
 * that is batching, and then decides on the complete counts. Call `advance` before anything else.
 */
export class FleetBreaker {
  readonly history = new BreakerHistory();
  readonly #circuit: Circuit;
  /**
   * The epoch at creation or after the last `restore`, and when that restore's client received its state. Once
   * the epoch has moved on, the breaker's own state is newer than any client's, and `restore` does nothing.
   */
  #restored: { epoch: number; receivedMs: number };
  #declaredMs = -Infinity;
  readonly #batching = new ClientSet();
  /** Clients whose latest call failed or was slow. */
  readonly #failing = new ClientSet();
  /** Clients whose breaker is open locally, or whose probe has failed. */
  readonly #openLocally = new ClientSet();
  #reportRequestEndsMs = 0;
  /** These two exist only while they are in use, so that other breakers stay small, and older nodes can read them. */
  #bulkhead: FleetBulkhead | undefined = undefined;
  #retries: RetryBudget | undefined = undefined;
  /** The parts of the last pushed view that clients act on. */
  #lastPushed: {
    epoch: number;
    policy: Policy;
    hasPermits: boolean;
    isRequestingReports: boolean;
    scarcity: Scarcity;
  };

  constructor(nowMs: number) {
    this.#circuit = new Circuit(DEFAULT_POLICY, nowMs);
    const { epoch } = this.#circuit;
    this.#restored = { epoch, receivedMs: -Infinity };
    this.#lastPushed = {
      epoch,
      policy: DEFAULT_POLICY,
      hasPermits: false,
      isRequestingReports: false,
      scarcity: NO_SCARCITY,
    };
  }

  get state(): BreakerState {
    return this.#circuit.state;
  }

  get isHeld(): boolean {
    return this.#circuit.isHeld;
  }

  get policy(): Policy {
    return this.#circuit.policy;
  }

  get sinceMs(): number {
    return this.#circuit.sinceMs;
  }

  get clientsOpenLocally(): number {
    return this.#openLocally.size;
  }

  /** While `restore` still has an effect, when the restored state was received, or 0 if there has been none. */
  get restoredMs(): number | undefined {
    const { epoch, receivedMs } = this.#restored;
    return epoch === this.#circuit.epoch ? Math.max(receivedMs, 0) : undefined;
  }

  get hasLoad(): boolean {
    return this.#bulkhead !== undefined || this.#retries !== undefined;
  }

  /** The permits that clients hold and the retries in the window, each only if it is in use. */
  load(nowMs: number): { heldPermits?: number; retries?: number } {
    return {
      ...(this.#bulkhead && { heldPermits: this.#bulkhead.heldPermits }),
      ...(this.#retries && { retries: this.#retries.retries(nowMs) }),
    };
  }

  view(nowMs: number): BreakerView {
    const circuit = this.#circuit;
    // Spreading these two into the view would take most of a report's time.
    const { state, isHeld, trips, changesInMs } = circuit.snapshot(nowMs);
    const { calls, failures, slow, streak } = circuit.counts(nowMs);
    const { recall, isRecalling } = this.#bulkhead?.scarcity ?? NO_SCARCITY;
    return {
      state,
      isHeld,
      trips,
      changesInMs,
      calls,
      failures,
      slow,
      streak,
      epoch: circuit.epoch,
      freePermits: circuit.freePermits,
      batching: this.#batching.size,
      reportRequestMs: Math.max(this.#reportRequestEndsMs - nowMs, 0),
      recall,
      isRecalling,
      policy: circuit.policy,
    };
  }

  /**
   * Returns a filter for the clients that must be sent the view, or undefined if none must. It records the view
   * as pushed, so the caller has to send it.
   */
  takePushRecipients(): ((client: number) => boolean) | undefined {
    const { epoch, policy, freePermits } = this.#circuit;
    const lastPushed = this.#lastPushed;
    const isRequestingReports = this.#reportRequestEndsMs > 0;
    const scarcity = this.#bulkhead?.scarcity ?? NO_SCARCITY;
    this.#lastPushed = { epoch, policy, hasPermits: freePermits > 0, isRequestingReports, scarcity };
    if (
      scarcity.recall !== lastPushed.scarcity.recall ||
      scarcity.isRecalling !== lastPushed.scarcity.isRecalling
    )
      return () => true;
    // No push says that the permits have run out, because a client finds that out when it asks for one.
    const permitsReturned = freePermits > 0 && !lastPushed.hasPermits;
    if (epoch !== lastPushed.epoch || policy !== lastPushed.policy || permitsReturned) return () => true;
    if (isRequestingReports === lastPushed.isRequestingReports) return undefined;
    return (client) => !isRequestingReports || this.#batching.has(client);
  }

  advance(nowMs: number): void {
    this.history.advance(nowMs);
    this.#recover(() => this.#circuit.advance(nowMs));
    for (const clients of this.#clientSets) clients.expire(nowMs);
    if (this.#reportRequestEndsMs > 0) this.#evaluate(nowMs);
    this.#bulkhead?.advance(nowMs);
    if (this.#bulkhead?.isEmpty) this.#bulkhead = undefined;
    if (this.#retries?.retries(nowMs) === 0) this.#retries = undefined;
  }

  /** The newest declaration wins, in whatever order they arrive. The state and the call counts are kept. */
  declare(policy: Policy, ageMs: number, nowMs: number): void {
    if (nowMs - ageMs < this.#declaredMs) return;
    this.#declaredMs = nowMs - ageMs;
    if (!samePolicy(policy, this.#circuit.policy)) this.#circuit.policy = policy;
    this.advance(nowMs);
  }

  /**
   * Restores the state that a client received at `receivedMs`, before the server lost its data. If clients
   * disagree, the most recently received state wins.
   */
  restore(snapshot: CircuitSnapshot, receivedMs: number, nowMs: number): void {
    const circuit = this.#circuit;
    if (circuit.epoch !== this.#restored.epoch || receivedMs <= this.#restored.receivedMs) return;
    const differs = snapshot.state !== circuit.state || snapshot.isHeld !== circuit.isHeld;
    if (differs) {
      this.#updateCircuit(() => circuit.restoreFrom(snapshot, nowMs));
      if (snapshot.state === 'open') this.history.noteTrip('restored', circuit.policy, circuit.counts(nowMs));
      else this.history.noteRecovery(snapshot.state);
    }
    this.advance(nowMs);
    this.#restored = { epoch: circuit.epoch, receivedMs };
  }

  /** Lets an unpacked breaker be restored, as the one that gave this `restoredMs` could be. */
  allowRestore(restoredMs: number): void {
    this.#restored = { epoch: this.#circuit.epoch, receivedMs: restoredMs };
  }

  report(report: Report, nowMs: number, source?: FailureSource): void {
    const { state, epoch, policy } = this.#circuit;
    const isProbe = state === 'half-open' && report.permit !== NO_PERMIT;
    if (report.epoch !== epoch || (state !== 'closed' && !isProbe)) return;
    if (source !== undefined) this.history.addFailures(source, report, policy, nowMs);
    if (isProbe) this.#recordProbe(report, nowMs);
    else this.#recordCalls(report, nowMs);
  }

  /**
   * Returns a permit for one probe, or `NO_PERMIT`. A client whose probe has just failed gets none, so that
   * other clients can try.
   */
  acquirePermit(client: number, leaseMs: number, nowMs: number): number {
    return this.#failing.has(client) ? NO_PERMIT : this.#circuit.lease(client, leaseMs, nowMs);
  }

  /** Returns how many permits for calls in flight the client holds from now on. */
  requestPermits(request: PermitRequest, nowMs: number): number {
    return (this.#bulkhead ??= new FleetBulkhead()).request(request, nowMs);
  }

  /** Returns how many of `count` retries are allowed, and counts those. */
  takeRetries(count: number, policy: BudgetPolicy, nowMs: number): number {
    const circuit = this.#circuit;
    if (circuit.state !== 'closed') return 0;
    const retries = (this.#retries ??= new RetryBudget());
    const granted = Math.min(count, retries.available(policy, circuit.counts(nowMs).calls, nowMs));
    retries.spend(granted, circuit.policy.window, nowMs);
    return granted;
  }

  leave(client: number, nowMs: number): void {
    this.#bulkhead?.leave(client);
    this.#circuit.endLeasesOf(client);
    for (const clients of this.#clientSets) clients.set(client, 0, nowMs);
    this.advance(nowMs);
  }

  hold(state: Exclude<BreakerState, 'half-open'>, nowMs: number, reason = ''): void {
    this.history.reset(reason);
    this.#updateCircuit(() =>
      this.#circuit.restoreFrom({ state, isHeld: true, trips: 0, changesInMs: 0 }, nowMs),
    );
  }

  /** Ends a hold. The breaker starts afresh, closed. */
  release(nowMs: number): void {
    if (!this.#circuit.isHeld) return;
    this.history.reset('');
    this.#updateCircuit(() =>
      this.#circuit.restoreFrom({ state: 'closed', isHeld: false, trips: 0, changesInMs: 0 }, nowMs),
    );
  }

  get memoryBytes(): number {
    return this.#clientSets.reduce(
      (memoryBytes, clients) => memoryBytes + 90 * clients.size,
      1000 +
        this.history.memoryBytes +
        this.#circuit.memoryBytes +
        (this.#bulkhead?.memoryBytes ?? 0) +
        (this.#retries?.memoryBytes ?? 0),
    );
  }

  pack(writer: FrameWriter): void {
    this.#circuit.pack(writer);
    // A varint cannot be negative, and a declaration that gave no options is dated before 1970.
    writer.varint(Math.max(this.#declaredMs, 0));
    writer.varint(this.#reportRequestEndsMs);
    for (const clients of this.#clientSets) clients.pack(writer);
    if (!this.hasLoad && this.history.isEmpty) return;
    (this.#bulkhead ?? new FleetBulkhead()).pack(writer);
    (this.#retries ?? new RetryBudget()).pack(writer);
    if (!this.history.isEmpty) this.history.pack(writer);
  }

  /** Reads what `pack` wrote. The breaker must be new. */
  unpack(reader: FieldReader): this {
    this.#circuit.unpack(reader);
    this.#declaredMs = reader.varint('time of declaration');
    this.#reportRequestEndsMs = reader.varint('end of report request');
    for (const clients of this.#clientSets) clients.unpack(reader);
    if (reader.remaining > 0)
      [this.#bulkhead, this.#retries] = [
        new FleetBulkhead().unpack(reader),
        new RetryBudget().unpack(reader),
      ];
    if (reader.remaining > 0) this.history.unpack(reader);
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
    this.#recover(() => circuit.endProbe(report.permit, report.successes > 0 && !failed, nowMs));
    if (!failed) return;
    const { client } = report;
    // The client has waited out `openFor` since its last failed probe, and has failed again. No probe has
    // succeeded, so nothing suggests that the fault is in this client alone.
    const hasFailedAgain =
      this.#openLocally.has(client) && !this.#failing.has(client) && circuit.successfulProbes === 0;
    this.#failing.set(client, circuit.policy.openFor, nowMs);
    this.#openLocally.set(client, Infinity, nowMs);
    if (hasFailedAgain || this.#failing.size >= circuit.policy.quorum) this.#trip('probe', nowMs);
  }

  #evaluate(nowMs: number): void {
    const { policy, isHeld } = this.#circuit;
    const hasQuorum = (clients: ClientSet): boolean => clients.size >= policy.quorum;
    // Clients that are open locally make no calls, so the fleet's failure rate does not show their failures.
    if (policy.quorum > 1 && !isHeld && hasQuorum(this.#openLocally))
      return this.#trip(this.state === 'closed' ? 'quorum' : 'probe', nowMs);
    if (!this.#circuit.isFailing(nowMs) || (policy.quorum > 1 && !hasQuorum(this.#failing))) {
      this.#reportRequestEndsMs = 0;
      return;
    }
    this.#reportRequestEndsMs ||= nowMs + REPORT_REQUEST_MS;
    if (this.#batching.size === 0 || nowMs >= this.#reportRequestEndsMs)
      this.#trip(reachedThreshold(policy, this.#circuit.counts(nowMs))!, nowMs);
  }

  #trip(rule: TripRule, nowMs: number): void {
    this.history.noteTrip(rule, this.#circuit.policy, this.#circuit.counts(nowMs));
    this.#updateCircuit(() => this.#circuit.trip(nowMs));
  }

  /** Runs a step that may make the breaker half-open, or close it. */
  #recover(step: () => void): void {
    const before = this.state;
    this.#updateCircuit(step);
    const { state } = this.#circuit;
    if (state !== before && state !== 'open') this.history.noteRecovery(state);
  }

  /**
   * Runs `step`. If that starts a new epoch, the clients, the report request and the retries of the old one are
   * cleared.
   */
  #updateCircuit(step: () => void): void {
    const { epoch } = this.#circuit;
    step();
    if (this.#circuit.epoch === epoch) return;
    for (const clients of this.#clientSets) clients.clear();
    this.#retries = undefined;
    this.#reportRequestEndsMs = 0;
  }
}
