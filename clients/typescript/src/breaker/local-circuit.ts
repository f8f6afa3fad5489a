import {
  type CallResults,
  countsAfter,
  exceedsThreshold,
  hasFailedOrSlow,
  NO_RESULTS,
} from '../../../../protocol/rules/breaker/call-metrics.js';
import { Circuit, type CircuitSnapshot, NO_PERMIT } from '../../../../protocol/rules/breaker/circuit.js';
import type { Policy } from '../../../../protocol/rules/breaker/policy.js';
import type { BreakerView } from '../../../../protocol/rules/breaker/view.js';
import type { BreakerSync, LastKnownState } from './breaker-sync.js';

const CLOSED: CircuitSnapshot = { state: 'closed', isHeld: false, trips: 0, changesInMs: 0 };

/**
 * A breaker's state in one client. The circuit copies every state change of the fleet's breaker and also
 * counts this client's calls, so it can continue without the server at any moment. It does no I/O.
 *
 * It opens by itself in only three cases: the server is unavailable, the policy has a quorum above 1, or it
 * predicts that the server is about to open the breaker.
 */
export class LocalCircuit {
  readonly circuit: Circuit;
  /** The latest view from the server. `#viewAtMs` is when it arrived. */
  view: BreakerView | undefined = undefined;
  #viewAtMs = 0;
  /** Set while the breaker is joined to the server. */
  sync: BreakerSync | undefined = undefined;
  /** With a quorum, a client whose probe has failed gets no permit until this time. */
  #probesPausedUntilMs = 0;
  /**
   * Set if this circuit opened while the fleet's was closed. It is `predicted` if the server is expected to
   * open too, and `local` if the breaker is open only for this client.
   */
  #localTrip: 'predicted' | 'local' | undefined = undefined;

  constructor(policy: Policy, nowMs: number) {
    this.circuit = new Circuit(policy, nowMs);
  }

  /** Whether the fleet's breaker is open or half-open, in which case only the server can change the state. */
  get followsFleet(): boolean {
    return this.sync !== undefined && this.view!.state !== 'closed';
  }

