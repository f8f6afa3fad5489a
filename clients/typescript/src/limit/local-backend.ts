import type { Clock } from '../../../../runtime/clock.js';
import type { Charge, LimitBackend, LimitEntry, LimitOperation } from './backend.js';
import { LocalLimitStates } from './local-limit-states.js';
import { type LimitResult, resultOf } from './result.js';
import { TakeQueues } from './take-queues.js';

/** Keeps the state in this process, and decides at once. */
export class LocalBackend implements LimitBackend {
  readonly takeQueues: TakeQueues;
  /** It never waits, so any patience will do. */
  readonly patienceMs = 1;
  protected readonly isDegraded: boolean = false;
  readonly #clock: Clock;
  readonly #states: LocalLimitStates;

  constructor(clock: Clock, keptKeys: number) {
    this.#clock = clock;
    this.#states = new LocalLimitStates(keptKeys);
    this.takeQueues = new TakeQueues(clock);
  }

  decide(operation: LimitOperation, charge: Charge): LimitResult {
    const nowMs = this.#clock.now();
    if (charge.receipt !== undefined) charge.receipt.chargedAtMs = nowMs;
    const decision = this.#states.getOrCreate(charge)[operation](charge.quotaSet.quotas, charge.cost, nowMs);
    return resultOf(decision, this.isDegraded);
  }

  takeAll(charges: readonly Charge[]): LimitResult[] {
    if (charges.length === 1) return [this.decide('take', charges[0]!)];
    const peeks = charges.map((charge) => this.decide('peek', charge));
    const isAllowed = peeks.every(({ allowed }) => allowed);
    return charges.map((charge, at) =>
      isAllowed || !peeks[at]!.allowed ? this.decide('take', charge) : peeks[at]!,
    );
  }

  undo(charge: Charge): void {
    const { quotaSet, cost, receipt } = charge;
    if (receipt?.chargedAtMs === undefined) this.decide('refund', charge);
    else this.#states.getOrCreate(charge).undo(quotaSet.quotas, cost, receipt.chargedAtMs, this.#clock.now());
  }

  /** There are no metrics without a server. */
  countRefusal(): void {}

  block(entry: LimitEntry, durationMs: number): { degraded: boolean } {
    this.#states.getOrCreate(entry).block(durationMs, this.#clock.now());
    return { degraded: this.isDegraded };
  }

  reset(entry: LimitEntry): { degraded: boolean } {
    this.#states.delete(entry);
    return { degraded: this.isDegraded };
  }
}
