// Runs a breaker's action, with or without a timeout and an abort signal.
import { setMaxListeners } from 'node:events';
import { SiderError } from '../../../../protocol/errors.js';
import type { Clock } from '../../../../runtime/clock.js';
import { onAbort } from '../transport/signal.js';
import type { CallSettings } from './options.js';

export type Action<Result> = (signal: AbortSignal) => Result | PromiseLike<Result>;

/**
 * Calls that cannot be aborted share one signal, because a signal is expensive to create. It is replaced
 * after this many calls, so that listeners left on it are freed.
 */
const CALLS_PER_SIGNAL = 256;

let sharedSignal: AbortSignal;
let usesLeft = 0;

function nextSharedSignal(): AbortSignal {
  if (usesLeft-- > 0) return sharedSignal;
  usesLeft = CALLS_PER_SIGNAL - 1;
  sharedSignal = new AbortController().signal;
  setMaxListeners(Number.MAX_SAFE_INTEGER, sharedSignal);
  return sharedSignal;
}

/** Runs an action that has no timeout and no caller's signal. If the action throws, the promise rejects. */
export function runUnabortable<Result>(action: Action<Result>): Promise<Result> {
  try {
    return Promise.resolve(action(nextSharedSignal()));
  } catch (error) {
    return Promise.reject(error);
  }
}

/** Runs an action. Rejects on a timeout or the caller's abort, even if the action ignores its signal. */
export async function runAbortable<Result>(
  action: Action<Result>,
  { timeoutMs, signal }: CallSettings,
  clock: Clock,
): Promise<Result> {
  signal?.throwIfAborted();
  const controller = new AbortController();
  let stop: (reason: unknown) => void;
  const stopped = new Promise<never>((_, reject) => {
    stop = (reason) => {
      reject(reason);
      controller.abort(reason);
    };
  });
  const timer = timeoutMs > 0 ? clock.after(timeoutMs, () => stop(timeoutError(timeoutMs))) : undefined;
  const stopListening = onAbort(signal, () => stop(signal!.reason));
  try {
    return await Promise.race([
      stopped,
      new Promise<Result>((resolve) => resolve(action(controller.signal))),
    ]);
  } finally {
    timer?.cancel();
    stopListening();
  }
}

function timeoutError(timeoutMs: number): SiderError {
  return new SiderError('BREAKER_TIMEOUT', `the call took longer than its timeout of ${timeoutMs}ms`);
}

export function isTimeout(error: unknown): boolean {
  return error instanceof SiderError && error.code === 'BREAKER_TIMEOUT';
}
