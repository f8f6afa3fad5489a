import type { Decision, LimitState } from '../../../../protocol/rules/limit/limit-state.js';
import type { SeparateCharge } from '../../../../protocol/rules/limit/take-each.js';
import type { Clock } from '../../../../runtime/clock.js';
import { ignore } from '../transport/ignore.js';
import type { Charge, LimitBackend, LimitEntry, LimitOperation } from './backend.js';
import { Fallback } from './fallback.js';
import { storeKeyOf } from './limit-store.js';
import { type LimitResult, resultOf } from './result.js';
import { type Change, type StoreUpdates, UNAVAILABLE } from './store-updates.js';
import { takeEachWithin } from './take-each-within.js';
import { TakeQueues } from './take-queues.js';

/** Keeps the state in the user's own store. The rules run in this process, by its clock. */
export class StoreBackend implements LimitBackend {
  readonly takeQueues: TakeQueues;
  readonly patienceMs: number;
  readonly #updates: StoreUpdates;
  readonly #clock: Clock;
  readonly #fallback: Fallback;

  constructor(updates: StoreUpdates, clock: Clock, patienceMs: number) {
    this.#updates = updates;
    this.#clock = clock;
    this.patienceMs = patienceMs;
    this.takeQueues = new TakeQueues(clock);
    this.#fallback = new Fallback(clock);
  }

  async decide(operation: LimitOperation, charge: Charge): Promise<LimitResult> {
    let decidedMs = 0;
    const decision = await this.#apply(charge, (state, nowMs) =>
      state[operation](charge.quotaSet.quotas, charge.cost, (decidedMs = nowMs)),
    );
    if (decision === UNAVAILABLE) return this.#fallback.decide(operation, charge);
    if (charge.receipt !== undefined) charge.receipt.chargedAtMs = decidedMs;
    return resultOf(decision, false);
  }

  takeAll(charges: readonly Charge[]): Promise<LimitResult[]> {
    const stepsOf = (given: Charge): SeparateCharge<LimitResult> => {
      const charge = { ...given, receipt: given.receipt ?? {} };
      return {
        peek: () => this.decide('peek', charge),
        take: () => this.decide('take', charge),
        revert: async (taken) => {
          await this.#giveBack('revert', charge, taken);
          return { ...taken, remaining: taken.remaining + charge.cost };
        },
      };
    };
    return takeEachWithin(charges, stepsOf, this.#clock, this.#fallback);
  }

  undo(charge: Charge, taken: LimitResult): void {
    this.#giveBack('undo', charge, taken).catch(ignore);
  }

  /** There are no metrics without a server. */
  countRefusal(): void {}

  async block(entry: LimitEntry, durationMs: number): Promise<{ degraded: boolean }> {
    const result = await this.#apply(entry, (state, nowMs) => state.block(durationMs, nowMs));
    return result === UNAVAILABLE ? this.#fallback.block(entry, durationMs) : { degraded: false };
  }

  async reset(entry: LimitEntry): Promise<{ degraded: boolean }> {
    this.#fallback.reset(entry);
    return { degraded: (await this.#apply(entry, 'reset')) === UNAVAILABLE };
  }

  async #giveBack(how: 'undo' | 'revert', charge: Charge, { degraded }: LimitResult): Promise<void> {
    if (degraded) return this.#fallback.undo(charge);
    const { quotaSet, cost, receipt } = charge;
    await this.#apply(charge, (state: LimitState, nowMs): Decision =>
      state[how](quotaSet.quotas, cost, receipt!.chargedAtMs!, nowMs),
    );
  }

  #apply<Result>(entry: LimitEntry, change: Change<Result>): Promise<Result | typeof UNAVAILABLE> {
    return this.#updates.apply(storeKeyOf(entry), change, entry.config.patienceMs);
  }
}
