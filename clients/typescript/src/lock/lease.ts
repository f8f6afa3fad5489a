import { LOCK_EXTEND, LOCK_RELEASE } from '../../../../protocol/commands/index.js';
import { SiderError } from '../../../../protocol/errors.js';
import { type Address, describeAddress, scopeAndKeyOf } from '../../../../protocol/wire/request.js';
import { Alarm } from '../../../../runtime/alarm.js';
import type { Clock } from '../../../../runtime/clock.js';
import type { ConnectionManager } from '../transport/connection-manager.js';
import { asIsOk } from '../transport/decoders.js';

/** Shares of the lease: when it is extended, how soon a failed extension is tried again, and how much is trusted. */
const EXTEND_AT = 1 / 3;
const RETRY_AFTER = 1 / 10;
const VALID_FOR = 0.9;

export interface HeldLock extends AsyncDisposable {
  /** Higher than that of every earlier grant. Pass it to what the lock protects, which can then refuse a stale holder. */
  readonly token: number;
  /** Aborts with `LOCK_LOST` when the lock can no longer be relied on. A release does not abort it. */
  readonly signal: AbortSignal;
  /** Gives whether the server still had the lease. Never rejects: a lease that cannot be released runs out. */
  readonly release: () => Promise<boolean>;
}

/** One holder's claim on a lock, from its request on. Once granted, it extends itself until it is released or lost. */
export class LockLease {
  readonly holder: number;
  readonly #connection: ConnectionManager;
  readonly #clock: Clock;
  readonly #address: Address;
  readonly #leaseMs: number;
  readonly #onEnd: () => void;
  readonly #controller = new AbortController();
  readonly #alarm: Alarm;
  #state: 'acquiring' | 'held' | 'ended' = 'acquiring';
  #validUntilMs = 0;
  #extendAtMs = Infinity;
  #released: Promise<boolean> | undefined = undefined;

  constructor(
    connection: ConnectionManager,
    address: Address,
    holder: number,
    leaseMs: number,
    onEnd: () => void,
  ) {
    this.holder = holder;
    this.#connection = connection;
    this.#clock = connection.settings.clock;
    this.#address = address;
    this.#leaseMs = leaseMs;
    this.#onEnd = onEnd;
    this.#alarm = new Alarm(this.#clock, () => this.#check());
  }

  /** `sinceMs` is no later than the server's grant. Throws if the lease is over before its holder has seen it. */
  async onGranted(token: number, sinceMs: number): Promise<HeldLock> {
    const { signal } = this.#controller;
    this.#confirm(sinceMs);
    // Much of it has gone, perhaps in the backlog, so only the server can say.
    if (this.#extendAtMs <= this.#clock.now()) await this.#extend();
    if (this.#state === 'acquiring') this.#state = 'held';
    this.#check();
    signal.throwIfAborted();
    const release = (): Promise<boolean> => this.release();
    return { token, signal, release, [Symbol.asyncDispose]: async () => void (await release()) };
  }

  /** Finds out soon whether the server still has it. */
  extendNow(): void {
    this.#extendAtMs = 0;
    this.#check();
  }

  /** The lease is left to `release`, or to run out, so that its holder has time to stop. */
  markLost(reason: string): void {
    if (this.#state === 'ended') return;
    this.#end();
    const error = new SiderError(
      'LOCK_LOST',
      `the lock ${describeAddress(this.#address)} is lost: ${reason}`,
    );
    this.#controller.abort(error);
  }

  get isHeld(): boolean {
    return this.#state === 'held';
  }

  release(): Promise<boolean> {
    return (this.#released ??= this.#sendRelease());
  }

  /** For a request that the server has refused. */
  discard(): void {
    this.#end();
  }

  #end(): void {
    this.#state = 'ended';
    this.#alarm.set(Infinity);
    this.#onEnd();
  }

  #sendRelease(): Promise<boolean> {
    this.#end();
    const { pipeline, status } = this.#connection;
    const sent = pipeline
      .call(LOCK_RELEASE, [...scopeAndKeyOf(this.#address), this.holder], asIsOk)
      .catch(() => false);
    // Somebody may be waiting, so it does not wait for other calls to share its write.
    pipeline.sendQueue.flush();
    return status === 'connected' ? sent : Promise.resolve(false);
  }

  #confirm(sinceMs: number): void {
    this.#validUntilMs = Math.max(this.#validUntilMs, sinceMs + Math.floor(this.#leaseMs * VALID_FOR));
    this.#extendAtMs = sinceMs + Math.ceil(this.#leaseMs * EXTEND_AT);
  }

  #check(): void {
    if (this.#state !== 'held') return;
    const nowMs = this.#clock.now();
    if (nowMs >= this.#validUntilMs) return this.markLost('the server did not confirm its lease in time');
    if (nowMs >= this.#extendAtMs) void this.#extend();
    this.#alarm.set(Math.min(this.#extendAtMs, this.#validUntilMs));
  }

  async #extend(): Promise<void> {
    const sentMs = this.#clock.now();
    this.#extendAtMs = Infinity;
    try {
      const args = [...scopeAndKeyOf(this.#address), this.holder, this.#leaseMs];
      if (await this.#connection.pipeline.call(LOCK_EXTEND, args, asIsOk)) this.#confirm(sentMs);
      else this.markLost('the server has ended its lease');
    } catch {
      this.#extendAtMs = this.#clock.now() + Math.ceil(this.#leaseMs * RETRY_AFTER);
    }
    this.#check();
  }
}
