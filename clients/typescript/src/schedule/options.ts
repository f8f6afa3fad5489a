import { type Duration, durationMs, positiveDurationMs } from '../../../../protocol/duration.js';
import { badArgument } from '../../../../protocol/errors.js';
import { checkOptions } from '../../../../protocol/options.js';
import { describeValue } from '../../../../protocol/quote.js';
import { checkLease } from '../../../../protocol/rules/lease-length.js';
import { MAX_LABEL_BYTES } from '../../../../protocol/wire/size-bounds.js';

export interface CronSchedule {
  /** Five fields, from the minute to the day of the week, such as `0 9 * * 1-5`. A sixth in front is the second. */
  cron: string;
  /** A name such as `Europe/Paris`. Default `UTC`. */
  timeZone?: string | undefined;
}

/** A period such as `1m`, or a cron expression. A cron expression that is given as plain text is in UTC. */
export type Schedule = Duration | CronSchedule;

export interface EveryOptions {
  /**
   * How long a run holds up the next after its process dies. The client extends it while the run lasts. Default
   * `10s`.
   */
  lease?: Duration | undefined;
}

const DEFAULT_LEASE_MS = 10_000;
/** No duration starts with `@` or has a star, and none starts with three words without a letter. */
const LOOKS_LIKE_CRON = /^\s*@|\*|^\s*([\d,/-]+\s+){3}/;

function checkText(name: string, text: unknown): string {
  if (typeof text === 'string' && text.trim() !== '' && Buffer.byteLength(text) <= MAX_LABEL_BYTES)
    return text.trim();
  throw badArgument(`${name} must be text of 1 to ${MAX_LABEL_BYTES} bytes, not ${describeValue(text)}`);
}

/** Returns the fields `period`, `cron` and `timeZone` of SCHEDULE CLAIM. The server checks the last two. */
export function scheduleFields(schedule: Schedule): (number | string)[] {
  if (typeof schedule === 'string' && LOOKS_LIKE_CRON.test(schedule))
    return scheduleFields({ cron: schedule });
  if (typeof schedule !== 'object' || schedule === null) return [positiveDurationMs('period', schedule)];
  checkOptions(schedule, ['cron', 'timeZone']);
  return [0, checkText('cron', schedule.cron), checkText('timeZone', schedule.timeZone ?? 'UTC')];
}

export function leaseOf(options: EveryOptions = {}): number {
  checkOptions(options, ['lease']);
  return checkLease(durationMs('lease', options.lease ?? DEFAULT_LEASE_MS));
}
