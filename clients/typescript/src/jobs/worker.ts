import { EventEmitter } from 'node:events';
import { JOBS_TAKE } from '../../../../protocol/commands/index.js';
import { SiderError } from '../../../../protocol/errors.js';
import { checkFunction } from '../../../../protocol/options.js';
import { quote } from '../../../../protocol/quote.js';
import type { FailureKind } from '../../../../protocol/rules/jobs/queue-state.js';
import { setImmediate } from '../../../../runtime/real-timers.js';
import type { Breaker } from '../breaker/breaker.js';
import type { ReservedCall } from '../breaker/reserved-call.js';
import type { HeldLease } from '../lease/held-lease.js';
import { LeaseKeeper } from '../lease/lease-keeper.js';
import { type StopOptions, stopTimeoutMs } from '../lease/stop-options.js';
import { withoutContext } from '../transport/async-context.js';
import type { BackgroundTask, BackgroundWork } from '../transport/background-work.js';
import { closedError } from '../transport/call-errors.js';
import { ignore } from '../transport/ignore.js';
import { emitLater } from '../transport/listeners.js';
import { Admission } from './admission.js';
import { JobFetcher } from './job-fetcher.js';
import { isUnrecoverable, type Job, type JobHandler, LeasedJob, type TakenJob } from './job.js';
import { checkWorkOptions, type WorkOptions } from './options.js';
import type { QueueCalls } from './queue-calls.js';
import { ResultSender } from './result-sender.js';

/** The events of a worker. There is no `error` event, so a missing listener cannot crash your process. */
export interface WorkerEvents<Data = unknown> {
  /** The handler has thrown. */
  failed: [error: unknown, job: Job<Data>];
  /** After `failed`, the server has said that the job is now dead. */
  dead: [error: unknown, job: Job<Data>];
}

const RESOLVED = Promise.resolve();

/** Runs the jobs of one queue until it is closed. Create one with `queue.work`. */
export class Worker<Data = unknown> extends EventEmitter<WorkerEvents<Data>> {
  readonly #background: BackgroundWork;
  readonly #calls: QueueCalls;
  readonly #handler: JobHandler<Data>;
  readonly #breaker: Breaker<unknown> | undefined;
  readonly #leases: LeaseKeeper;
  readonly #results: ResultSender;
  readonly #fetcher: JobFetcher;
  readonly #observer: BackgroundTask = { recheck: () => this.#recheck(), onClosing: () => this.#closeNow() };
  /** The jobs whose handlers have not returned, even if their leases are lost. */
  readonly #running = new Set<HeldLease>();
  /**
   * How many handlers have returned in this turn. Their slots count as free after it, so that they are filled
   * together.
   */
  #justEnded = 0;
  #onIdle: (() => void) | undefined = undefined;
  #abandon: () => void = ignore;
  /** Resolves if the deadline of `close` passes with no server to answer. */
  readonly #abandoned = new Promise<void>((resolve) => (this.#abandon = resolve));
  #closed: Promise<void> | undefined = undefined;

