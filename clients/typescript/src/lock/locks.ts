import { randomInt } from 'node:crypto';
import { LOCK_ACQUIRE } from '../../../../protocol/commands/index.js';
import { type Duration, durationMs } from '../../../../protocol/duration.js';
import { SiderError } from '../../../../protocol/errors.js';
import { wholeNumber } from '../../../../protocol/integer.js';
import { checkBoolean, checkOptions } from '../../../../protocol/options.js';
import { checkLease } from '../../../../protocol/rules/lease-length.js';
import { MAX_PERMITS } from '../../../../protocol/rules/lock.js';
import type { FieldReader } from '../../../../protocol/wire/field-reader.js';
import { NIL } from '../../../../protocol/wire/frame.js';
import { type Address, describeAddress, scopeAndKeyOf } from '../../../../protocol/wire/request.js';
import { setImmediate } from '../../../../runtime/real-timers.js';
import { defer } from '../transport/async-context.js';
import type { ConnectionManager, ConnectionObserver } from '../transport/connection-manager.js';
import { nextNumber, readListHeader } from '../transport/decoders.js';
import { forEachPaced } from '../transport/for-each-paced.js';
import { checkSignal, untilAborted, throwIfAborted } from '../transport/signal.js';
import { ExtensionQueue } from './extension-queue.js';
import { type HeldLock, heldLockOf } from './held-lock.js';
import { type LockContext, LockLease } from './lease.js';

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

export interface LockActionOptions extends LockOptions {
  /**
   * If true, `lock` rejects with `LOCK_LOST` if the lock was lost before the action returned. Default false, which
   * gives the action's result either way.
   */
  rejectIfLost?: boolean | undefined;
}

export type LockAction<Result> = (held: HeldLock) => Result | PromiseLike<Result>;

const OPTIONS = ['lease', 'wait', 'permits', 'signal'];
const ACTION_OPTIONS = [...OPTIONS, 'rejectIfLost'];
export const DEFAULT_LEASE_MS = 10_000;
const ACTION_WAIT_MS = 10_000;

function asGrant(type: number, content: FieldReader): { token: number; waitedMs: number } | null {
  if (type === NIL) return null;
  readListHeader(type, content, 2);
  return { token: nextNumber(content), waitedMs: nextNumber(content) };
}

/** The locks that a client holds or has requested. */
export class Locks implements ConnectionObserver {
  readonly #connection: ConnectionManager;
  readonly #context: LockContext;
  readonly #leases = new Set<LockLease>();

  constructor(connection: ConnectionManager) {
    this.#connection = connection;
    this.#context = {
      connection,
      clock: connection.settings.clock.fork(),
      extensions: new ExtensionQueue(),
      lastLoss: undefined,
      onEnd: (lease) => this.#leases.delete(lease),
    };
    connection.observe(this);
  }

  async acquire(address: Address, options: LockOptions = {}): Promise<HeldLock | null> {
    checkOptions(options, OPTIONS);
    const lease = await this.#acquire(address, options, 0);
    return lease && heldLockOf(lease);
  }

  async withLock<Result>(
    address: Address,
    options: LockActionOptions = {},
    action: LockAction<Result>,
  ): Promise<Result> {
    checkOptions(options, ACTION_OPTIONS);
    const rejectsIfLost = checkBoolean('rejectIfLost', options.rejectIfLost ?? false);
    const lease = await this.#acquire(address, options, ACTION_WAIT_MS);
    if (lease === null)
      throw new SiderError('LOCK_BUSY', `the lock ${describeAddress(address)} is held by another`);
    try {
      const result = await action(heldLockOf(lease));
      if (rejectsIfLost) await lease.throwIfLost();
      return result;
    } finally {
      await lease.release();
    }
  }

  onConnect(): void {
    forEachPaced(this.#leases, (lease) => lease.extendNow());
  }

  onResync(): void {
    this.onConnect();
  }

  onPause(): void {
    defer(() => this.#checkAll());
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

  async #acquire(address: Address, options: LockOptions, defaultWaitMs: number): Promise<LockLease | null> {
    const { lease = DEFAULT_LEASE_MS, wait = defaultWaitMs, permits = 1, signal } = options;
    const leaseMs = checkLease(durationMs('lease', lease));
    wholeNumber('permits', permits, 1, MAX_PERMITS);
    checkSignal(signal);
    throwIfAborted(signal);

    const { pipeline } = this.#connection;
    const lockLease = new LockLease(this.#context, address, randomInt(2 ** 48 - 1), leaseMs);
    const args = [...scopeAndKeyOf(address), lockLease.holder, leaseMs, permits, wait];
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
      throwIfAborted(signal);
      await lockLease.onGranted(grant.token, grant.waitedMs);
      return lockLease;
    } catch (error) {
      // After an abort, the release is sent after the cancel, so it also frees a grant already on its way.
      if (mayBeGranted || signal?.aborted || (error instanceof SiderError && error.outcomeUnknown))
        void lockLease.release();
      else lockLease.discard();
      throw error;
    }
  }

  /** Every holder that asks is told at once. The signals of the others abort a few at a time. */
  #markAllLost(reason: string): void {
    if (this.#connection.server.isDurable) return;
    this.#context.lastLoss = { reason };
    this.#checkAll();
  }

  #checkAll(): void {
    forEachPaced(this.#leases, (lease) => lease.check());
  }
}
