import { INSPECT } from '../../protocol/commands/index.js';
import type { EntryDetail } from '../../protocol/dashboard.js';
import { labelText } from '../../protocol/quote.js';
import type { DecayingCounter } from '../../protocol/rules/decaying-counter.js';
import type { Lock } from '../../protocol/rules/lock.js';
import type { Address, Request } from '../../protocol/wire/request.js';
import type { Session } from '../engine/session.js';
import { ABSENT, type Entry } from '../keyspace/keyspace.js';
import { breakerType, updateBreaker } from './breaker.js';
import { counterType } from './counter.js';
import { loadDecayed } from './decaying.js';
import type { Context, Handlers } from './handler.js';
import { jobsType } from './jobs/queue-entry.js';
import { limitType, loadLimitState } from './limit.js';
import { loadLock, lockType } from './lock.js';
import { raterType } from './rater.js';
import { scheduleType } from './schedule.js';

const DECAY_POINTS = 24;
const SHOWN_LEASES = 5;

function counterDetail(counter: DecayingCounter, nowMs: number): EntryDetail {
  const spanMs = counter.lastPendingMs - nowMs;
  const times =
    spanMs > 0
      ? Array.from({ length: DECAY_POINTS + 1 }, (_, point) => Math.ceil((spanMs * point) / DECAY_POINTS))
      : [];
  return {
    type: 'counter',
    total: counter.total,
    decay: times.map((ms) => [ms, counter.totalAt(nowMs + ms)]),
  };
}

function lockDetail(lock: Lock, waiters: number, nowMs: number): EntryDetail {
  const leases = [...lock.leases]
    .slice(0, SHOWN_LEASES)
    .map(({ name, endsMs }) => ({ holder: labelText(name), leftMs: endsMs - nowMs }));
  return { type: 'lock', leases, holders: lock.holders, waiters };
}

function detailOf(entry: Entry, address: Address, context: Context): EntryDetail | undefined {
  const { keyspace, nowMs } = context;
  switch (keyspace.typeOf(entry)) {
    case counterType:
      return counterDetail(loadDecayed(counterType, entry, context), nowMs);
    case raterType:
      return {
        type: 'rater',
        counts: loadDecayed(raterType, entry, context)
          .counts()
          .map(([name, count]) => [labelText(name), count]),
      };
    case limitType:
      return { type: 'limit', ...loadLimitState(entry, context).describe(nowMs) };
    case lockType:
      return lockDetail(loadLock(address, context), context.waiters.countAt(address), nowMs);
    case breakerType: {
      const { state, isHeld } = updateBreaker(entry, address, context);
      return { type: 'breaker', state, held: isHeld };
    }
    case jobsType: {
      const { waiting, leased, dead } = keyspace.objectOf(jobsType, entry).header;
      return { type: 'jobs', waiting, leased, dead };
    }
    case scheduleType: {
      const schedule = keyspace.objectOf(scheduleType, entry);
      return {
        type: 'schedule',
        isRunning: schedule.leaseEndsMs > nowMs,
        lastRunAgeMs: schedule.lastRunAgeMs(nowMs) ?? null,
      };
    }
    default:
      return undefined;
  }
}

/** Replies with an entry's details as JSON, for the types that no other command shows in full. */
function inspect(request: Request, session: Session, context: Context): void {
  const entry = context.keyspace.find(request, context.nowMs);
  const detail = entry === ABSENT ? undefined : detailOf(entry, request, context);
  session.item(request.id, detail === undefined ? null : JSON.stringify(detail));
}

export const inspectHandlers: Handlers = [[INSPECT, inspect]];
