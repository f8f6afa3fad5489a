// The commands that bound the load on a breaker's service: its calls in flight, and its retries.
import { BREAKER_PERMITS, BREAKER_RETRY } from '../../protocol/commands/index.js';
import { wholeNumber } from '../../protocol/integer.js';
import { MAX_CONCURRENT } from '../../protocol/rules/breaker/fleet-bulkhead.js';
import type { FleetBreaker } from '../../protocol/rules/breaker/fleet-breaker.js';
import { MAX_BUDGET_PERCENT } from '../../protocol/rules/breaker/retry-budget.js';
import { viewItems } from '../../protocol/rules/breaker/view.js';
import type { Request } from '../../protocol/wire/request.js';
import type { Session } from '../engine/session.js';
import { ABSENT } from '../keyspace/keyspace.js';
import { findBreaker, MAX_RESULTS, updateBreaker } from './breaker.js';
import type { Context, Handlers } from './handler.js';

/** Replies with the count that `grant` returns and the breaker's view, or nil if there is no breaker. */
function replyWithGrant(
  request: Request,
  session: Session,
  context: Context,
  grant: (breaker: FleetBreaker) => number,
): void {
  const entry = findBreaker(request, context);
  if (entry === ABSENT) return session.nil(request.id);
  let count = 0;
  const view = updateBreaker(entry, request, context, (breaker) => (count = grant(breaker)));
  session.item(request.id, [count, viewItems(view)]);
}

function permits(request: Request, session: Session, context: Context): void {
  const { slot } = BREAKER_PERMITS;
  const count = (name: keyof typeof slot, min = 0): number =>
    wholeNumber(name, request.number(slot[name]), min, MAX_CONCURRENT);
  const asked = {
    client: request.number(slot.client),
    limit: count('limit', 1),
    kept: count('kept'),
    inUse: count('inUse'),
    waiting: count('waiting'),
  };
  // A full server still takes permits back.
  if (asked.waiting > 0) context.keyspace.memory.check();
  replyWithGrant(request, session, context, (breaker) => breaker.requestPermits(asked, context.nowMs));
}

function retry(request: Request, session: Session, context: Context): void {
  const { slot } = BREAKER_RETRY;
  const count = wholeNumber('count', request.number(slot.count), 1, MAX_RESULTS);
  const budget = {
    percent: wholeNumber('budget', request.number(slot.budget), 0, MAX_BUDGET_PERCENT),
    minRetries: wholeNumber('minRetries', request.number(slot.minRetries), 0, MAX_RESULTS),
  };
  context.keyspace.memory.check();
  replyWithGrant(request, session, context, (breaker) => breaker.takeRetries(count, budget, context.nowMs));
}

export const breakerLoadHandlers: Handlers = [
  [BREAKER_PERMITS, permits],
  [BREAKER_RETRY, retry],
];
