import { SiderError } from '../../../../protocol/errors.js';
import type { BreakerState } from '../../../../protocol/rules/breaker/circuit.js';

/** The breaker did not let the call through. Its code is `BREAKER_OPEN`. */
export class BreakerOpenError extends SiderError {
  override name = 'BreakerOpenError';
  /** The time until a call may be let through. For a breaker that is held open, or is being probed, a guess. */
  readonly retryAfterMs: number;
  /** `half-open` if the breaker is being probed by other calls. */
  readonly state: BreakerState;

  constructor(message: string, state: BreakerState, retryAfterMs: number) {
    super('BREAKER_OPEN', message);
    this.state = state;
    this.retryAfterMs = retryAfterMs;
  }
}
