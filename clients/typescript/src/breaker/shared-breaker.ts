import { MAX_DURATION_MS } from '../../../../protocol/duration.js';
import { messageOf, type SiderError } from '../../../../protocol/errors.js';
import {
  type CallResults,
  hasFailedOrSlow,
  mergeResults,
  NO_RESULTS,
} from '../../../../protocol/rules/breaker/call-metrics.js';
import { type BreakerState, NO_PERMIT } from '../../../../protocol/rules/breaker/circuit.js';
import { samePolicy } from '../../../../protocol/rules/breaker/policy.js';
import type { BreakerView } from '../../../../protocol/rules/breaker/view.js';
import { describeAddress } from '../../../../protocol/wire/request.js';
import { Alarm } from '../../../../runtime/alarm.js';
import type { Clock } from '../../../../runtime/clock.js';
import { withoutContext } from '../transport/async-context.js';
import { isUnavailableError } from '../transport/server-health.js';
import { warn } from '../transport/warnings.js';
import {
  type BreakerContext,
  type BreakerDeclaration,
  BreakerSync,
  type BreakerSyncListener,
  sendLeave,
} from './breaker-sync.js';
import { Bulkhead } from './bulkhead.js';
import { FleetLink } from './fleet-link.js';
import { LocalCircuit } from './local-circuit.js';
import { type BreakerOpenError, openErrorOf } from './open-error.js';
import type { CallOutcome, CallPermission } from './permission.js';
import { RetryPermits } from './retry-permits.js';
import { StateListeners } from './state-listeners.js';
import { SuccessBatch } from './success-batch.js';

const REJOIN_MS = 1000;
/** A probe's lease is this much longer than its timeout, which leaves time to report that it timed out. */
const LEASE_MARGIN_MS = 1000;
const UNTIMED = -1;

/**
 * One breaker in one client, shared by every `Breaker` object with its name. It allows or refuses calls,
 * reports their results through a `BreakerSync`, and applies the server's views to a `LocalCircuit`.
 */
export class SharedBreaker implements BreakerSyncListener {
  /** The permission that every call shares while the breaker is closed. Otherwise it is undefined. */
  closedPermission: CallPermission | undefined = undefined;
  /** Set once a declaration has given `maxConcurrent`. */
  bulkhead: Bulkhead | undefined = undefined;
  idleSweeps = 0;
  isFreed = false;
  readonly stateListeners = new StateListeners();
  readonly #context: BreakerContext;
  readonly #clock: Clock;
  readonly #local: LocalCircuit;
  readonly #batch: SuccessBatch;
  readonly #alarm: Alarm;
  #declaration: BreakerDeclaration;
  /** Set when a join is sent. The local circuit receives it only when the server has answered. */
  #sync: BreakerSync | undefined = undefined;
  /** True until the first join is answered or abandoned. Calls wait until then. */
  #isInitializing = true;
  #initialized: Promise<void> | undefined = undefined;
  #onInitialized: (() => void) | undefined = undefined;
  /** The version of the server's health that the breaker has acted on. */
  #healthVersion = -1;
  #rejoinAtMs = Infinity;
  #permitRequests = 0;
  #hasWarned = false;
  #retryPermits: RetryPermits | undefined = undefined;

  constructor(context: BreakerContext, declaration: BreakerDeclaration) {
    this.#context = context;
    this.#clock = context.clock;
    this.#declaration = declaration;
    this.#local = new LocalCircuit(declaration.policy, this.#clock.now());
    this.#batch = new SuccessBatch(this.#clock);
    this.#alarm = new Alarm(this.#clock, () => this.#onAlarm());
    this.#setMaxConcurrent(declaration);
  }

  get name(): string {
    return `the breaker ${describeAddress(this.#declaration.address)}`;
  }

