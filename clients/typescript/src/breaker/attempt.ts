// One attempt of a call: admission by the breaker and its bulkhead, then the action, then the record of its outcome.
import type { Clock } from '../../../../runtime/clock.js';
import { untilAborted } from '../transport/signal.js';
import { BreakerFullError } from './full-error.js';
import { BreakerOpenError } from './open-error.js';
import type { CallSettings } from './options.js';
import { type CallPermission, isProbe } from './permission.js';
import { type Admitted, createResultHandlers, type FailureHandler } from './result-handlers.js';
import { AbortableCall, type Action, runUnabortable } from './run-action.js';
import type { SharedBreaker } from './shared-breaker.js';

export type Refusal = BreakerOpenError | BreakerFullError;

export function isRefusal(result: Admitted | Refusal): result is Refusal {
  return result instanceof BreakerOpenError || result instanceof BreakerFullError;
}

/** Returns permission for an attempt if that needs no wait. */
export function admitNow({ closedPermission, bulkhead }: SharedBreaker): Admitted | undefined {
  if (closedPermission === undefined || bulkhead?.tryAcquire() === false) return undefined;
  return { permission: closedPermission, bulkhead };
}

/** Rejects as soon as the call's signal aborts. Permission that comes after that is given back. */
export function admit(
  shared: SharedBreaker,
  { timeoutMs, signal }: CallSettings,
): Promise<Admitted | Refusal> {
  const result = waitForAdmission(shared, timeoutMs);
  if (signal === undefined) return result;
  return untilAborted(signal, result).catch((reason: unknown) => {
    void result.then((late) => isRefusal(late) || cancelAttempt(shared, late));
    throw reason;
  });
}

async function waitForAdmission(shared: SharedBreaker, timeoutMs: number): Promise<Admitted | Refusal> {
  for (;;) {
    const permission = shared.closedPermission ?? (await shared.acquirePermission(timeoutMs));
    if (permission instanceof BreakerOpenError) return permission;
    const { bulkhead } = shared;
    if (bulkhead === undefined) return { permission, bulkhead };
    if (!(await bulkhead.acquire())) {
      shared.recordOutcome(permission, 'ignored', false);
      return new BreakerFullError(shared.name, bulkhead.limit);
    }
    if (!isStale(shared, permission)) return { permission, bulkhead };
    bulkhead.release();
  }
}

/** Whether the permission was given while the breaker was closed, and it has changed its state since. */
export function isStale(shared: SharedBreaker, permission: CallPermission): boolean {
  return !isProbe(permission) && permission !== shared.closedPermission && !shared.isFreed;
}

export function cancelAttempt(shared: SharedBreaker, { permission, bulkhead }: Admitted): void {
  bulkhead?.release();
  shared.recordOutcome(permission, 'ignored', false);
}

/** `clock` is for the timeout. `onFailure` decides what the caller receives if the attempt counts as a failure. */
export function runAttempt(
  shared: SharedBreaker,
  admitted: Admitted,
  action: Action<unknown>,
  settings: CallSettings,
  clock: Clock,
  onFailure?: FailureHandler,
): Promise<unknown> {
  const canAbort = settings.signal !== undefined || settings.timeoutMs > 0;
  const call = canAbort ? new AbortableCall(settings, clock) : undefined;
  const { onResult, onError } = createResultHandlers(shared, admitted, settings, call, onFailure);
  return (call?.run(action) ?? runUnabortable(action)).then(onResult, onError);
}