  /** Returns when an open period or a probe's lease next ends, or `Infinity` if neither will. */
  changesAtMs(nowMs: number): number {
    const at = (fromMs: number, spanMs: number): number => (spanMs > 0 ? fromMs + spanMs : Infinity);
    if (this.followsFleet) return at(this.#viewAtMs, this.view!.changesInMs);
    return at(nowMs, this.circuit.snapshot(nowMs).changesInMs);
  }

  /** When the server's report request ends at the latest, or `Infinity` if there is none. */
  get reportRequestEndsMs(): number {
    const leftMs = this.sync === undefined ? 0 : this.view!.reportRequestMs;
    return leftMs > 0 ? this.#viewAtMs + leftMs : Infinity;
  }

  /** Whether a request to the server for a permit could succeed. */
  mayGetPermit(nowMs: number): boolean {
    if (!this.followsFleet || nowMs < this.#probesPausedUntilMs) return false;
    return this.view!.freePermits > 0 || this.changesAtMs(nowMs) <= nowMs;
  }

  /**
   * Whether successes may be batched. They may not during a report request, or if there are failed or slow
   * calls and fewer than `minimumCalls` calls, because one success can then decide whether the breaker opens.
   */
  mayBatch(nowMs: number): boolean {
    const { circuit } = this;
    const counts = circuit.counts(nowMs);
    const isUndecided = hasFailedOrSlow(counts) && counts.calls < circuit.policy.minimumCalls;
    return circuit.state === 'closed' && !isUndecided && this.reportRequestEndsMs === Infinity;
  }

  /** Returns how long the server should count this client as open locally, or 0 if it is not. */
  openLocallyForMs(nowMs: number): number {
    if (this.#localTrip !== 'local') return 0;
    return this.circuit.snapshot(nowMs).changesInMs + this.circuit.policy.window;
  }

  /**
   * Returns the state from which a server that has lost its data can restore the breaker. A local trip is
   * reported as closed, because the fleet's breaker did not open.
   */
  lastKnownState(nowMs: number): LastKnownState | undefined {
    if (this.view === undefined) return undefined;
    this.advance(nowMs);
    return {
      ...(this.#localTrip === undefined ? this.circuit.snapshot(nowMs) : CLOSED),
      receivedMs: this.#viewAtMs,
    };
  }

  /**
   * Returns the results to report after a join if this circuit opened by itself, so that the server can
   * decide for the fleet. Otherwise it returns undefined.
   */
  localTripEvidence(nowMs: number): CallResults | undefined {
    if (this.#localTrip === undefined) return undefined;
    if (this.#localTrip === 'local') return NO_RESULTS;
    const { calls, failures, slow, streak } = this.circuit.counts(nowMs);
    return {
      ...NO_RESULTS,
      successes: calls - failures,
      failures,
      slow,
      earlyFailures: Math.max(failures - streak, 0),
    };
  }

  advance(nowMs: number): void {
    if (!this.followsFleet) this.circuit.advance(nowMs);
    if (this.circuit.state === 'closed') this.#localTrip = undefined;
  }

  join(sync: BreakerSync, view: BreakerView, nowMs: number): void {
    const { state, isHeld } = this.circuit;
    const isFleetClosed = view.state === 'closed' && !view.isHeld;
    // The client keeps its own counts and its own trip, unless the fleet's breaker is open, half-open or
    // held.
    const keepsLocalState =
      isFleetClosed && (this.#localTrip !== undefined || (state === 'closed' && !isHeld));
    this.sync = sync;
    this.#storeView(view, nowMs);
    if (!keepsLocalState) this.#restoreFrom(view, nowMs);
    else if (this.#localTrip !== undefined && view.policy.quorum === 1) this.#localTrip = 'predicted';
  }

  applyView(view: BreakerView, nowMs: number): void {
    const isNewEpoch = view.epoch !== this.view?.epoch;
    const isPredictionWrong =
      this.#localTrip === 'predicted' && this.sync!.isIdle && view.reportRequestMs === 0;
    this.#storeView(view, nowMs);
    if (isNewEpoch || isPredictionWrong) this.#restoreFrom(view, nowMs);
  }

  detach(): void {
    this.sync = undefined;
    if (this.#localTrip === 'predicted') this.#localTrip = 'local';
  }

  /** Resets to closed, after the breaker was cleared on the server. */
  reset(nowMs: number): void {
    this.sync = this.view = undefined;
    this.#restoreFrom(CLOSED, nowMs);
  }

  /** Counts calls that began while the breaker was closed. Call it before they are reported. */
  record(results: CallResults, nowMs: number): void {
    const { circuit, sync } = this;
    circuit.record(results, nowMs);
    if (!circuit.isFailing(nowMs)) return;
    if (sync === undefined || circuit.policy.quorum > 1) this.#trip('local', nowMs);
    else if (this.#fleetWillOpen(sync, results)) this.#trip('predicted', nowMs);
  }

  /** Returns a permit from the local circuit, or `NO_PERMIT`. */
  acquireLocalPermit(leaseMs: number, nowMs: number): number {
    return this.followsFleet ? NO_PERMIT : this.circuit.lease(0, leaseMs, nowMs);
  }

  pauseProbes(nowMs: number): void {
    this.#probesPausedUntilMs = nowMs + this.circuit.policy.openFor;
  }

  endLocalProbe(permit: number, results: CallResults, nowMs: number): void {
    // `#localTrip` is not set here, because a failed probe does not turn the fleet's trip into a local one.
    if (hasFailedOrSlow(results)) this.circuit.trip(nowMs);
    else this.circuit.endProbe(permit, results.successes > 0, nowMs);
    this.advance(nowMs);
  }

  /**
   * Predicts whether the server will open the breaker. Opening without waiting for its reply stops a fast
   * loop of failures from running past `minimumCalls`.
   */
  #fleetWillOpen(sync: BreakerSync, latest: CallResults): boolean {
    const view = this.view!;
    const othersBatch = view.batching > Number(sync.isKnownToBatch);
    return (
      !othersBatch &&
      exceedsThreshold(view.policy, countsAfter(countsAfter(view, sync.unconfirmedResults), latest))
    );
  }

  #trip(reason: 'predicted' | 'local', nowMs: number): void {
    this.circuit.trip(nowMs);
    this.#localTrip = reason;
  }

  #storeView(view: BreakerView, nowMs: number): void {
    this.view = view;
    this.#viewAtMs = nowMs;
    this.circuit.policy = view.policy;
  }

  #restoreFrom(snapshot: CircuitSnapshot, nowMs: number): void {
    this.circuit.restoreFrom(snapshot, nowMs);
    this.#localTrip = undefined;
    this.#probesPausedUntilMs = 0;
  }
}
