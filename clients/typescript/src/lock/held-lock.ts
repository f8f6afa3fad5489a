import { refreshOnRead } from '../transport/signal.js';
import type { LockLease } from './lease.js';

export interface HeldLock extends AsyncDisposable {
  /**
   * The fencing token, which is higher than that of every earlier grant. Pass it to the resource that the
   * lock protects, so that the resource can refuse an earlier holder.
   */
  readonly token: number;
  /**
   * Aborts with `LOCK_LOST` when you can no longer rely on the lock. Releasing the lock does not abort it. Its
   * `aborted`, `reason` and `throwIfAborted` read the clock, as `isHeld` does.
   */
  readonly signal: AbortSignal;
  /**
   * Whether you can rely on the lock now. It reads the clock, so it is right even straight after a long synchronous
   * stretch. After the date has jumped past the end of the lease, it is false until the server has confirmed the lease.
   * The client always sets it. It is optional so that your own stand-ins for a lock need not.
   */
  readonly isHeld?: boolean;
  /**
   * Releases the lock, and returns true if the server still had the lease. It never rejects: if the release
   * fails, the lease expires by itself.
   */
  readonly release: () => Promise<boolean>;
}

export function heldLockOf(lease: LockLease): HeldLock {
  const release = (): Promise<boolean> => lease.release();
  return {
    token: lease.token,
    signal: refreshOnRead(lease.signal, () => lease.markLostUnlessHeld()),
    get isHeld(): boolean {
      return lease.isHeld;
    },
    release,
    [Symbol.asyncDispose]: async () => void (await release()),
  };
}
