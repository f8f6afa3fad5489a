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
import type { Memory, Tie } from './tie.js';

const CLOSED: CircuitSnapshot = { state: 'closed', isHeld: false, trips: 0, changesInMs: 0 };

/**
 * A breaker's state in one client. Its own circuit copies each change of the fleet's and counts its own calls,
 * so it can carry on alone at any moment. It opens by itself only if the server is away, if the fleet needs
 * a quorum, or as a forecast of what the server is about to say. It does no I/O.
 */
export class Standing {
  readonly circuit: Circuit;
  /** The server's last word, and when that was. */
  view: BreakerView | undefined = undefined;
  #viewAtMs = 0;
  /** Set while the fleet's word is to be had. */
  tie: Tie | undefined = undefined;
  /** In a fleet with a quorum, a client whose probe has failed gets no permit until then. */
  #barredUntilMs = 0;
  /** Why the circuit left the closed state, if the fleet's did not. */
  #ownTrip: 'forecast' | 'alone' | undefined = undefined;

  constructor(policy: Policy, nowMs: number) {
    this.circuit = new Circuit(policy, nowMs);
  }

  /** Whether the fleet is open or half-open, so that only the server can move it on. */
  get isLed(): boolean {
    return this.tie !== undefined && this.view!.state !== 'closed';
  }

  /** When time alone next changes something. */
  changesAtMs(nowMs: number): number {
    const at = (fromMs: number, spanMs: number): number => (spanMs > 0 ? fromMs + spanMs : Infinity);
    if (this.isLed) return at(this.#viewAtMs, this.view!.changesInMs);
    return at(nowMs, this.circuit.snapshot(nowMs).changesInMs);
  }

  /** When a roll call is over, at the latest. */
  get rollCallEndsMs(): number {
    const leftMs = this.tie === undefined ? 0 : this.view!.reportRequestMs;
    return leftMs > 0 ? this.#viewAtMs + leftMs : Infinity;
  }

  /** Whether asking the server for a permit could get one. */
  mayGetPermit(nowMs: number): boolean {
    if (!this.isLed || nowMs < this.#barredUntilMs) return false;
    return this.view!.freePermits > 0 || this.changesAtMs(nowMs) <= nowMs;
  }

  /** Near the minimum of calls, or in a roll call, one success can decide. */
  mayBatch(nowMs: number): boolean {
    const { circuit } = this;
    const counts = circuit.counts(nowMs);
    const isUndecided = hasFailedOrSlow(counts) && counts.calls < circuit.policy.minimumCalls;
    return circuit.state === 'closed' && !isUndecided && this.rollCallEndsMs === Infinity;
  }

  /** For how long the fleet should count this client as open for itself. */
  openLocallyForMs(nowMs: number): number {
    if (this.#ownTrip !== 'alone') return 0;
    return this.circuit.snapshot(nowMs).changesInMs + this.circuit.policy.window;
  }

  /** What a server that has lost its state should be told. This client's own trouble is not the fleet's. */
  memory(nowMs: number): Memory | undefined {
    if (this.view === undefined) return undefined;
    this.advance(nowMs);
    return {
      ...(this.#ownTrip === undefined ? this.circuit.snapshot(nowMs) : CLOSED),
      heardMs: this.#viewAtMs,
    };
  }

  /** If it has opened while alone, what the fleet should be told, which then has the last word. */
  grounds(nowMs: number): CallResults | undefined {
    if (this.#ownTrip === undefined) return undefined;
    if (this.#ownTrip === 'alone') return NO_RESULTS;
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
    if (!this.isLed) this.circuit.advance(nowMs);
    if (this.circuit.state === 'closed') this.#ownTrip = undefined;
  }

  join(tie: Tie, view: BreakerView, nowMs: number): void {
    const { state, isHeld } = this.circuit;
    const isFree = view.state === 'closed' && !view.isHeld;
    // What this client has seen for itself still stands, unless the fleet has something to say.
    const keepsOwn = isFree && (this.#ownTrip !== undefined || (state === 'closed' && !isHeld));
    this.tie = tie;
    this.#note(view, nowMs);
    if (!keepsOwn) this.#follow(view, nowMs);
    else if (this.#ownTrip !== undefined && view.policy.quorum === 1) this.#ownTrip = 'forecast';
  }

  learn(view: BreakerView, nowMs: number): void {
    const isNew = view.epoch !== this.view?.epoch;
    const isRefuted = this.#ownTrip === 'forecast' && this.tie!.isSettled && view.reportRequestMs === 0;
    this.#note(view, nowMs);
    if (isNew || isRefuted) this.#follow(view, nowMs);
  }

  goAlone(): void {
    this.tie = undefined;
    if (this.#ownTrip === 'forecast') this.#ownTrip = 'alone';
  }

  /** The breaker was cleared on the server. */
  forget(nowMs: number): void {
    this.tie = this.view = undefined;
    this.#follow(CLOSED, nowMs);
  }

  /** Counts calls that began while closed, before they are reported. */
  record(results: CallResults, nowMs: number): void {
    const { circuit, tie } = this;
    circuit.record(results, nowMs);
    if (!circuit.isFailing(nowMs)) return;
    if (tie === undefined || circuit.policy.quorum > 1) this.#trip('alone', nowMs);
    else if (this.#fleetWillOpen(tie, results)) this.#trip('forecast', nowMs);
  }

  /** Gives a permit of this client's own, or `NO_PERMIT`. */
  lease(leaseMs: number, nowMs: number): number {
    return this.isLed ? NO_PERMIT : this.circuit.lease(0, leaseMs, nowMs);
  }

  bar(nowMs: number): void {
    this.#barredUntilMs = nowMs + this.circuit.policy.openFor;
  }

  endOwnProbe(permit: number, results: CallResults, nowMs: number): void {
    // A failed probe does not make the fleet's trip this client's own.
    if (hasFailedOrSlow(results)) this.circuit.trip(nowMs);
    else this.circuit.endProbe(permit, results.successes > 0, nowMs);
    this.advance(nowMs);
  }

  /** Not waiting to be told keeps a quick loop of failures from overrunning `minimumCalls`. */
  #fleetWillOpen(tie: Tie, latest: CallResults): boolean {
    const view = this.view!;
    const othersBatch = view.batching > Number(tie.isKnownToBatch);
    return !othersBatch && exceedsThreshold(view.policy, countsAfter(countsAfter(view, tie.unseen), latest));
  }

  #trip(why: 'forecast' | 'alone', nowMs: number): void {
    this.circuit.trip(nowMs);
    this.#ownTrip = why;
  }

  #note(view: BreakerView, nowMs: number): void {
    this.view = view;
    this.#viewAtMs = nowMs;
    this.circuit.policy = view.policy;
  }

  #follow(position: CircuitSnapshot, nowMs: number): void {
    this.circuit.restoreFrom(position, nowMs);
    this.#ownTrip = undefined;
    this.#barredUntilMs = 0;
  }
}
