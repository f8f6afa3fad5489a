import { LOCK_EXTEND, LOCK_RELEASE } from '../../../../protocol/commands/index.js';
import { SiderError } from '../../../../protocol/errors.js';
import { type Address, describeAddress, scopeAndKeyOf } from '../../../../protocol/wire/request.js';
import { Alarm } from '../../../../runtime/alarm.js';
import type { Clock } from '../../../../runtime/clock.js';
import type { ConnectionManager } from '../transport/connection-manager.js';
import { asIsOk } from '../transport/decoders.js';

/**
 * These are fractions of the lease: when it is extended, how soon a failed extension is retried, and how much
 * of it the client relies on.
 */
const EXTEND_AT = 1 / 3;
const RETRY_AFTER = 1 / 10;
const VALID_FOR = 0.9;

export interface HeldLock extends AsyncDisposable {
  /**
   * The fencing token, which is higher than that of every earlier grant. Pass it to the resource that the
   * lock protects, so that the resource can refuse an earlier holder.
   */
  readonly token: number;
  /**
   * Aborts with `LOCK_LOST` when you can no longer rely on the lock. Releasing the lock does not abort it.
   */
  readonly signal: AbortSignal;
  /**
   * Releases the lock, and returns true if the server still had the lease. It never rejects: if the release
   * fails, the lease expires by itself.
   */
  readonly release: () => Promise<boolean>;
}

/**
 * One holder's lease on a lock, created when the lock is requested. Once granted, it extends itself until it
 * is released or lost.
 */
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

  /**
   * Starts holding the lock. `sinceMs` must be no later than the server's grant. Throws if the lease has
   * ended before the holder could use it.
   */
  async onGranted(token: number, sinceMs: number): Promise<HeldLock> {
    const { signal } = this.#controller;
    this.#confirm(sinceMs);
    // Much of the lease may have passed, perhaps in the backlog, so the server must confirm it first.
    if (this.#extendAtMs <= this.#clock.now()) await this.#extend();
    if (this.#state === 'acquiring') this.#state = 'held';
    this.#check();
    signal.throwIfAborted();
    const release = (): Promise<boolean> => this.release();
    return { token, signal, release, [Symbol.asyncDispose]: async () => void (await release()) };
  }

  /** Extends the lease now, to find out whether the server still has it. */
  extendNow(): void {
    this.#extendAtMs = 0;
    this.#check();
  }

  /**
   * Aborts the holder's signal. The lease stays on the server until it is released or expires, so that the
   * holder has time to stop.
   */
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

  /** Ends the lease without a release. It is for a request that was not granted. */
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
    // Another client may be waiting for the lock, so the release is written at once and not batched.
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
