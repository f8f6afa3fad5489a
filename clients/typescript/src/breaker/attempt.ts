import { setMaxListeners } from 'node:events';
import { SiderError } from '../../../../protocol/errors.js';
import type { Clock } from '../../../../runtime/clock.js';
import { onAbort } from '../transport/signal.js';
import type { CallSettings } from './options.js';

export type Action<Result> = (signal: AbortSignal) => Result | PromiseLike<Result>;

/** Calls that cannot be aborted share a signal, which is dear to make. It is replaced, so that listeners left on it are freed. */
const CALLS_PER_SIGNAL = 256;

let quietSignal: AbortSignal;
let usesLeft = 0;

function nextQuietSignal(): AbortSignal {
  if (usesLeft-- > 0) return quietSignal;
  usesLeft = CALLS_PER_SIGNAL - 1;
  quietSignal = new AbortController().signal;
  setMaxListeners(Number.MAX_SAFE_INTEGER, quietSignal);
  return quietSignal;
}

/** Runs an action that nothing can abort. Never throws. */
export function callQuietly<Result>(action: Action<Result>): Promise<Result> {
  try {
    return Promise.resolve(action(nextQuietSignal()));
  } catch (error) {
    return Promise.reject(error);
  }
}

/** Runs an action until it ends, its time is up or its caller aborts, whether or not it heeds its signal. */
export async function attempt<Result>(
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
  const timer = timeoutMs > 0 ? clock.after(timeoutMs, () => stop(timedOut(timeoutMs))) : undefined;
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

function timedOut(timeoutMs: number): SiderError {
  return new SiderError('BREAKER_TIMEOUT', `the call took longer than its timeout of ${timeoutMs}ms`);
}

export function isTimeout(error: unknown): boolean {
  return error instanceof SiderError && error.code === 'BREAKER_TIMEOUT';
}
