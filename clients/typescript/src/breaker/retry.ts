import { backoffMs } from '../../../../protocol/rules/backoff.js';
import type { Clock } from '../../../../runtime/clock.js';
import { onAbort, throwIfAborted, untilAborted } from '../transport/signal.js';
import { Sleeper } from '../transport/sleeper.js';
import { admit, admitNow, isRefusal, runAttempt } from './attempt.js';
import type { CallSettings } from './options.js';
import { type Failure, giveUp } from './result-handlers.js';
import type { Action } from './run-action.js';
import type { SharedBreaker } from './shared-breaker.js';

/** Ends early if the breaker opens or the signal aborts. */
async function backOff(
  shared: SharedBreaker,
  delayMs: number,
  signal: AbortSignal | undefined,
  clock: Clock,
): Promise<void> {
  const sleeper = new Sleeper(clock);
  const stopListening = onAbort(signal, sleeper.wake);
  shared.stateListeners.set(sleeper, { isListening: () => true, onChange: sleeper.wake });
  await sleeper.sleep(delayMs);
  shared.stateListeners.delete(sleeper);
  stopListening();
}

/**
 * Goes on with a call whose first attempt has failed. When it may not try again, the caller receives the last failure,
 * since that says more about the service than the refusal of a retry would.
 */
export async function retryCall(
  shared: SharedBreaker,
  action: Action<unknown>,
  settings: CallSettings,
  clock: Clock,
  firstFailure: Failure,
): Promise<unknown> {
  const { signal } = settings;
  const retry = settings.retry!;
  const mayGoOn = (): boolean => (throwIfAborted(signal), shared.closedPermission !== undefined);
  let failure = firstFailure;
  for (let attempt = 1; attempt < retry.attempts; attempt++) {
    if (!mayGoOn()) break;
    const isInBudget = Promise.resolve(shared.retryPermits.take(retry));
    if (!(await (signal ? untilAborted(signal, isInBudget) : isInBudget)) || !mayGoOn()) break;
    const delayMs = backoffMs(attempt, retry.backoffMs, retry.maxBackoffMs, Math.random());
    if (delayMs > 0) await backOff(shared, delayMs, signal, clock);
    if (!mayGoOn()) break;
    const admitted = admitNow(shared) ?? (await admit(shared, settings));
    if (isRefusal(admitted)) break;
    const earlier = failure;
    const result = await runAttempt(
      shared,
      admitted,
      action,
      settings,
      clock,
      (latest) => void (failure = latest),
    );
    if (failure === earlier) return result;
  }
  throwIfAborted(signal);
  return giveUp(failure, settings);
}
