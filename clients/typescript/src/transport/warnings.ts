import { messageOf } from '../../../../protocol/errors.js';
import { printable } from '../../../../protocol/quote.js';

export function warn(message: string): void {
  process.emitWarning(message, 'SiderWarning');
}

/** Returns a function that warns only the first time that it is called. */
export function onceWarner(): (message: string) => void {
  let hasWarned = false;
  return (message) => {
    if (!hasWarned) warn(message);
    hasWarned = true;
  };
}

/** Wraps a user's function that only observes. It is not awaited, and its first error becomes a warning. */
export function guardListener<Args extends unknown[]>(
  name: string,
  listener: (...args: Args) => unknown,
): (...args: Args) => void {
  const warnOnce = onceWarner();
  const report = (error: unknown): void => warnOnce(`${name} has thrown: ${printable(messageOf(error))}`);
  return (...args) => {
    try {
      const result = listener(...args);
      if (result !== undefined) Promise.resolve(result).catch(report);
    } catch (error) {
      report(error);
    }
  };
}
