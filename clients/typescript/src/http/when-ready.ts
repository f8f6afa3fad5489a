import type { Eventually } from '../limit/backend.js';
import { isPending } from '../transport/is-pending.js';

/** Calls `next` at once unless the value is a promise, of any library. */
export function whenReady<Value, Result>(
  value: Value | PromiseLike<Value>,
  next: (value: Value) => Eventually<Result>,
): Eventually<Result> {
  return isPending(value) ? Promise.resolve(value).then(next) : next(value as Value);
}
