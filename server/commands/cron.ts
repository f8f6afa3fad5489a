import { Cron } from 'croner';
import { badArgument, messageOf } from '../../protocol/errors.js';
import { printable, quote } from '../../protocol/quote.js';
import type { Timetable } from '../../protocol/rules/schedule.js';
import { RealDate } from '../../runtime/real-timers.js';

/** A whole fleet asks about the same times, and an answer takes the library a third of a millisecond. */
const answers = new Map<string, number>();
const MAX_ANSWERS = 1000;

function nextAfter(cron: string, timeZone: string, ms: number): number {
  let pattern: Cron;
  try {
    // The library would read text with a colon as one date.
    if (cron.includes(':')) throw new Error('it has a colon');
    const fields = cron.trim().split(/\s+/).length;
    if (!cron.startsWith('@') && fields !== 5 && fields !== 6)
      throw new Error(`it needs 5 or 6 fields, and has ${fields}`);
    pattern = new Cron(cron, { timezone: timeZone, mode: '5-or-6-parts' });
  } catch (error) {
    const cause = printable(messageOf(error).replace(/^CronPattern: /, ''));
    throw badArgument(`${quote(cron)} is not a cron expression, such as "0 9 * * 1-5": ${cause}`);
  }
  let next: Date | null;
  try {
    next = pattern.nextRun(new RealDate(ms));
  } catch {
    throw badArgument(`${quote(timeZone)} is not a time zone that the server knows, such as "Europe/Paris"`);
  }
  if (next === null) throw badArgument(`the cron expression ${quote(cron)} matches no date`);
  return next.getTime();
}

/** Its `nextAfter` throws if the expression or the time zone is invalid. */
export function cronTimetable(cron: string, timeZone: string): Timetable {
  return {
    followsDate: true,
    nextAfter(ms) {
      const question = `${Math.floor(ms / 1000)} ${timeZone.length} ${timeZone}${cron}`;
      const answer = answers.get(question) ?? nextAfter(cron, timeZone, ms);
      if (answers.size === MAX_ANSWERS) answers.clear();
      answers.set(question, answer);
      return answer;
    },
  };
}
