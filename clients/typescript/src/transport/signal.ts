import { badArgument, type SiderError } from '../../../../protocol/errors.js';
import { describeValue } from '../../../../protocol/quote.js';
import { ignore } from './ignore.js';

const listenersOf = new WeakMap<AbortSignal, Set<() => void>>();

function dispatch(this: AbortSignal): void {
  for (const listener of listenersOf.get(this) ?? []) listener();
}

/**
 * Calls `listener` when the signal aborts, and returns a function that removes it. Calls that share a signal
 * add only one event listener to it, however many they are.
 */
export function onAbort(signal: AbortSignal | undefined, listener: () => void): () => void {
  if (signal === undefined) return ignore;
  const listeners = listenersOf.get(signal) ?? new Set();
  if (listeners.size === 0) signal.addEventListener('abort', dispatch);
  listenersOf.set(signal, listeners.add(listener));
  return () => {
    if (listeners.delete(listener) && listeners.size === 0) signal.removeEventListener('abort', dispatch);
  };
}

/** The signals of jsdom 20, which Jest 29 uses, lack the method of this name. */
export function throwIfAborted(signal: AbortSignal | undefined): void {
  if (signal?.aborted) throw signal.reason;
}

/** Returns an error if the `signal` option is invalid. A common mistake is to pass the controller. */
export function signalError(signal: unknown): SiderError | undefined {
  const isSignal = typeof (signal as AbortSignal | null)?.aborted === 'boolean';
  if (isSignal || signal === undefined) return undefined;
  return badArgument(`signal must be an AbortSignal, not ${describeValue(signal)}`);
}

export function checkSignal(signal: unknown): void {
  const error = signalError(signal);
  if (error !== undefined) throw error;
}

/** Settles as `promise` does, or rejects as soon as the signal aborts. */
export function untilAborted<Result>(signal: AbortSignal, promise: Promise<Result>): Promise<Result> {
  return new Promise((resolve, reject) => {
    const stopListening = onAbort(signal, () => reject(signal.reason as unknown));
    void promise.then(resolve, reject).finally(stopListening);
  });
}

/** Makes each way of reading a signal call `refresh` first, since no timer runs while the event loop is blocked. */
export function refreshOnRead(signal: AbortSignal, refresh: () => void): AbortSignal {
  const prototype = Object.getPrototypeOf(signal) as AbortSignal;
  for (const name of ['aborted', 'reason']) {
    const get = (): unknown => (refresh(), Reflect.get(prototype, name, signal));
    Object.defineProperty(signal, name, { get, configurable: true });
  }
  const value = (): void => throwIfAborted(signal);
  return Object.defineProperty(signal, 'throwIfAborted', { value, configurable: true, writable: true });
}
