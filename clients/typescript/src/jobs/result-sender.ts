import type { Command } from '../../../../protocol/commands/declaration.js';
import { JOBS_FINISH, JOBS_RELEASE } from '../../../../protocol/commands/index.js';
import type { SiderError } from '../../../../protocol/errors.js';
import type { FailureKind } from '../../../../protocol/rules/jobs/queue-state.js';
import type { Clock } from '../../../../runtime/clock.js';
import type { HeldLease } from '../lease/held-lease.js';
import type { LeaseKeeper } from '../lease/lease-keeper.js';
import { retryDelayMs } from '../transport/backoff.js';
import { errorKindOf } from '../transport/error-kind.js';
import { isUnavailableError } from '../transport/server-health.js';
import { Sleeper } from '../transport/sleeper.js';
import { describeError } from './describe-error.js';
import type { QueueCalls } from './queue-calls.js';

/**
 * Sends the results of a worker's jobs. A result is harmless to repeat, so one that does not get through is sent again
 * for as long as its lease lasts.
 */
export class ResultSender {
  readonly #calls: QueueCalls;
  readonly #leases: LeaseKeeper;
  readonly #clock: Clock;
  #finished: HeldLease[] = [];
  readonly #sending = new Set<Promise<void>>();
  readonly #retries = new Set<Sleeper>();
  #mayRetry = true;

  constructor(calls: QueueCalls, leases: LeaseKeeper, clock: Clock) {
    this.#calls = calls;
    this.#leases = leases;
    this.#clock = clock;
  }

  /** The result waits for the next `flush`. */
  finish(lease: HeldLease): void {
    lease.state = 'done';
    this.#finished.push(lease);
  }

  flush(): void {
    this.#sendAll(JOBS_FINISH, this.#finished);
    this.#finished = [];
  }

  release(leases: readonly HeldLease[]): void {
    this.#sendAll(JOBS_RELEASE, leases);
  }

  fail(lease: HeldLease, kind: FailureKind, error: unknown, onDead: () => void): void {
    const [message, errorKind] = [describeError(error), errorKindOf(error)];
    this.#send(
      [lease],
      async () => (await this.#calls.fail(lease.number, kind, message, errorKind)) === 'dead' && onDead(),
    );
  }

  retryNow(): void {
    for (const { wake } of this.#retries) wake();
  }

  /** Makes the current try of each result its last. */
  stopRetrying(): void {
    this.#mayRetry = false;
    this.retryNow();
  }

  /** Resolves when every result so far has been answered or given up. */
  async settled(): Promise<void> {
    this.flush();
    await Promise.all(this.#sending);
  }

  #sendAll(command: Command, leases: readonly HeldLease[]): void {
    const numbers = leases.map(({ number }) => number);
    if (leases.length > 0) this.#send(leases, () => this.#calls.sendLeases(command, numbers));
  }

  #send(leases: readonly HeldLease[], request: () => Promise<unknown>): void {
    for (const lease of leases) lease.state = 'done';
    const sending = this.#tryUntilAnswered(leases, request).then(() => {
      for (const lease of leases) this.#leases.drop(lease);
      this.#sending.delete(sending);
    });
    this.#sending.add(sending);
  }

  async #tryUntilAnswered(leases: readonly HeldLease[], request: () => Promise<unknown>): Promise<void> {
    for (let failures = 1; ; failures++) {
      try {
        return void (await request());
      } catch (error) {
        if (!this.#mayRetry || !isUnavailableError(error as SiderError)) return;
      }
      const sleeper = new Sleeper(this.#clock);
      this.#retries.add(sleeper);
      await sleeper.sleep(retryDelayMs(failures));
      this.#retries.delete(sleeper);
      if (!this.#mayRetry || leases.every(({ state }) => state === 'lost')) return;
    }
  }
}
