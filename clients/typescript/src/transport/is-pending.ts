/** Whether it is a promise. `instanceof` misses those of async functions if an app has replaced the global `Promise`. */
export function isPending<Result>(value: Result | PromiseLike<Result>): value is Promise<Result> {
  return typeof (value as Partial<PromiseLike<Result>> | undefined)?.then === 'function';
}
