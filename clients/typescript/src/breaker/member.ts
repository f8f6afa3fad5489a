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
import { reportBreaker } from '../transport/diagnostics.js';
import { isUnavailable } from '../transport/reach.js';
import { Batch } from './batch.js';
import { BreakerOpenError } from './open-error.js';
import { Standing } from './standing.js';
import { type Declaration, type Grant, leave, type Line, Tie, type TieListener } from './tie.js';

const REJOIN_MS = 1000;
/** Time for a probe that has timed out to be reported. */
const LEASE_MARGIN_MS = 1000;
const UNTIMED = -1;

export type Outcome = 'success' | 'failure' | 'ignored';

/** Lets a call through, and ties its result to the state in which it began. */
export interface Ticket {
  /** Of the client's own circuit, as is the permit. */
  readonly epoch: number;
  readonly permit: number;
  readonly grant: Grant | undefined;
}

export interface Watcher {
  isListening(): boolean;
  onChange(state: BreakerState, previous: BreakerState): void;
}

/** A client's part in one breaker: it admits calls, and keeps its standing and the server told of each other. */
export class Member implements TieListener {
  /** The ticket of every call, while the breaker is closed. */
  pass: Ticket | undefined = undefined;
  idleRounds = 0;
  isFreed = false;
  readonly watchers = new Map<object, Watcher>();
  readonly #line: Line;
  readonly #clock: Clock;
  readonly #standing: Standing;
  readonly #batch: Batch;
  readonly #alarm: Alarm;
  #declaration: Declaration;
  /** Set from when a join is sent. The standing has it once that is answered. */
  #tie: Tie | undefined = undefined;
  /** True until the first join has been answered or given up. Calls wait meanwhile. */
  #isNew = true;
  #learnt: Promise<void> | undefined = undefined;
  #onLearnt: (() => void) | undefined = undefined;
  #rejoinAtMs = Infinity;
  #asking = 0;
  #announced: BreakerState = 'closed';
  #hasWarned = false;

  constructor(line: Line, declaration: Declaration) {
    this.#line = line;
    this.#clock = line.connection.settings.clock;
    this.#declaration = declaration;
    this.#standing = new Standing(declaration.policy, this.#clock.now());
    this.#batch = new Batch(this.#clock);
    this.#alarm = new Alarm(this.#clock, () => this.#wake());
    this.onReachChanged();
  }

  get state(): BreakerState {
    if (this.pass === undefined) this.#settle();
    return this.#standing.circuit.state;
  }

  get timesCalls(): boolean {
    return this.#standing.circuit.policy.slowCallAfter > 0;
  }

  get isShared(): boolean {
    return this.#standing.tie !== undefined;
  }