  /** @internal */
  constructor(
    background: BackgroundWork,
    calls: QueueCalls,
    handler: JobHandler<Data>,
    options: WorkOptions = {},
  ) {
    super();
    checkFunction('the handler', handler);
    checkWorkOptions(options, calls.address);
    const { concurrency = 1, limiter, limiterKey = calls.scopeAndKey[1], breaker } = options;
    const { connection, clock } = background;
    if (connection.status === 'closed') throw closedError(JOBS_TAKE);
    [this.#background, this.#calls, this.#handler, this.#breaker] = [background, calls, handler, breaker];
    this.#leases = new LeaseKeeper(clock, calls.settings.leaseMs, (leases) => calls.extend(leases));
    this.#results = new ResultSender(calls, this.#leases, clock);
    this.#fetcher = new JobFetcher(
      calls,
      (breaker ?? limiter) && new Admission(breaker, limiter, limiterKey),
      {
        freeSlots: () => concurrency - this.#running.size - this.#justEnded,
        start: (job, sinceMs, call) => this.#start(job, sinceMs, call),
      },
      clock,
    );
    breaker?.on('change', this.#fetcher.wake);
    background.tasks.add(this.#observer);
  }

  /** How many jobs the worker is running. */
  get running(): number {
    return this.#running.size;
  }

  /**
   * Takes no more jobs, and waits up to `timeout` for those that are running. It then aborts the signals of the rest,
   * and hands them back without using an attempt. It is safe to call more than once, and the earliest deadline applies.
   */
  async close(options?: StopOptions): Promise<void> {
    const timer = this.#background.clock.after(stopTimeoutMs(options), () => this.#closeNow());
    await this.#beginClosing();
    timer.cancel();
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  #recheck(): void {
    this.#results.retryNow();
    this.#leases.extendNow();
    this.#fetcher.wake();
  }

  #beginClosing(): Promise<void> {
    return (this.#closed ??= withoutContext(async () => {
      this.#fetcher.stop();
      this.#breaker?.off('change', this.#fetcher.wake);
      if (this.#running.size > 0) await new Promise<void>((resolve) => (this.#onIdle = resolve));
      await Promise.race([Promise.all([this.#fetcher.stopped, this.#results.settled()]), this.#abandoned]);
      this.#background.tasks.delete(this.#observer);
    }));
  }

  #closeNow(): void {
    void this.#beginClosing();
    const held = [...this.#running].filter(({ state }) => state === 'held');
    this.#running.clear();
    this.#results.flush();
    this.#results.release(held);
    this.#results.stopRetrying();
    const reason = new SiderError(
      'CLOSED',
      `the worker of ${this.#calls.name} has closed, and handed the job back`,
    );
    for (const lease of held) lease.abort(reason);
    this.#onIdle?.();
    if (this.#background.connection.status !== 'connected') this.#abandon();
  }

  #start(taken: TakenJob, sinceMs: number, call: ReservedCall | undefined): boolean {
    if (!this.#leases.isValid(sinceMs)) return false;
    const { id } = taken;
    const lease = this.#leases.hold(taken.lease, sinceMs, () => `job ${quote(id)} of ${this.#calls.name}`);
    const job = new LeasedJob<Data>(taken, lease);
    this.#running.add(lease);
    // Each handler starts in a microtask of its own, so that it cannot pass an async context on to the next.
    void RESOLVED.then(() => this.#run(job, lease, call));
    return true;
  }

  async #run(job: Job<Data>, lease: HeldLease, call: ReservedCall | undefined): Promise<void> {
    const handler = this.#handler;
    try {
      // The client may have closed since the reply was read.
      if (lease.state !== 'held') call?.cancel();
      else if (call === undefined) await handler(job);
      else
        await call.run(
          () => handler(job),
          (error) => lease.state !== 'held' || isUnrecoverable(error),
        );
      if (lease.state === 'held') this.#results.finish(lease);
    } catch (error) {
      if (lease.state === 'held') this.#fail(job, lease, error, call);
    }
    this.#running.delete(lease);
    if (this.#justEnded++ === 0) withoutContext(() => setImmediate(() => this.#onTurnEnded()));
    if (this.#running.size === 0) this.#onIdle?.();
  }

  #fail(job: Job<Data>, lease: HeldLease, error: unknown, call: ReservedCall | undefined): void {
    const kind: FailureKind = isUnrecoverable(error)
      ? 'dead'
      : call?.hasFailedInOutage
        ? 'postpone'
        : 'retry';
    emitLater(this, 'failed', error, job);
    this.#results.fail(lease, kind, error, () => emitLater(this, 'dead', error, job));
    if (call?.hasTimedOut) lease.abort(error);
  }

  #onTurnEnded(): void {
    this.#justEnded = 0;
    this.#results.flush();
    this.#fetcher.onSlotFreed();
  }
}
