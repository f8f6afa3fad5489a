import { SiderError } from '../../../../protocol/errors.js';
import { Alarm } from '../../../../runtime/alarm.js';
import type { Clock } from '../../../../runtime/clock.js';
import { withoutContext } from '../transport/async-context.js';
import { forEachPaced } from '../transport/for-each-paced.js';
import { EXTEND_AT, RETRY_AFTER, VALID_FOR } from './fractions.js';
import { HeldLease } from './held-lease.js';

/** Asks the server to extend leases, and returns the numbers of those that have ended. */
export type ExtendLeases = (numbers: readonly number[]) => Promise<readonly number[]>;

/** Keeps leases of one length alive, with one timer and one request for them all. */
export class LeaseKeeper {
  readonly #clock: Clock;
  readonly #leaseMs: number;
  readonly #extend: ExtendLeases;
  readonly #leases = new Map<number, HeldLease>();
  readonly #alarm: Alarm;
  #alarmAtMs = Infinity;
  /** When to send the next extension. It is `Infinity` while one is unanswered. */
  #extendAtMs = Infinity;
  #isExtending = false;

  constructor(clock: Clock, leaseMs: number, extend: ExtendLeases) {
    this.#clock = clock;
    this.#leaseMs = leaseMs;
    this.#extend = extend;
    this.#alarm = new Alarm(clock, () => this.#update());
  }

  /** Whether a lease that the server granted for a request at `confirmedMs` can still be relied on. */
  isValid(confirmedMs: number): boolean {
    return this.#clock.now() < this.#validUntilMs(confirmedMs);
  }

  hold(number: number, confirmedMs: number, describe: () => string): HeldLease {
    const lease = new HeldLease(number, describe, confirmedMs, this.#check);
    this.#leases.set(number, lease);
    const extendAtMs = confirmedMs + Math.ceil(this.#leaseMs * EXTEND_AT);
    if (!this.#isExtending) this.#extendAtMs = Math.min(this.#extendAtMs, extendAtMs);
    this.#setAlarm(Math.min(this.#alarmAtMs, this.#extendAtMs, this.#validUntilMs(confirmedMs)));
    return lease;
  }

  /** Stops extending a lease. */
  drop(lease: HeldLease): void {
    this.#leases.delete(lease.number);
    if (this.#leases.size === 0) this.#setAlarm((this.#extendAtMs = Infinity));
  }

  /** Finds out whether the server still has the leases, as it may not after a reconnection or a pause. */
  extendNow(): void {
    if (this.#isExtending) return;
    this.#extendAtMs = 0;
    this.#update();
  }

  #validUntilMs(confirmedMs: number): number {
    return confirmedMs + Math.floor(this.#leaseMs * VALID_FOR);
  }

  readonly #check = (lease: HeldLease): void => {
    if (lease.state === 'held' && !this.isValid(lease.confirmedMs))
      this.#markLost(lease, 'the server did not confirm it in time');
  };

  #markLost(lease: HeldLease, why: string): void {
    const { state } = lease;
    lease.state = 'lost';
    this.drop(lease);
    if (state === 'held')
      lease.abort(new SiderError('LEASE_LOST', `the lease on ${lease.describe()} is lost: ${why}`));
  }

  #markAllLost(leases: readonly HeldLease[], why: string): void {
    for (const lease of leases) this.drop(lease);
    forEachPaced(leases, (lease) => this.#markLost(lease, why));
  }

  #update(): void {
    const nowMs = this.#clock.now();
    const overdue: HeldLease[] = [];
    let firstEndMs = Infinity;
    for (const lease of this.#leases.values()) {
      const endMs = this.#validUntilMs(lease.confirmedMs);
      if (endMs <= nowMs) overdue.push(lease);
      else firstEndMs = Math.min(firstEndMs, endMs);
    }
    this.#markAllLost(overdue, 'the server did not confirm it in time');
    if (this.#leases.size === 0) this.#extendAtMs = Infinity;
    else if (this.#extendAtMs <= nowMs) withoutContext(() => void this.#extendAll(nowMs));
    this.#setAlarm(Math.min(firstEndMs, this.#extendAtMs));
  }

  async #extendAll(sentMs: number): Promise<void> {
    const leases = [...this.#leases.values()];
    this.#isExtending = true;
    this.#extendAtMs = Infinity;
    try {
      const ended = new Set(await this.#extend(leases.map(({ number }) => number)));
      for (const lease of leases) if (!ended.has(lease.number)) lease.confirmedMs = sentMs;
      this.#markAllLost(
        leases.filter(({ number }) => ended.has(number)),
        'the server has ended it',
      );
      let oldestMs = Infinity;
      for (const { confirmedMs } of this.#leases.values()) oldestMs = Math.min(oldestMs, confirmedMs);
      this.#extendAtMs = oldestMs + Math.ceil(this.#leaseMs * EXTEND_AT);
    } catch {
      this.#extendAtMs = this.#clock.now() + Math.ceil(this.#leaseMs * RETRY_AFTER);
    }
    this.#isExtending = false;
    this.#update();
  }

  #setAlarm(atMs: number): void {
    this.#alarm.set((this.#alarmAtMs = atMs));
  }
}
