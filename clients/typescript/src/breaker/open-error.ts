import { SiderError } from '../../../../protocol/errors.js';
import type { BreakerState, Circuit } from '../../../../protocol/rules/breaker/circuit.js';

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

/** `changesInMs` is the time until the open period or a probe's lease ends, which may be `Infinity`. */
export function openErrorOf(
  breakerName: string,
  { state, isHeld, policy }: Circuit,
  changesInMs: number,
): BreakerOpenError {
  const leftMs = Math.max(changesInMs, 1);
  const retryAfterMs = state === 'open' && !isHeld ? leftMs : Math.min(leftMs, policy.openFor);
  const why = isHeld ? 'held open' : state === 'open' ? `open for ${retryAfterMs}ms more` : 'being probed';
  return new BreakerOpenError(`${breakerName} is ${why}`, state, retryAfterMs);
}
