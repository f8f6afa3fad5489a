// Whatever Node schedules inherits the AsyncLocalStorage context of the code that scheduled it. A client's sockets,
// timers and listeners serve every caller, so they must neither show nor keep alive the context of one.
import { AsyncResource } from 'node:async_hooks';

/** The properties in which a resource holds its context: the first up to Node 22, and the second from Node 24. */
const CONTEXT_SYMBOLS = ['kResourceStore', 'context_frame'];

/**
 * Node has no call that leaves every context. A new resource has the current one, which is a request's if this file
 * is loaded during a request, so it is emptied.
 */
function createEmptyResource(): AsyncResource {
  const resource = new AsyncResource('SiderClient', { requireManualDestroy: true });
  for (const key of Object.getOwnPropertySymbols(resource))
    if (CONTEXT_SYMBOLS.includes(key.description ?? '')) Reflect.set(resource, key, undefined);
  return resource;
}

const empty = createEmptyResource();

/** Runs `work` outside every context. To run a user's function use {@link defer}, since it could enter a context. */
export function withoutContext<Result>(work: () => Result): Result {
  return empty.runInAsyncScope(work);
}

/** Runs `work`, which must not throw, in a microtask with no context. Jest's fake timers stop `queueMicrotask`. */
export function defer(work: () => unknown): void {
  withoutContext(() => void Promise.resolve().then(work));
}

/** Returns the caller's context, in which to run code that belongs to that caller alone. */
export function captureContext(): AsyncResource {
  return new AsyncResource('SiderCall', { requireManualDestroy: true });
}