  get retryPermits(): RetryPermits {
    return (this.#retryPermits ??= new RetryPermits(
      this.#linkFor('the retry budget'),
      this.#local.circuit,
      this.#clock,
    ));
  }

  get state(): BreakerState {
    if (this.closedPermission === undefined) this.#refresh();
    return this.#local.circuit.state;
  }

  get measuresDuration(): boolean {
    return this.#local.circuit.policy.slowCallAfter > 0;
  }

  get isShared(): boolean {
    return this.#local.sync !== undefined;
  }

  /** Resolves when the breaker's latest request has ended. */
  get lastRequest(): Promise<void> | undefined {
    return this.#sync?.lastRequest;
  }

  async ready(): Promise<void> {
    const { health } = this.#context;
    if (this.#isInitializing && this.#sync === undefined) await health.waitForConnection();
    this.followHealth();
    if (!this.#isInitializing) return;
    this.#initialized ??= withoutContext(() => new Promise((resolve) => (this.#onInitialized = resolve)));
    await health.waitFor(this.#initialized);
    this.followHealth();
  }

  /**
   * Returns a permission for one call, or the error that refuses it. It is used when there is no
   * `closedPermission`. A probe with a timeout holds its permit for that long, plus a margin.
   */
  async acquirePermission(timeoutMs: number): Promise<CallPermission | BreakerOpenError> {
    if (this.#isInitializing) await this.ready();
    const local = this.#local;
    const { circuit } = local;
    const leaseMs = timeoutMs && Math.min(timeoutMs + LEASE_MARGIN_MS, MAX_DURATION_MS);
    if (local.mayGetPermit(this.#clock.now()) && this.#permitRequests < circuit.policy.probes) {
      this.#permitRequests++;
      const fleetPermit = await local.sync!.acquirePermit(leaseMs);
      this.#permitRequests--;
      this.followHealth();
      if (fleetPermit !== undefined) return { epoch: circuit.epoch, permit: NO_PERMIT, fleetPermit };
    }
    const nowMs = this.#refresh();
    if (this.closedPermission !== undefined) return this.closedPermission;
    const permit = local.acquireLocalPermit(leaseMs, nowMs);
    return permit === NO_PERMIT
      ? openErrorOf(this.name, circuit, local.changesAtMs(nowMs) - nowMs)
      : { epoch: circuit.epoch, permit, fleetPermit: undefined };
  }

  /** Returns the `startMs` that `isSlowSince` needs to detect a slow call. */
  startTiming(): number {
    return this.measuresDuration ? this.#clock.now() : UNTIMED;
  }

  isSlowSince(startMs: number): boolean {
    if (startMs === UNTIMED) return false;
    const { slowCallAfter } = this.#local.circuit.policy;
    return slowCallAfter > 0 && this.#clock.now() - startMs >= slowCallAfter;
  }

  recordOutcome(permission: CallPermission, outcome: CallOutcome, isSlow: boolean, errorKind?: string): void {
    if (outcome === 'success' && !isSlow && permission === this.closedPermission && this.#batch.isOpen)
      return this.#batch.add();
    if (this.isFreed) return;
    this.followHealth();
    const [successes, failures] = [Number(outcome === 'success'), Number(outcome === 'failure')];
    this.#recordResults(permission, {
      ...NO_RESULTS,
      successes,
      failures,
      slow: isSlow ? successes + failures : 0,
      kinds: errorKind === undefined ? undefined : [[errorKind, 1]],
    });
  }

  /** Reports the batched successes and `latest`. Even an empty report fetches the fleet's state. */
  flush(latest = NO_RESULTS): void {
    this.followHealth();
    const local = this.#local;
    const nowMs = this.#clock.now();
    const results = mergeResults(this.#batch.take(nowMs), latest);
    local.advance(nowMs);
    if (local.circuit.state === 'closed') local.record(results, nowMs);
    if (local.sync !== undefined) {
      const batches = results.successes > 0 && !hasFailedOrSlow(results) && local.mayBatch(nowMs);
      const batchForMs = batches ? this.#batch.open(local.circuit.policy, () => this.flush()) : 0;
      const openLocallyForMs = local.openLocallyForMs(nowMs);
      // A spread that is followed by more fields is slow, and a sweep sends a report for every breaker.
      const { successes, failures, slow, earlyFailures, successAgeMs, kinds } = results;
      local.sync.report({
        successes,
        failures,
        slow,
        earlyFailures,
        successAgeMs,
        kinds,
        epoch: local.view!.epoch,
        permit: NO_PERMIT,
        batchForMs,
        openLocallyForMs,
      });
    }
    this.#refresh();
  }

  /** Sends the results that are being held back, if there are any. */
  flushBeforeClosing(): void {
    if (this.#batch.isOpen) this.flush();
    this.#sync?.sendOverflow();
  }

  redeclare(declaration: BreakerDeclaration): void {
    this.#setMaxConcurrent(declaration);
    const current = this.#declaration;
    const isRepeated = current.atMs > -Infinity && samePolicy(declaration.policy, current.policy);
    if (declaration.atMs === -Infinity || declaration.atMs < current.atMs || isRepeated) return;
    this.followHealth();
    this.#declaration = declaration;
    this.#local.circuit.policy = declaration.policy;
    this.#sync?.declare(declaration);
  }

  /**
   * Whether the breaker must be kept even if it is idle: it has a listener or calls that hold permits, or only this
   * process knows that it is open.
   */
  isNeeded(): boolean {
    if (this.stateListeners.prune() || this.bulkhead?.isInUse) return true;
    return this.state === 'open' && !this.#local.followsFleet;
  }

  free(): Promise<void> | undefined {
    this.isFreed = true;
    this.#detach();
    return sendLeave(this.#context, this.#declaration.address);
  }

  /**
   * Acts on any change of the server's health since the last call. The registry tells its breakers a few at a time, so
   * one that is used before its turn calls this itself.
   */
  followHealth(): void {
    if (this.#healthVersion !== this.#context.health.version) this.#onHealthChanged();
  }

  #onHealthChanged(): void {
    const { version, lostVersion } = this.#context.health;
    const hasLostSync = this.#healthVersion < lostVersion && this.#sync !== undefined;
    this.#healthVersion = version;
    if (this.isFreed) return;
    if (hasLostSync && !this.#context.health.isUnavailable) this.#dropSync();
    this.#join();
  }

  /** Stops syncing with the server. The breaker decides locally until it joins again. */
  #detach(): void {
    this.#isInitializing = false;
    this.#dropSync();
  }

  #dropSync(): void {
    this.#sync?.close();
    this.#sync = undefined;
    this.#rejoinAtMs = Infinity;
    this.#local.detach();
    this.bulkhead?.reset();
    this.flush();
  }

  #join(): void {
    if (this.#context.health.isUnavailable) return this.#detach();
    this.#rejoinAtMs = Infinity;
    if (this.#context.connection.status !== 'connected') return;
    this.#sync ??= new BreakerSync(
      this.#context,
      this.#declaration,
      this.#local.lastKnownState(this.#clock.now()),
      this,
    );
  }

  onJoined(view: BreakerView): void {
    const nowMs = this.#clock.now();
    this.#isInitializing = false;
    this.#local.join(this.#sync!, view, nowMs);
    this.bulkhead?.reset();
    const evidence = this.#local.localTripEvidence(nowMs);
    if (evidence === undefined) this.#refresh();
    else this.flush(evidence);
  }

  onView(view: BreakerView): void {
    this.followHealth();
    if (this.#isJoining) return;
    const nowMs = this.#clock.now();
    const { epoch } = this.#local.circuit;
    this.#local.applyView(view, nowMs);
    this.bulkhead?.onView(view);
    if (this.#local.circuit.epoch !== epoch) this.#batch.take(nowMs);
    if (view.reportRequestMs > 0 && this.#batch.isOpen) this.flush();
    else this.#refresh();
  }

  onCleared(): void {
    this.followHealth();
    if (this.#isJoining) return;
    const nowMs = this.#clock.now();
    this.#batch.take(nowMs);
    this.#local.reset(nowMs);
    this.#detach();
    this.#join();
  }

  onFailed(error: unknown): void {
    // If the request was lost with its connection, the breaker joins again on the next one.
    if (this.#healthVersion < this.#context.health.lostVersion) return this.followHealth();
    this.#detach();
    this.#rejoinAtMs = this.#clock.now() + REJOIN_MS;
    this.#refresh();
    if (this.#hasWarned || isUnavailableError(error as SiderError)) return;
    this.#hasWarned = true;
    warn(`${this.name} is not shared with the fleet: ${messageOf(error)}`);
  }

  /** While a join is unanswered, pushes are ignored, because its reply will be newer. */
  get #isJoining(): boolean {
    return this.#sync !== this.#local.sync;
  }

  #linkFor(option: string): FleetLink {
    return new FleetLink(this.#local, this.#clock, `${option} of ${this.name}`);
  }

  #setMaxConcurrent({ maxConcurrent }: BreakerDeclaration): void {
    if (maxConcurrent === 0) return;
    this.bulkhead ??= new Bulkhead(maxConcurrent, this.#linkFor('maxConcurrent'), this.#clock);
    this.bulkhead.limit = maxConcurrent;
  }

  #recordResults({ epoch, permit, fleetPermit }: CallPermission, results: CallResults): void {
    const local = this.#local;
    if (fleetPermit !== undefined) {
      (local.sync ?? fleetPermit.sync).endProbe(fleetPermit, results);
      if (hasFailedOrSlow(results) && epoch === local.circuit.epoch) local.pauseProbes(this.#clock.now());
      if (local.sync !== undefined) return;
    }
    const nowMs = this.#refresh();
    if (epoch !== local.circuit.epoch) return;
    if (local.circuit.state === 'half-open') {
      local.endLocalProbe(permit, results, nowMs);
      this.flush();
    } else if (results.successes + results.failures > 0) {
      this.flush(results);
    }
  }

  #onAlarm(): void {
    this.followHealth();
    if (this.#rejoinAtMs <= this.#clock.now()) this.#join();
    this.flush();
  }

  /**
   * Updates `closedPermission`, the listeners and the alarm from the local circuit. Returns the current time.
   */
  #refresh(): number {
    const local = this.#local;
    const nowMs = this.#clock.now();
    local.advance(nowMs);
    const { state, epoch } = local.circuit;
    if (state !== 'closed' || this.#isInitializing) this.closedPermission = undefined;
    else if (this.closedPermission?.epoch !== epoch)
      this.closedPermission = { epoch, permit: NO_PERMIT, fleetPermit: undefined };
    this.stateListeners.emit(this.#declaration.address, state);
    if (!this.#isInitializing) this.#onInitialized?.();
    // No alarm is needed while a report is unanswered, because its reply sets the alarm again.
    const isWaiting = local.sync?.isIdle === false;
    const times = isWaiting ? [] : [local.changesAtMs(nowMs), local.reportRequestEndsMs, this.#rejoinAtMs];
    const isStopped = this.isFreed || this.#context.connection.status === 'closed';
    this.#alarm.set(isStopped ? Infinity : Math.min(...times));
    return nowMs;
  }
}
