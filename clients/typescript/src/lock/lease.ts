import { LOCK_EXTEND, LOCK_RELEASE } from '../../../../protocol/commands/index.js';
import { SiderError } from '../../../../protocol/errors.js';
import { type Address, describeAddress, scopeAndKeyOf } from '../../../../protocol/wire/request.js';
import { Alarm } from '../../../../runtime/alarm.js';
import type { Clock } from '../../../../runtime/clock.js';
import { EXTEND_AT, RETRY_AFTER, VALID_FOR } from '../lease/fractions.js';
import { captureContext, withoutContext } from '../transport/async-context.js';
import type { ConnectionManager } from '../transport/connection-manager.js';
import { asIsOk } from '../transport/decoders.js';
import { untilAborted } from '../transport/signal.js';
import type { ExtensionQueue } from './extension-queue.js';

/** What all the locks of one client share. */
export interface LockContext {
  readonly connection: ConnectionManager;
  readonly clock: Clock;
  readonly extensions: ExtensionQueue;
  /** Replacing it ends every lease that is held at that time. */
  lastLoss: { readonly reason: string } | undefined;
  onEnd(lease: LockLease): void;
}

/** When a request was made. The server counts the lease from some later time. */
interface RequestTime {
  readonly atMs: number;
  /** `PauseWatch.skippedMs` at that time. */
  readonly skippedMs: number;
}

/**
 * One holder's lease on a lock, created when the lock is requested. Once granted, it extends itself until it
 * is released or lost.
 *
 * The monotonic clock alone ends a lease. If the lease has run out only when the date's jumps are counted too, it is
 * in doubt: the machine was suspended, or else the date was set. The server is then asked which.
 */
export class LockLease {
  readonly holder: number;
  token = 0;
  readonly #context: LockContext;
  readonly #address: Address;
  readonly #leaseMs: number;
  readonly #controller = new AbortController();
  readonly #holderContext = captureContext();
  readonly #alarm: Alarm;
  #state: 'acquiring' | 'held' | 'ended' = 'acquiring';
  #error: SiderError | undefined = undefined;
  #lossBeforeGrant: LockContext['lastLoss'] = undefined;
  /** The time of the latest request that the server has granted, or of the first while it has granted none. */
  #since: RequestTime;
  /** While the lease is in doubt, when the client stops waiting for the server. */
  #doubtEndsMs = Infinity;
  /** Set after a failed extension, and to 0 for one that is wanted at once. */
  #retryAtMs: number | undefined = undefined;
  #extending: Promise<void> | undefined = undefined;
  #released: Promise<boolean> | undefined = undefined;

  constructor(context: LockContext, address: Address, holder: number, leaseMs: number) {
    this.holder = holder;
    this.#context = context;
    this.#address = address;
    this.#leaseMs = leaseMs;
    this.#since = this.#requestTime();
    this.#alarm = new Alarm(context.clock, () => this.check());
  }

  get signal(): AbortSignal {
    return this.#controller.signal;
  }

  get isHeld(): boolean {
    this.check();
    return this.#state === 'held' && this.#doubtEndsMs === Infinity;
  }

