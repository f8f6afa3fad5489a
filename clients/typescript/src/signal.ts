import { badArgument, type SiderError } from '../../../protocol/errors.js';
import { describeValue } from '../../../protocol/quote.js';

/** What is wrong with a `signal` option, if anything. Passing the controller is an easy slip. */
export function signalError(signal: unknown): SiderError | undefined {
  const isSignal = typeof (signal as AbortSignal | null)?.throwIfAborted === 'function';
  if (isSignal || signal === undefined) return undefined;
  return badArgument(`signal must be an AbortSignal, not ${describeValue(signal)}`);
}
