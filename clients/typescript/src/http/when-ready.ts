import type { Eventually } from '../limit/backend.js';

/** Calls `next` at once unless the value is a promise, of any library. */
export function whenReady<Value, Result>(
  value: Value | PromiseLike<Value>,
  next: (value: Value) => Eventually<Result>,
): Eventually<Result> {
  const isThenable = typeof (value as Partial<PromiseLike<Value>> | undefined)?.then === 'function';
  return isThenable ? Promise.resolve(value).then(next) : next(value as Value);
}
