import type { Clock } from '../../../../runtime/clock.js';
import type { Charge, LimitOperation } from './backend.js';
import { LocalBackend } from './local-backend.js';
import type { LimitResult } from './result.js';

const KEPT_KEYS = 10_000;
/** The `retryAfterMs` of a call that `onUnavailable: 'deny'` refuses. */
const DENY_RETRY_AFTER_MS = 1000;

/** Answers by each limiter's `onUnavailable`, while the shared state cannot be reached. */
export class Fallback extends LocalBackend {
  protected override readonly isDegraded = true;

  constructor(clock: Clock) {
    super(clock, KEPT_KEYS);
  }

  override decide(operation: LimitOperation, charge: Charge): LimitResult {
    const { onUnavailable } = charge.config;
    if (onUnavailable === 'local') return super.decide(operation, charge);
    const allowed = onUnavailable === 'allow';
    const remaining = allowed ? Math.min(...charge.quotaSet.quotas.map(({ burst }) => burst)) : 0;
    const waitMs = allowed ? 0 : DENY_RETRY_AFTER_MS;
    return { allowed, remaining, retryAfterMs: waitMs, resetAfterMs: waitMs, quotaIndex: 0, degraded: true };
  }
}