  /** Starts holding the lock. Throws if the lease has ended before the holder could use it. */
  async onGranted(token: number, waitedMs: number): Promise<void> {
    this.token = token;
    this.#since = { ...this.#since, atMs: this.#since.atMs + waitedMs };
    // Much of the lease may have passed, perhaps in the backlog, so the server must confirm it first.
    if (this.#context.connection.pauses.check() >= this.#extendAtMs) await this.#extend();
    if (this.#state === 'acquiring') this.#state = 'held';
    this.#lossBeforeGrant = this.#context.lastLoss;
    this.markLostUnlessHeld();
    if (this.#error !== undefined) throw this.#error;
  }

  /** Extends the lease now, to find out whether the server still has it. */
  extendNow(): void {
    if (this.#state !== 'held') return;
    this.#retryAtMs = 0;
    this.check();
  }

  /** Does whatever is due by now, and sets the alarm for what comes next. */
  check(): void {
    if (this.#state !== 'held') return;
    const { connection, lastLoss } = this.#context;
    if (lastLoss !== this.#lossBeforeGrant) return this.markLost(lastLoss!.reason);
    const nowMs = connection.pauses.check();
    const validUntilMs = this.#since.atMs + Math.floor(this.#leaseMs * VALID_FOR);
    const doubtAtMs = validUntilMs - this.#skippedMs;
    if (nowMs < doubtAtMs) this.#doubtEndsMs = Infinity;
    else
      this.#doubtEndsMs = Math.min(this.#doubtEndsMs, validUntilMs, nowMs + connection.settings.patienceMs);
    if (nowMs >= this.#doubtEndsMs) return this.markLost('the server did not confirm its lease in time');
    if (this.#extending === undefined && nowMs >= this.#extendAtMs) void this.#extend();
    const extendAtMs = this.#extending === undefined ? this.#extendAtMs : Infinity;
    this.#alarm.set(Math.min(extendAtMs, nowMs < doubtAtMs ? doubtAtMs : this.#doubtEndsMs));
  }

  /** For a holder that needs a final answer now. A signal cannot take an abort back, so a doubt ends the lease. */
  markLostUnlessHeld(): void {
    if (!this.isHeld)
      this.markLost('the date has passed the end of its lease, as it does when a machine is suspended');
  }

  /** Waits for the server's answer if the lease is in doubt. */
  async throwIfLost(): Promise<void> {
    if (!this.isHeld && this.#state === 'held')
      await untilAborted(this.signal, this.#extending ?? this.#extend());
    this.markLostUnlessHeld();
    if (this.#error !== undefined) throw this.#error;
  }

  /**
   * Aborts the holder's signal. The lease stays on the server until it is released or expires, so that the
   * holder has time to stop.
   */
  markLost(reason: string): void {
    if (this.#state === 'ended') return;
    this.#end();
    this.#error = new SiderError(
      'LOCK_LOST',
      `the lock ${describeAddress(this.#address)} is lost: ${reason}`,
    );
    this.#holderContext.runInAsyncScope(() => this.#controller.abort(this.#error));
  }

  release(): Promise<boolean> {
    // A lease that ran out while the event loop was blocked counts as lost, even though no timer has said so.
    this.check();
    return (this.#released ??= this.#sendRelease());
  }

  /** Ends the lease without a release. It is for a request that was not granted. */
  discard(): void {
    this.#end();
  }

  /** How long the machine may have been suspended since `#since`. */
  get #skippedMs(): number {
    return this.#context.connection.pauses.skippedMs - this.#since.skippedMs;
  }

  get #extendAtMs(): number {
    return this.#retryAtMs ?? this.#since.atMs + Math.ceil(this.#leaseMs * EXTEND_AT) - this.#skippedMs;
  }

  #requestTime(): RequestTime {
    const { pauses } = this.#context.connection;
    return { atMs: pauses.check(), skippedMs: pauses.skippedMs };
  }

  #end(): void {
    this.#state = 'ended';
    this.#alarm.set(Infinity);
    this.#context.onEnd(this);
  }

  #sendRelease(): Promise<boolean> {
    this.#end();
    const { pipeline, status, isResuming } = this.#context.connection;
    const sent = pipeline
      .call(LOCK_RELEASE, [...scopeAndKeyOf(this.#address), this.holder], asIsOk)
      .catch(() => false);
    // Another client may be waiting for the lock, so the release is written at once and not batched.
    pipeline.sendQueue.flush();
    return status === 'connected' || isResuming ? sent : Promise.resolve(false);
  }

  #extend(): Promise<void> {
    return (this.#extending = withoutContext(async () => {
      await this.#context.extensions.run(() => this.#sendExtension());
      this.#extending = undefined;
      this.check();
    }));
  }

  async #sendExtension(): Promise<void> {
    if (this.#state === 'ended') return;
    const { connection, clock } = this.#context;
    const sent = this.#requestTime();
    try {
      const args = [...scopeAndKeyOf(this.#address), this.holder, this.#leaseMs];
      if (!(await connection.pipeline.call(LOCK_EXTEND, args, asIsOk)))
        return this.markLost('the server has ended its lease');
      this.#since = sent;
      this.#retryAtMs = undefined;
    } catch {
      this.#retryAtMs = clock.now() + (connection.isResuming ? 1 : Math.ceil(this.#leaseMs * RETRY_AFTER));
    }
  }
}
