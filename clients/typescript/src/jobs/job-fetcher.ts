import { messageOf, type SiderError } from '../../../../protocol/errors.js';
import type { Clock } from '../../../../runtime/clock.js';
import type { ReservedCall } from '../breaker/reserved-call.js';
import { withoutContext } from '../transport/async-context.js';
import { retryDelayMs } from '../transport/backoff.js';
import { isUnavailableError } from '../transport/server-health.js';
import { Sleeper } from '../transport/sleeper.js';
import { onceWarner } from '../transport/warnings.js';
import type { Admission } from './admission.js';
import type { TakenJob } from './job.js';
import type { QueueCalls } from './queue-calls.js';

/** The most jobs that start in one turn of the event loop. */
const MAX_JOBS_PER_TAKE = 256;
/** A refusal may end early, as when an operator resets the limit, so the worker asks again at least this often. */
const MAX_REFUSAL_MS = 1000;

export interface JobConsumer {
  /** How many jobs it could start now. */
  freeSlots(): number;
  /** Starts a job whose lease began at or after `sinceMs`. Returns false if too little of that lease is left. */
  start(job: TakenJob, sinceMs: number, call: ReservedCall | undefined): boolean;
}

/** Takes jobs for a worker, with one request at a time. It never asks for more than the worker can start at once. */
export class JobFetcher {
  /** Resolves after `stop`, once no take is unanswered. */
  readonly stopped: Promise<void>;
  readonly #calls: QueueCalls;
  readonly #admission: Admission | undefined;
  readonly #consumer: JobConsumer;
  readonly #clock: Clock;
  readonly #sleeper: Sleeper;
  readonly #stopping = new AbortController();
  readonly #warnOnce = onceWarner();
  /** Whether the current sleep is only for want of a free slot, or of a breaker's permit. */
  #wakesForSlot = false;

  constructor(calls: QueueCalls, admission: Admission | undefined, consumer: JobConsumer, clock: Clock) {
    this.#calls = calls;
    this.#admission = admission;
    this.#consumer = consumer;
    this.#clock = clock;
    this.#sleeper = new Sleeper(clock);
    this.stopped = withoutContext(() => this.#fetchUntilStopped());
  }

  /** Ends any sleep, because what it waited for may have changed. */
  readonly wake = (): void => this.#sleeper.wake();

  onSlotFreed(): void {
    if (this.#wakesForSlot) this.wake();
  }

  stop(): void {
    this.#stopping.abort();
    this.wake();
  }

  async #fetchUntilStopped(): Promise<void> {
    const { signal } = this.#stopping;
    for (let failures = 0; !signal.aborted;) {
      const count = Math.min(this.#consumer.freeSlots(), MAX_JOBS_PER_TAKE);
      let waitMs = Infinity;
      try {
        if (count > 0 && this.#calls.connection.status === 'connected')
          waitMs = await this.#fetch(count, signal);
        failures = 0;
      } catch (error) {
        if (!signal.aborted && !isUnavailableError(error as SiderError))
          this.#warnOnce(`a worker of ${this.#calls.name} gets no jobs: ${messageOf(error)}`);
        waitMs = retryDelayMs(++failures);
      }
      this.#wakesForSlot = failures === 0;
      if (waitMs > 0 && !signal.aborted) await this.#sleeper.sleep(waitMs);
    }
  }

  /** Returns how long to wait before the next fetch. */
  async #fetch(count: number, signal: AbortSignal): Promise<number> {
    const admission = this.#admission;
    if (admission === undefined) return (await this.#takeAndStart(count, true, [], signal), 0);
    // An idle worker must hold no token and no permit, so it asks for them only once a job is ready.
    const allowance = await admission.ask(await this.#calls.waitForJobs(count, signal));
    if (allowance.count === 0) return Math.min(Math.max(allowance.retryAfterMs, 1), MAX_REFUSAL_MS);
    let used = 0;
    try {
      used = await this.#takeAndStart(allowance.count, false, allowance.calls, signal);
    } finally {
      admission.giveBack(allowance, used);
    }
    return 0;
  }

  /** Returns how many jobs it has started. */
  #takeAndStart(
    count: number,
    waits: boolean,
    calls: readonly ReservedCall[],
    signal: AbortSignal,
  ): Promise<number> {
    const sentMs = this.#clock.now();
    return this.#calls.take({ count, waits, isProbe: calls[0]?.isProbe ?? false }, signal, (jobs) => {
      const sinceMs = Math.min(sentMs + (jobs[0]?.waitedMs ?? 0), this.#clock.now());
      const refused = jobs.findIndex(
        (job, at) => calls[at]?.isStale || !this.#consumer.start(job, sinceMs, calls[at]),
      );
      return refused === -1 ? jobs.length : refused;
    });
  }
}
