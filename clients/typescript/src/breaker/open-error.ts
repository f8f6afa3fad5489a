import { SiderError } from '../../../../protocol/errors.js';
import type { BreakerState } from '../../../../protocol/rules/breaker/circuit.js';

/** Thrown when a breaker refuses a call. Its code is `BREAKER_OPEN`. */
export class BreakerOpenError extends SiderError {
  override name = 'BreakerOpenError';
  /** The time until a call may be allowed. It is an estimate if the breaker is held open or is half-open. */
  readonly retryAfterMs: number;
  /** The breaker's state. It is `half-open` if other calls are probing the service. */
  readonly state: BreakerState;

  constructor(message: string, state: BreakerState, retryAfterMs: number) {
    super('BREAKER_OPEN', message);
    this.state = state;
    this.retryAfterMs = retryAfterMs;
  }
}
