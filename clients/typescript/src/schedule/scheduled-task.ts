import { randomInt } from 'node:crypto';
import { EventEmitter } from 'node:events';
import { SCHEDULE_CLAIM, SCHEDULE_EXTEND, SCHEDULE_FINISH } from '../../../../protocol/commands/index.js';
import { messageOf, SiderError } from '../../../../protocol/errors.js';
import { checkFunction } from '../../../../protocol/options.js';
import type { FieldReader } from '../../../../protocol/wire/field-reader.js';
import { type Address, describeAddress, scopeAndKeyOf } from '../../../../protocol/wire/request.js';
import type { HeldLease } from '../lease/held-lease.js';
import { LeaseKeeper } from '../lease/lease-keeper.js';
import { type StopOptions, stopTimeoutMs } from '../lease/stop-options.js';
import { defer, withoutContext } from '../transport/async-context.js';
import type { BackgroundTask, BackgroundWork } from '../transport/background-work.js';
import { retryDelayMs } from '../transport/backoff.js';
import { closedError } from '../transport/call-errors.js';
import { asIsOk, nextNumber, readListHeader } from '../transport/decoders.js';
import { ignore } from '../transport/ignore.js';
import { emitLater, warnOfThrow } from '../transport/listeners.js';
import { isUnavailableError } from '../transport/server-health.js';
import { Sleeper } from '../transport/sleeper.js';
import { onceWarner } from '../transport/warnings.js';
import { type EveryOptions, leaseOf, type Schedule, scheduleFields } from './options.js';

/** One run of a scheduled task. */
export interface TaskRun {
  /** When the run was due, by the server's clock. After missed runs, it is the first of them. No two runs share one. */
  readonly scheduledAt: Date;
  /** Aborts with `LEASE_LOST` if another process may start the next run, and with `CLOSED` if `stop` stops waiting. */
  readonly signal: AbortSignal;
}

export type TaskAction = (run: TaskRun) => unknown;

export interface TaskEvents {
  /** A run in this process has thrown. With no listener, that becomes a process warning. */
  failed: [error: unknown];
}

/** The longest that a client goes without asking, so that it notices a new date or a server that has lost its data. */
const MAX_WAIT_MS = 60_000;

function asClaim(type: number, content: FieldReader): [isGranted: boolean, dueOrWaitMs: number] {
  readListHeader(type, content, 2);
  return [nextNumber(content) === 1, nextNumber(content)];
}

/** A task that runs once a period in the whole fleet. Create one with `scope.every`. */
export class ScheduledTask extends EventEmitter<TaskEvents> {
  readonly #background: BackgroundWork;
  readonly #name: string;
  readonly #scopeAndKey: Buffer[];
  readonly #claimFields: (number | string)[];
  readonly #action: TaskAction;
  readonly #leases: LeaseKeeper;
  readonly #sleeper: Sleeper;
  readonly #warnOnce = onceWarner();
  readonly #ready: Promise<void>;
  readonly #loop: Promise<void>;
  readonly #observer: BackgroundTask = { recheck: () => this.#recheck(), onClosing: () => this.#stopNow() };
  /** Set until `#ready` has settled. */
  #onReady: ((error?: SiderError) => void) | undefined = undefined;
  #isReadyAwaited = false;
  /** It stays the same until a claim is granted, so that a grant whose reply was lost is found again. */
  #holder = randomInt(2 ** 48 - 1);
  /** The holder of a run that has ended, if the server may not know that yet. */
  #unfinished: number | undefined = undefined;
  #run: { readonly lease: HeldLease; readonly abandon: () => void } | undefined = undefined;
  readonly #stopping = new AbortController();
  /** Ends the wait of `stop`. */
  #abandon: () => void = ignore;
  /** Set once `stop` has waited long enough. */
  #isOverdue = false;

