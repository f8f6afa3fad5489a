import { BREAKER_RETRY } from '../../../../protocol/commands/index.js';
import type { Circuit } from '../../../../protocol/rules/breaker/circuit.js';
import { type BudgetPolicy, RetryBudget } from '../../../../protocol/rules/breaker/retry-budget.js';
import type { Clock } from '../../../../runtime/clock.js';
import { setImmediate } from '../../../../runtime/real-timers.js';
import { withoutContext } from '../transport/async-context.js';
import type { FleetLink } from './fleet-link.js';

/** The calls with one budget that wait to hear whether they may retry. */
interface Batch {
  readonly policy: BudgetPolicy;
  readonly waiters: ((mayRetry: boolean) => void)[];
}

/**
 * Asks the fleet's budget to permit a client's retries, with one request for all that fail in a turn of the event
 * loop. Without the server, it applies the same budget to this client's calls.
 */
export class RetryPermits {
  readonly #link: FleetLink;
  readonly #circuit: Circuit;
  readonly #clock: Clock;
  readonly #batches = new Map<string, Batch>();
  /** This client's retries since the circuit last changed its state, which is when its count of calls began. */
  #own = { epoch: -1, budget: new RetryBudget() };

  constructor(link: FleetLink, circuit: Circuit, clock: Clock) {
    this.#link = link;
    this.#circuit = circuit;
    this.#clock = clock;
  }

  take(policy: BudgetPolicy): boolean | Promise<boolean> {
    if (!this.#link.isShared) return this.#spend(1, policy, undefined) === 1;
    const id = `${policy.percent} ${policy.minRetries}`;
    const batch = this.#batches.get(id) ?? { policy, waiters: [] };
    if (batch.waiters.length === 0) withoutContext(() => setImmediate(() => this.#send(id, batch)));
    this.#batches.set(id, batch);
    return new Promise((resolve) => batch.waiters.push(resolve));
  }

  #send(id: string, { policy, waiters }: Batch): void {
    this.#batches.delete(id);
    const answer = (granted: number | undefined): void => {
      const count = this.#spend(waiters.length, policy, granted);
      waiters.forEach((resolve, at) => resolve(at < count));
    };
    if (!this.#link.isShared) return answer(undefined);
    this.#link.request(BREAKER_RETRY, [waiters.length, policy.percent, policy.minRetries], (grant) =>
      answer(grant?.count),
    );
  }

  /** Counts the retries that the server has granted. If it has not answered, it decides how many there may be. */
  #spend(wanted: number, policy: BudgetPolicy, granted: number | undefined): number {
    const [circuit, nowMs] = [this.#circuit, this.#clock.now()];
    if (this.#own.epoch !== circuit.epoch) this.#own = { epoch: circuit.epoch, budget: new RetryBudget() };
    const { budget } = this.#own;
    const count = granted ?? Math.min(wanted, budget.available(policy, circuit.counts(nowMs).calls, nowMs));
    budget.spend(count, circuit.policy.window, nowMs);
    return count;
  }
}