  async ready(): Promise<void> {
    const { reach } = this.#line;
    if (this.#isNew && this.#tie === undefined) await reach.expectConnection();
    if (this.#isNew)
      await reach.expect((this.#learnt ??= new Promise((resolve) => (this.#onLearnt = resolve))));
  }

  /** For when there is no `pass`. A probe with a timeout holds its permit for that long, and a little more. */
  async admit(timeoutMs: number): Promise<Ticket | BreakerOpenError> {
    if (this.#isNew) await this.ready();
    const standing = this.#standing;
    const { circuit } = standing;
    const leaseMs = timeoutMs && Math.min(timeoutMs + LEASE_MARGIN_MS, MAX_DURATION_MS);
    if (standing.mayGetPermit(this.#clock.now()) && this.#asking < circuit.policy.probes) {
      this.#asking++;
      const grant = await standing.tie!.ask(leaseMs);
      this.#asking--;
      if (grant !== undefined) return { epoch: circuit.epoch, permit: NO_PERMIT, grant };
    }
    const nowMs = this.#settle();
    if (this.pass !== undefined) return this.pass;
    const permit = standing.lease(leaseMs, nowMs);
    return permit === NO_PERMIT ? this.#refusal(nowMs) : { epoch: circuit.epoch, permit, grant: undefined };
  }

  /** Gives what `end` needs to tell a slow call. */
  startTiming(): number {
    return this.timesCalls ? this.#clock.now() : UNTIMED;
  }

  end(ticket: Ticket, outcome: Outcome, startMs: number): void {
    const isSlow = startMs !== UNTIMED && this.#isSlow(startMs);
    if (outcome === 'success' && !isSlow && ticket === this.pass && this.#batch.isOpen)
      return this.#batch.add();
    if (this.isFreed) return;
    const [successes, failures] = [Number(outcome === 'success'), Number(outcome === 'failure')];
    this.#count(ticket, { ...NO_RESULTS, successes, failures, slow: isSlow ? successes + failures : 0 });
  }

  /** Reports the batch, or nothing, and so also learns the fleet's state. */
  flush(latest = NO_RESULTS): void {
    const standing = this.#standing;
    const nowMs = this.#clock.now();
    const results = mergeResults(this.#batch.take(nowMs), latest);
    standing.advance(nowMs);
    if (standing.circuit.state === 'closed') standing.record(results, nowMs);
    if (standing.tie !== undefined) {
      const batches = results.successes > 0 && !hasFailedOrSlow(results) && standing.mayBatch(nowMs);
      const batchForMs = batches ? this.#batch.open(standing.circuit.policy, () => this.flush()) : 0;
      const openLocallyForMs = standing.openLocallyForMs(nowMs);
      standing.tie.report({
        ...results,
        epoch: standing.view!.epoch,
        permit: NO_PERMIT,
        batchForMs,
        openLocallyForMs,
      });
    }
    this.#settle();
  }

  redeclare(declaration: Declaration): void {
    const current = this.#declaration;
    const isRepeated = current.atMs > -Infinity && samePolicy(declaration.policy, current.policy);
    if (declaration.atMs === -Infinity || declaration.atMs < current.atMs || isRepeated) return;
    this.#declaration = declaration;
    this.#standing.circuit.policy = declaration.policy;
    this.#tie?.declare(declaration);
  }

  /** Whether it should stay though no call uses it: somebody listens, or only this process knows that it is open. */
  isNeeded(): boolean {
    for (const [owner, watcher] of this.watchers) if (!watcher.isListening()) this.watchers.delete(owner);
    return this.watchers.size > 0 || (this.state === 'open' && !this.#standing.isLed);
  }

  free(): void {
    this.isFreed = true;
    this.goAlone();
    leave(this.#line, this.#declaration.address);
  }

  goAlone(): void {
    this.#tie?.cut();
    this.#tie = undefined;
    this.#isNew = false;
    this.#rejoinAtMs = Infinity;
    this.#standing.goAlone();
    this.flush();
  }

  onReachChanged(): void {
    if (this.#line.reach.isAway) return this.goAlone();
    this.#rejoinAtMs = Infinity;
    if (this.#line.connection.status !== 'connected') return;
    this.#tie ??= new Tie(this.#line, this.#declaration, this.#standing.memory(this.#clock.now()), this);
  }

  onJoined(view: BreakerView): void {
    const nowMs = this.#clock.now();
    this.#isNew = false;
    this.#standing.join(this.#tie!, view, nowMs);
    const grounds = this.#standing.grounds(nowMs);
    if (grounds === undefined) this.#settle();
    else this.flush(grounds);
  }

  onView(view: BreakerView): void {
    // The reply to a join that is on its way is newer.
    if (this.#tie !== this.#standing.tie) return;
    const nowMs = this.#clock.now();
    const { epoch } = this.#standing.circuit;
    this.#standing.learn(view, nowMs);
    if (this.#standing.circuit.epoch !== epoch) this.#batch.take(nowMs);
    if (view.reportRequestMs > 0 && this.#batch.isOpen) this.flush();
    else this.#settle();
  }

  onGone(): void {
    const nowMs = this.#clock.now();
    this.#batch.take(nowMs);
    this.#standing.forget(nowMs);
    this.goAlone();
    this.onReachChanged();
  }

  onFailed(error: unknown): void {
    this.goAlone();
    this.#rejoinAtMs = this.#clock.now() + REJOIN_MS;
    this.#settle();
    if (this.#hasWarned || isUnavailable(error as SiderError)) return;
    this.#hasWarned = true;
    process.emitWarning(`${this.#name} is not shared with the fleet: ${messageOf(error)}`, 'SiderWarning');
  }

  get #name(): string {
    return `the breaker ${describeAddress(this.#declaration.address)}`;
  }

  #isSlow(startMs: number): boolean {
    const { slowCallAfter } = this.#standing.circuit.policy;
    return slowCallAfter > 0 && this.#clock.now() - startMs >= slowCallAfter;
  }

  #count({ epoch, permit, grant }: Ticket, results: CallResults): void {
    const standing = this.#standing;
    if (grant !== undefined) {
      (standing.tie ?? grant.tie).endProbe(grant, results);
      if (hasFailedOrSlow(results) && epoch === standing.circuit.epoch) standing.bar(this.#clock.now());
      if (standing.tie !== undefined) return;
    }
    const nowMs = this.#settle();
    if (epoch !== standing.circuit.epoch) return;
    if (standing.circuit.state === 'half-open') {
      standing.endOwnProbe(permit, results, nowMs);
      this.flush();
    } else if (results.successes + results.failures > 0) {
      this.flush(results);
    }
  }

  #wake(): void {
    if (this.#rejoinAtMs <= this.#clock.now()) this.onReachChanged();
    this.flush();
  }

  /** Brings the pass, the listeners and the alarm into line with the standing. Gives the time. */
  #settle(): number {
    const standing = this.#standing;
    const nowMs = this.#clock.now();
    standing.advance(nowMs);
    const { state, epoch } = standing.circuit;
    if (state !== 'closed' || this.#isNew) this.pass = undefined;
    else if (this.pass?.epoch !== epoch) this.pass = { epoch, permit: NO_PERMIT, grant: undefined };
    this.#announce(state);
    if (!this.#isNew) this.#onLearnt?.();
    // While a report is unanswered there is nothing to ask: its answer sets the alarm.
    const isWaiting = standing.tie?.isSettled === false;
    const times = isWaiting ? [] : [standing.changesAtMs(nowMs), standing.rollCallEndsMs, this.#rejoinAtMs];
    const isOver = this.isFreed || this.#line.connection.status === 'closed';
    this.#alarm.set(isOver ? Infinity : Math.min(...times));
    return nowMs;
  }

  #announce(state: BreakerState): void {
    const previous = this.#announced;
    if (state === previous) return;
    this.#announced = state;
    reportBreaker(this.#declaration.address, state, previous);
    // Apart from this work, which a listener that throws would leave half done.
    for (const watcher of this.watchers.values()) queueMicrotask(() => watcher.onChange(state, previous));
  }

  #refusal(nowMs: number): BreakerOpenError {
    const { state, isHeld, policy } = this.#standing.circuit;
    const leftMs = Math.max(this.#standing.changesAtMs(nowMs) - nowMs, 1);
    const retryAfterMs = state === 'open' && !isHeld ? leftMs : Math.min(leftMs, policy.openFor);
    const why = isHeld ? 'held open' : state === 'open' ? `open for ${retryAfterMs}ms more` : 'being probed';
    return new BreakerOpenError(`${this.#name} is ${why}`, state, retryAfterMs);
  }
}
