import { randomInt } from 'node:crypto';
import { LOCK_ACQUIRE } from '../../../../protocol/commands/index.js';
import { type Duration, durationMs } from '../../../../protocol/duration.js';
import { badArgument, SiderError } from '../../../../protocol/errors.js';
import { wholeNumber } from '../../../../protocol/integer.js';
import { checkOptions } from '../../../../protocol/options.js';
import { MAX_PERMITS } from '../../../../protocol/rules/lock.js';
import type { FieldReader } from '../../../../protocol/wire/field-reader.js';
import { NIL } from '../../../../protocol/wire/frame.js';
import { type Address, describeAddress, scopeAndKeyOf } from '../../../../protocol/wire/request.js';
import type { ConnectionManager, ConnectionObserver } from '../transport/connection-manager.js';
import { nextNumber, readListHeader } from '../transport/decoders.js';
import { checkSignal, untilAborted } from '../transport/signal.js';
import { type HeldLock, LockLease } from './lease.js';

export interface LockOptions {
  /**
   * How long the lock stays held after its holder dies. The client keeps extending the lease while the holder
   * is alive. Default `10s`.
   */
  lease?: Duration | undefined;
  /** How long to wait for the lock. Default: `10s` for `lock`, and no wait for `acquire`. */
  wait?: Duration | undefined;
  /** How many holders may have the lock at once. Above 1, it is a semaphore. Default 1. */
  permits?: number | undefined;
  /** Aborts the wait, which then rejects with the signal's reason. */
  signal?: AbortSignal | undefined;
}

export type LockAction<Result> = (held: HeldLock) => Result | PromiseLike<Result>;

const OPTIONS = ['lease', 'wait', 'permits', 'signal'];
export const DEFAULT_LEASE_MS = 10_000;
const ACTION_WAIT_MS = 10_000;
/** A shorter lease could not be extended in time, and the caller most likely meant seconds. */
const MIN_LEASE_MS = 20;

function asGrant(type: number, content: FieldReader): { token: number; waitedMs: number } | null {
  if (type === NIL) return null;
  readListHeader(type, content, 2);
  return { token: nextNumber(content), waitedMs: nextNumber(content) };
}

/** The locks that a client holds or has requested. */
export class Locks implements ConnectionObserver {
  readonly #connection: ConnectionManager;
  readonly #leases = new Set<LockLease>();

  constructor(connection: ConnectionManager) {
    this.#connection = connection;
    connection.observe(this);
  }

  async acquire(address: Address, options: LockOptions = {}, defaultWaitMs = 0): Promise<HeldLock | null> {
    checkOptions(options, OPTIONS);
    const { lease = DEFAULT_LEASE_MS, wait = defaultWaitMs, permits = 1, signal } = options;
    const leaseMs = durationMs('lease', lease);
    if (leaseMs < MIN_LEASE_MS)
      throw badArgument(`lease must be at least ${MIN_LEASE_MS}ms, not ${leaseMs}ms`);
    wholeNumber('permits', permits, 1, MAX_PERMITS);
    checkSignal(signal);
    signal?.throwIfAborted();

    const { pipeline, settings } = this.#connection;
    const lockLease: LockLease = new LockLease(
      this.#connection,
      address,
      randomInt(2 ** 48 - 1),
      leaseMs,
      () => this.#leases.delete(lockLease),
    );
    const args = [...scopeAndKeyOf(address), lockLease.holder, leaseMs, permits, wait];
    const sentMs = settings.clock.now();
    let mayBeGranted = false;
    this.#leases.add(lockLease);
    try {
      const grant = await (signal
        ? untilAborted(signal, pipeline.callWithSignal(signal, LOCK_ACQUIRE, args, asGrant))
        : pipeline.call(LOCK_ACQUIRE, args, asGrant));
      if (grant === null) {
        lockLease.discard();
        return null;
      }
      mayBeGranted = true;
      signal?.throwIfAborted();
      return await lockLease.onGranted(grant.token, sentMs + grant.waitedMs);
    } catch (error) {
      // After an abort, the release is sent after the cancel, so it also frees a grant already on its way.
      if (mayBeGranted || signal?.aborted || (error instanceof SiderError && error.outcomeUnknown))
        void lockLease.release();
      else lockLease.discard();
      throw error;
    }
  }

  async withLock<Result>(
    address: Address,
    options: LockOptions | undefined,
    action: LockAction<Result>,
  ): Promise<Result> {
    const held = await this.acquire(address, options, ACTION_WAIT_MS);
    if (held === null)
      throw new SiderError('LOCK_BUSY', `the lock ${describeAddress(address)} is held by another`);
    try {
      return await action(held);
    } finally {
      await held.release();
    }
  }

  onConnect(): void {
    for (const lease of this.#leases) lease.extendNow();
  }

  /**
   * A server that misses the first reconnection may be restarting. If it is not durable, it would then grant
   * the same locks again.
   */
  onRetry(_cause: Error, attempt: number): void {
    if (attempt > 1) this.#markAllLost('the server cannot be reached, and may have forgotten it');
  }

  onShutdown(): void {
    // This waits for the replies that arrived with the notice, because one of them may be a grant.
    setImmediate(() => this.#markAllLost('the server is stopping'));
  }

  onClosing(): void {
    for (const lease of this.#leases) {
      lease.markLost('the client is closing');
      void lease.release();
    }
  }

  #markAllLost(reason: string): void {
    if (this.#connection.server.isDurable) return;
    for (const lease of this.#leases) if (lease.isHeld) lease.markLost(reason);
  }
}