  /** @internal */
  constructor(
    background: BackgroundWork,
    address: Address,
    schedule: Schedule,
    action: TaskAction,
    options?: EveryOptions,
  ) {
    super();
    const leaseMs = leaseOf(options);
    this.#claimFields = [leaseMs, ...scheduleFields(schedule)];
    checkFunction('the task', action);
    const { connection, clock } = background;
    if (connection.status === 'closed') throw closedError(SCHEDULE_CLAIM);
    [this.#background, this.#action] = [background, action];
    [this.#name, this.#scopeAndKey] = [`the task ${describeAddress(address)}`, scopeAndKeyOf(address)];
    this.#sleeper = new Sleeper(clock);
    this.#leases = new LeaseKeeper(clock, leaseMs, async (holders) =>
      (await connection.pipeline.call(SCHEDULE_EXTEND, [...this.#scopeAndKey, holders[0], leaseMs], asIsOk))
        ? []
        : holders,
    );
    this.#ready = new Promise(
      (resolve, reject) => (this.#onReady = (error) => (error ? reject(error) : resolve())),
    );
    this.#ready.catch(ignore);
    background.tasks.add(this.#observer);
    this.#loop = withoutContext(() =>
      Promise.race([this.#runUntilStopped(), new Promise<void>((resolve) => (this.#abandon = resolve))]),
    );
  }

  /**
   * Resolves once the server has accepted the schedule. It rejects if the server refuses it, as it does an invalid cron
   * expression, or if the first request fails. After a failure that may pass, the task goes on trying.
   */
  ready(): Promise<void> {
    this.#isReadyAwaited = true;
    return this.#ready;
  }

  /**
   * Starts no more runs in this process, and waits up to `timeout` for one that is running. The rest of the fleet
   * goes on.
   */
  async stop(options?: StopOptions): Promise<void> {
    const timer = this.#background.clock.after(stopTimeoutMs(options), () => this.#stopNow());
    this.#stopping.abort();
    this.#sleeper.wake();
    await this.#loop;
    timer.cancel();
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.stop();
  }

  #recheck(): void {
    this.#leases.extendNow();
    this.#sleeper.wake();
  }

  /** A run that is abandoned keeps its lease until that expires, so that it has time to stop before the next begins. */
  #stopNow(): void {
    this.#isOverdue = true;
    this.#stopping.abort();
    this.#sleeper.wake();
    this.#run?.lease.abort(new SiderError('CLOSED', `${this.#name} was stopped before its run ended`));
    this.#run?.abandon();
    this.#abandon();
  }

  async #runUntilStopped(): Promise<void> {
    for (let failures = 0; !this.#stopping.signal.aborted;) {
      let waitMs: number;
      try {
        waitMs = await this.#claimAndRun();
        failures = 0;
      } catch (error) {
        if (this.#stopping.signal.aborted) break;
        this.#onRefused(error as SiderError);
        waitMs = retryDelayMs(++failures);
      }
      if (waitMs > 0 && !this.#stopping.signal.aborted)
        await this.#sleeper.sleep(Math.min(waitMs, MAX_WAIT_MS));
    }
    this.#settleReady(closedError(SCHEDULE_CLAIM));
    this.#background.tasks.delete(this.#observer);
  }

  /** Returns false if it had settled already. */
  #settleReady(error?: SiderError): boolean {
    const onReady = this.#onReady;
    this.#onReady = undefined;
    onReady?.(error);
    return onReady !== undefined;
  }

  #onRefused(error: SiderError): void {
    const isHeard = this.#settleReady(error) && this.#isReadyAwaited;
    if (isUnavailableError(error)) return;
    if (error.code === 'BAD_ARGUMENT') this.#stopping.abort();
    if (!isHeard) this.#warnOnce(`${this.#name} does not run: ${messageOf(error)}`);
  }

  /** Returns how long to wait before the next claim. */
  async #claimAndRun(): Promise<number> {
    const { connection, clock } = this.#background;
    await this.#finish();
    const [holder, sentMs] = [this.#holder, clock.now()];
    const fields = [...this.#scopeAndKey, holder, ...this.#claimFields];
    const [isGranted, dueOrWaitMs] = await connection.pipeline.callWithSignal(
      this.#stopping.signal,
      SCHEDULE_CLAIM,
      fields,
      asClaim,
    );
    this.#settleReady();
    if (!isGranted) return dueOrWaitMs;
    // A grant that came late is asked for again, which extends it or shows that it has ended.
    if (!this.#leases.isValid(sentMs) || this.#isOverdue) return 0;
    this.#holder = randomInt(2 ** 48 - 1);
    const lease = this.#leases.hold(holder, sentMs, () => this.#name);
    const hasEnded = await this.#runAction(lease, new Date(dueOrWaitMs));
    this.#run = undefined;
    lease.state = 'done';
    this.#leases.drop(lease);
    if (hasEnded) this.#unfinished = holder;
    await this.#finish();
    return 0;
  }

  /** Resolves to false if the run is abandoned before the action has ended. */
  #runAction(lease: HeldLease, scheduledAt: Date): Promise<boolean> {
    return new Promise((resolve) => {
      this.#run = { lease, abandon: () => resolve(false) };
      defer(async () => {
        try {
          await this.#action({ scheduledAt, signal: lease.signal });
        } catch (error) {
          if (this.listenerCount('failed') > 0) emitLater(this, 'failed', error);
          else warnOfThrow(this.#name, error);
        }
        resolve(true);
      });
    });
  }

  async #finish(): Promise<void> {
    if (this.#unfinished === undefined) return;
    await this.#background.connection.pipeline.call(
      SCHEDULE_FINISH,
      [...this.#scopeAndKey, this.#unfinished],
      asIsOk,
    );
    this.#unfinished = undefined;
  }
}
