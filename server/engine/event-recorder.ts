import { isDeepStrictEqual } from 'node:util';
import { formatDuration } from '../../protocol/duration.js';
import { describeEvent } from '../../protocol/events.js';
import { textOf } from '../../protocol/quote.js';
import { hashedFormsOf } from '../../protocol/rules/limit/key-forms.js';
import { performanceNow } from '../../runtime/real-timers.js';
import type { Log } from '../log.js';
import { type EventGroup, groupOf, type NewEvent } from './event.js';

/** Further events of a group in the same second go only to the event log, so that a flood cannot slow the server. */
export const MAX_LINES_PER_SECOND = 100;

/** Takes each new event to the server's log, and to wherever its engine stores events. */
export class EventRecorder {
  readonly #log: Log;
  readonly #store: (event: NewEvent) => void;
  readonly #lines = new Map<EventGroup, { sinceMs: number; count: number }>();
  #lastByOperator: NewEvent | undefined = undefined;

  constructor(log: Log, store: (event: NewEvent) => void) {
    this.#log = log;
    this.#store = store;
  }

  record(event: NewEvent): void {
    const group = groupOf(event);
    if (group === 'operator' && this.#repeatsLast(event)) return;
    if (group === 'operator') this.#lastByOperator = event;
    this.#store(event);
    this.#writeLine(event, group);
  }

  /** Sider's tools repeat a command for the hashed forms of its key. That is one action, so it is one event. */
  #repeatsLast({ type, details, scope, key, actor }: NewEvent): boolean {
    const last = this.#lastByOperator;
    if (last === undefined || JSON.stringify(last.actor) !== JSON.stringify(actor)) return false;
    const isSameAction =
      last.type === 'clear'
        ? type === 'limit.reset'
        : type === last.type && isDeepStrictEqual(details, last.details);
    return (
      isSameAction && last.scope!.equals(scope!) && hashedFormsOf(last.key!).some((form) => form.equals(key!))
    );
  }

  #writeLine(event: NewEvent, group: EventGroup): void {
    const nowMs = performanceNow();
    let lines = this.#lines.get(group);
    if (lines === undefined || nowMs - lines.sinceMs >= 1000)
      this.#lines.set(group, (lines = { sinceMs: nowMs, count: 0 }));
    if (++lines.count === MAX_LINES_PER_SECOND + 1)
      this.#log.info('further events of this second are only in the event log', { group });
    if (lines.count > MAX_LINES_PER_SECOND) return;
    const { type, scope, key, actor } = event;
    const fields = { type, scope: scope && textOf(scope), key: key && textOf(key), ...actor };
    const given = Object.entries(fields).filter(([, value]) => value !== undefined);
    this.#log.info('event', { ...Object.fromEntries(given), summary: describeEvent(event, formatDuration) });
  }
}
