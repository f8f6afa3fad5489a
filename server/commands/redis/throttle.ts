import { wholeNumber } from '../../../protocol/integer.js';
import { integerAt } from '../../../protocol/redis/args.js';
import { wrongArity } from '../../../protocol/redis/errors.js';
import { parseQuotas } from '../../../protocol/rules/limit/quota.js';
import type { Request } from '../../../protocol/wire/request.js';
import type { Session } from '../../engine/session.js';
import { type Context, redisHandlers } from '../handler.js';
import { charge } from '../limit.js';

const seconds = (ms: number): number => Math.ceil(ms / 1000);

/** Implements redis-cell's `CL.THROTTLE key max_burst count period [quantity]` as a gcra limit. */
function throttle(request: Request, session: Session, context: Context): void {
  if (request.fieldCount > 6) throw wrongArity('cl.throttle');
  const burst = wholeNumber('max_burst', integerAt(request, 2)) + 1;
  const count = wholeNumber('count', integerAt(request, 3), 1);
  const period = wholeNumber('period', integerAt(request, 4), 1);
  const quantity = request.has(5) ? wholeNumber('quantity', integerAt(request, 5)) : 1;
  const quotas = parseQuotas(`${count}/${period}s:burst=${burst}`);
  // As in redis-cell, a quantity that can never fit is refused with a retry time of -1.
  const maxCost = context.overrides.quotaFor(request, context.nowMs)?.maxCost ?? burst;
  const canFit = quantity <= maxCost;
  const { allowed, remaining, retryAfterMs, resetAfterMs } = charge(
    request,
    quotas,
    canFit ? quantity : 0,
    context,
  );
  const retryAfter = canFit && !allowed ? seconds(retryAfterMs) : -1;
  session.item(request.id, [
    canFit && allowed ? 0 : 1,
    maxCost,
    remaining,
    retryAfter,
    seconds(resetAfterMs),
  ]);
}

export const throttleHandlers = redisHandlers({ 'cl.throttle': throttle });
