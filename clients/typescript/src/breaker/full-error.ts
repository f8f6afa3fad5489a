import { SiderError } from '../../../../protocol/errors.js';

/** Thrown when a breaker refuses a call because `maxConcurrent` calls are in flight. Its code is `BREAKER_FULL`. */
export class BreakerFullError extends SiderError {
  override name = 'BreakerFullError';
  readonly maxConcurrent: number;

  constructor(breakerName: string, maxConcurrent: number) {
    super('BREAKER_FULL', `${breakerName} has no permit free; it allows ${maxConcurrent} calls in flight`);
    this.maxConcurrent = maxConcurrent;
  }
}
