// Node's own timers and clocks, even where a test runner has replaced the global ones. The other end of a socket keeps
// real time whatever a test pretends, and a fake timer that is pending when the fakes are removed never fires.
import { performance } from 'node:perf_hooks';
import timers from 'node:timers';

/**
 * Jest and Vitest use @sinonjs/fake-timers, which may have been installed before this file is loaded. Each of its fakes
 * has a `clock`, which keeps the original.
 */
function originalOf<Owner, Name extends keyof Owner & string>(owner: Owner, name: Name): Owner[Name] {
  const { clock } = owner[name] as { clock?: Record<string, Owner[Name] | undefined> };
  return clock?.[`_${name}`] ?? owner[name];
}

export const setTimeout = originalOf(timers, 'setTimeout');
export const clearTimeout = originalOf(timers, 'clearTimeout');
export const setImmediate = originalOf(timers, 'setImmediate');
export const clearImmediate = originalOf(timers, 'clearImmediate');
export const setInterval = originalOf(timers, 'setInterval');
export const clearInterval = originalOf(timers, 'clearInterval');
export const nextTick = originalOf(process, 'nextTick');
export const RealDate = originalOf(globalThis, 'Date');

export const { timeOrigin } = performance;
/** `performance.now`. It is taken from the prototype, because a fake is put on the object. */
export const performanceNow = (Object.getPrototypeOf(performance) as typeof performance).now.bind(
  performance,
);

/** Resolves in a later turn of the event loop. */
export function nextTurn(): Promise<void> {
  return new Promise((resolve) => setImmediate(resolve));
}
