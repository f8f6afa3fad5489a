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
 * A breaker's state in one client. Its own circuit copies each change of the fleet's and counts its own calls,
 * so it can carry on alone at any moment. It opens by itself only if the server is away, if the fleet needs
 * a quorum, or as a forecast of what the server is about to say. It does no I/O.
 */
export class LocalCircuit {
  readonly circuit: Circuit;
  /** The server's last word, and when that was. */
  view: BreakerView | undefined = undefined;
  #viewAtMs = 0;
  /** Set while the fleet's word is to be had. */
  sync: BreakerSync | undefined = undefined;
  /** In a fleet with a quorum, a client whose probe has failed gets no permit until then. */
  #probesPausedUntilMs = 0;
  /** Why the circuit left the closed state, if the fleet's did not. */
  #localTrip: 'predicted' | 'local' | undefined = undefined;

  constructor(policy: Policy, nowMs: number) {
    this.circuit = new Circuit(policy, nowMs);
  }

  /** Whether the fleet is open or half-open, so that only the server can move it on. */
  get followsFleet(): boolean {
    return this.sync !== undefined && this.view!.state !== 'closed';
  }

  /** When time alone next changes something. */
  changesAtMs(nowMs: number): number {
    const at = (fromMs: number, spanMs: number): number => (spanMs > 0 ? fromMs + spanMs : Infinity);
    if (this.followsFleet) return at(this.#viewAtMs, this.view!.changesInMs);
    return at(nowMs, this.circuit.snapshot(nowMs).changesInMs);
  }

  /** When a roll call is over, at the latest. */
  get reportRequestEndsMs(): number {
    const leftMs = this.sync === undefined ? 0 : this.view!.reportRequestMs;
    return leftMs > 0 ? this.#viewAtMs + leftMs : Infinity;
  }

  /** Whether asking the server for a permit could get one. */
  mayGetPermit(nowMs: number): boolean {
    if (!this.followsFleet || nowMs < this.#probesPausedUntilMs) return false;
    return this.view!.freePermits > 0 || this.changesAtMs(nowMs) <= nowMs;
  }

  /** Near the minimum of calls, or in a roll call, one success can decide. */
  mayBatch(nowMs: number): boolean {
    const { circuit } = this;
    const counts = circuit.counts(nowMs);
    const isUndecided = hasFailedOrSlow(counts) && counts.calls < circuit.policy.minimumCalls;
    return circuit.state === 'closed' && !isUndecided && this.reportRequestEndsMs === Infinity;
  }

  /** For how long the fleet should count this client as open for itself. */
  openLocallyForMs(nowMs: number): number {
    if (this.#localTrip !== 'local') return 0;
    return this.circuit.snapshot(nowMs).changesInMs + this.circuit.policy.window;
  }

  /** What a server that has lost its state should be told. This client's own trouble is not the fleet's. */
  lastKnownState(nowMs: number): LastKnownState | undefined {
    if (this.view === undefined) return undefined;
    this.advance(nowMs);
    return {
      ...(this.#localTrip === undefined ? this.circuit.snapshot(nowMs) : CLOSED),
      receivedMs: this.#viewAtMs,
    };
  }

  /** If it has opened while alone, what the fleet should be told, which then has the last word. */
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
    // What this client has seen for itself still stands, unless the fleet has something to say.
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

  /** The breaker was cleared on the server. */
  reset(nowMs: number): void {
    this.sync = this.view = undefined;
    this.#restoreFrom(CLOSED, nowMs);
  }

  /** Counts calls that began while closed, before they are reported. */
  record(results: CallResults, nowMs: number): void {
    const { circuit, sync } = this;
    circuit.record(results, nowMs);
    if (!circuit.isFailing(nowMs)) return;
    if (sync === undefined || circuit.policy.quorum > 1) this.#trip('local', nowMs);
    else if (this.#fleetWillOpen(sync, results)) this.#trip('predicted', nowMs);
  }

  /** Gives a permit of this client's own, or `NO_PERMIT`. */
  acquireLocalPermit(leaseMs: number, nowMs: number): number {
    return this.followsFleet ? NO_PERMIT : this.circuit.lease(0, leaseMs, nowMs);
  }

  pauseProbes(nowMs: number): void {
    this.#probesPausedUntilMs = nowMs + this.circuit.policy.openFor;
  }

  endLocalProbe(permit: number, results: CallResults, nowMs: number): void {
    // A failed probe does not make the fleet's trip this client's own.
    if (hasFailedOrSlow(results)) this.circuit.trip(nowMs);
    else this.circuit.endProbe(permit, results.successes > 0, nowMs);
    this.advance(nowMs);
  }

  /** Not waiting to be told keeps a quick loop of failures from overrunning `minimumCalls`. */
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
