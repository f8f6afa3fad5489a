import { SCHEDULE_CLAIM, SCHEDULE_EXTEND, SCHEDULE_FINISH } from '../../protocol/commands/index.js';
import { positiveDurationMs } from '../../protocol/duration.js';
import { everyPeriod, ScheduleState, type Timetable } from '../../protocol/rules/schedule.js';
import type { Request } from '../../protocol/wire/request.js';
import type { Session } from '../engine/session.js';
import { entryType, selfPacking } from '../keyspace/entry-type.js';
import { ABSENT } from '../keyspace/keyspace.js';
import { cronTimetable } from './cron.js';
import type { Context, Handlers } from './handler.js';

export const scheduleType = entryType<ScheduleState>({
  id: 11,
  name: 'schedule',
  derivesDeadline: true,
  isPinned: true,
  storage: { ...selfPacking(() => new ScheduleState(0, 0)), redisFormat: () => 3 },
});

/** A schedule that no client asks for expires this long after its next run was due. */
const IDLE_MS = 7 * 86_400_000;

function timetableOf(request: Request): Timetable {
  const { period, cron, timeZone } = SCHEDULE_CLAIM.slot;
  if (!request.has(cron)) return everyPeriod(positiveDurationMs('period', request.number(period)));
  return cronTimetable(request.label(cron), request.has(timeZone) ? request.label(timeZone) : 'UTC');
}

/** Replies with 1 and the time at which the run was due, or with 0 and how long to wait. */
function claim(request: Request, session: Session, context: Context): void {
  const { keyspace, nowMs } = context;
  const { holder, lease } = SCHEDULE_CLAIM.slot;
  const leaseMs = positiveDurationMs('lease', request.number(lease));
  const dateMs = context.wallNow();
  const timetable = timetableOf(request);
  const atMs = timetable.followsDate ? dateMs : nowMs;
  const untilNextMs = timetable.nextAfter(atMs) - atMs;
  let entry = keyspace.findOfType(scheduleType, request, nowMs);
  if (entry === ABSENT) {
    keyspace.memory.check();
    entry = keyspace.putObject(scheduleType, request, new ScheduleState(nowMs, dateMs));
  }
  const result = keyspace
    .objectOf(scheduleType, entry)
    .claim(request.number(holder), leaseMs, timetable, nowMs, dateMs);
  keyspace.setDeadline(entry, nowMs + Math.max(untilNextMs, leaseMs) + IDLE_MS);
  session.item(request.id, result.isGranted ? [1, result.dueMs] : [0, result.waitMs]);
}

/** Replies nil if `change` returns false, which says that the run has ended. */
function changeRun(
  request: Request,
  session: Session,
  context: Context,
  change: (run: ScheduleState) => boolean,
): void {
  const { keyspace, nowMs } = context;
  const entry = keyspace.findOfType(scheduleType, request, nowMs);
  const schedule = entry === ABSENT ? undefined : keyspace.objectOf(scheduleType, entry);
  if (schedule === undefined || !change(schedule)) {
    context.markUnchanged();
    return session.nil(request.id);
  }
  keyspace.setDeadline(entry, Math.max(keyspace.deadlineOf(entry), schedule.leaseEndsMs + IDLE_MS));
  session.ok(request.id);
}

function extend(request: Request, session: Session, context: Context): void {
  const { holder, lease } = SCHEDULE_EXTEND.slot;
  changeRun(request, session, context, (run) =>
    run.extend(request.number(holder), request.number(lease), context.nowMs),
  );
}

function finish(request: Request, session: Session, context: Context): void {
  changeRun(request, session, context, (run) =>
    run.finish(request.number(SCHEDULE_FINISH.slot.holder), context.nowMs),
  );
}

export const scheduleHandlers: Handlers = [
  [SCHEDULE_CLAIM, claim],
  [SCHEDULE_EXTEND, extend],
  [SCHEDULE_FINISH, finish],
];
