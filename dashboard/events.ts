import type { EventSummary, Overview } from '../protocol/dashboard.js';
import { describeEvent, type EventType } from '../protocol/events.js';
import { byId, createElement, nameLabel, scopeLabel, setChildren } from './dom.js';
import { formatDuration, formatTime } from './format.js';

const TONES: Partial<Record<EventType, string>> = {
  'breaker.open': 'bad',
  'breaker.half-open': 'warn',
  'breaker.closed': 'good',
  'breaker.options': 'plain',
  'lock.lost': 'warn',
  'job.dead': 'bad',
  'reload.failed': 'bad',
};

function timeOf(atMs: number, nowMs: number): string {
  const day = (ms: number): string =>
    new Date(ms).toLocaleDateString('en-GB', { day: 'numeric', month: 'short' });
  return day(atMs) === day(nowMs) ? formatTime(atMs) : `${day(atMs)} ${formatTime(atMs)}`;
}

function eventRow(event: EventSummary, nowMs: number): HTMLElement {
  const { type, atMs, scope, key, user, client, address, reason } = event;
  const subject = key === null ? scope && scopeLabel(scope) : nameLabel(key);
  const actor =
    user === null
      ? []
      : [
          'by ',
          createElement('bdi', user),
          ', from ',
          createElement('bdi', client ? `${client} at ${address}` : `${address}`),
        ];
  return createElement(
    'li',
    createElement('time.faint', timeOf(atMs, nowMs)),
    createElement(`span.badge.${TONES[type] ?? 'accent'}`, type),
    createElement(
      'div',
      ...(subject === null ? [] : [createElement('strong', subject), ' ']),
      ...(key === null ? [] : [createElement('small', 'in ', scopeLabel(scope!)), ' ']),
      createElement('bdi', describeEvent(event, formatDuration)),
      reason === null ? '' : createElement('div', createElement('q', createElement('bdi', reason))),
      createElement('div.faint', ...actor),
    ),
  );
}

/** While the engine is away, the timeline stays as it was. */
export function eventSection({ events, nowMs }: Overview): void {
  if (events === null) return;
  const rows = events.map((event) => eventRow(event, nowMs));
  setChildren(byId('event-rows'), ...(rows.length > 0 ? rows : [createElement('li.faint', 'None yet.')]));
}
