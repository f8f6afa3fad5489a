import { type Duration, durationMs } from '../../../../protocol/duration.js';
import { checkOptions } from '../../../../protocol/options.js';

export interface StopOptions {
  /** How long to wait for running work, before its `signal` aborts. Default `10s`. */
  timeout?: Duration | undefined;
}

const DEFAULT_TIMEOUT_MS = 10_000;

export function stopTimeoutMs(options: StopOptions = {}): number {
  checkOptions(options, ['timeout']);
  return durationMs('timeout', options.timeout ?? DEFAULT_TIMEOUT_MS);
}
