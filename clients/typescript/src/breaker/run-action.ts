// Runs a breaker's action, with or without a timeout and an abort signal.
import { setMaxListeners } from 'node:events';
import { SiderError } from '../../../../protocol/errors.js';
import type { Clock, Timer } from '../../../../runtime/clock.js';
import { captureContext } from '../transport/async-context.js';
import { onAbort, throwIfAborted } from '../transport/signal.js';
import { timeoutAfterIoIfLate } from '../transport/timeouts.js';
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
  try {
    setMaxListeners(Number.MAX_SAFE_INTEGER, sharedSignal);
  } catch {
    // Node refuses the signals of jsdom and the like, which have no limit on listeners.
  }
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

/** The timeout and the signals of one call. They cover its action, and then any async check of the outcome. */
export class AbortableCall {
  readonly #controller = new AbortController();
  readonly #callerSignal: AbortSignal | undefined;
  readonly #timer: Timer | undefined;
  readonly #stopListening: () => void;
  #reject: ((reason: unknown) => void) | undefined = undefined;

  constructor({ timeoutMs, signal }: CallSettings, clock: Clock) {
    const context = captureContext();
    const stop = (reason: unknown): void => {
      this.#reject?.(reason);
      context.runInAsyncScope(() => this.#controller.abort(reason));
    };
    this.#callerSignal = signal;
    // If the event loop was blocked, a response that arrived in time is read first.
    this.#timer =
      timeoutMs > 0 ? timeoutAfterIoIfLate(clock, timeoutMs, () => stop(timeoutError(timeoutMs))) : undefined;
    this.#stopListening = onAbort(signal, () => stop(signal!.reason));
  }

  /** Rejects on the timeout or the caller's abort, even if the action ignores its signal. */
  run<Result>(action: Action<Result>): Promise<Result> {
    return new Promise((resolve, reject) => {
      this.#reject = reject;
      const { signal } = this.#controller;
      throwIfAborted(this.#callerSignal);
      throwIfAborted(signal);
      Promise.resolve(action(signal)).then(resolve, reject);
    });
  }

  end(): void {
    this.#timer?.cancel();
    this.#stopListening();
  }
}

function timeoutError(timeoutMs: number): SiderError {
  return new SiderError('BREAKER_TIMEOUT', `the call took longer than its timeout of ${timeoutMs}ms`);
}

export function isTimeout(error: unknown): boolean {
  return error instanceof SiderError && error.code === 'BREAKER_TIMEOUT';
}
