// Calls the users' functions that only observe. They are not awaited, and the first error of each becomes a warning.
import { EventEmitter } from 'node:events';
import { messageOf } from '../../../../protocol/errors.js';
import { printable } from '../../../../protocol/quote.js';
import { defer } from './async-context.js';
import { warn } from './warnings.js';

type Listener<Args extends unknown[]> = (...args: Args) => unknown;

const reported = new WeakSet<object>();

function report(name: string, listener: object, error: unknown): void {
  if (reported.has(listener)) return;
  reported.add(listener);
  warnOfThrow(name, error);
}

export function warnOfThrow(name: string, error: unknown): void {
  try {
    const frames = (error as Error | undefined)?.stack?.match(/^ +at .*/gm)?.map(printable);
    warn(`${name} has thrown: ${printable(messageOf(error))}`, frames?.join('\n'));
  } catch {
    warn(`${name} has thrown something that cannot be shown as text`);
  }
}

export function callListener<Args extends unknown[]>(
  name: string,
  listener: Listener<Args>,
  args: Args,
  self?: object,
): void {
  try {
    const result = listener.apply(self, args);
    if (result !== undefined)
      Promise.resolve(result).catch((error: unknown) => report(name, listener, error));
  } catch (error) {
    report(name, listener, error);
  }
}

export function guardListener<Args extends unknown[]>(
  name: string,
  listener: Listener<Args>,
): (...args: Args) => void {
  // Each use of one function gets its own warning.
  const own: Listener<Args> = (...args) => listener(...args);
  return (...args) => callListener(name, own, args);
}

function callEmit(emitter: EventEmitter, event: string, args: unknown[]): void {
  emitter.emit(event, ...args);
}

/**
 * Emits an event in a microtask, so that a listener never finds the client half updated. A listener that fails does
 * not stop the others, unless the user has replaced `emit`, which then calls them.
 */
export function emitLater(emitter: EventEmitter, event: string, ...args: unknown[]): void {
  defer(() => {
    const name = `a listener of "${event}"`;
    if (emitter.emit !== EventEmitter.prototype.emit)
      return callListener(name, callEmit, [emitter, event, args]);
    for (const listener of emitter.rawListeners(event))
      callListener(name, listener as Listener<unknown[]>, args, emitter);
  });
}
