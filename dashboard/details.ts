// Renders a row of the entry list, with a different summary for each type of entry.
import type { EntryDetail, EntryRow } from '../protocol/dashboard.js';
import { stateBadge } from './breakers.js';
import { bar, createElement, type DomChild, nameLabel } from './dom.js';
import { formatBytes, formatDuration, formatInteger, plural } from './format.js';

const SHOWN_PARTITIONS = 6;
const NOUNS = { queue: 'waiting value', hash: 'field', stream: 'item' };

type DetailOf<Type> = Extract<EntryDetail, { type: Type }>;

function counter({ total, decay }: DetailOf<'counter'>): DomChild[] {
  const [lastMs, left] = decay.at(-1) ?? [];
  if (lastMs === undefined) return [createElement('strong', formatInteger(total))];
  const columns = decay.map(([, then]) => {
    const column = createElement('div');
    column.style.height = `${Math.round((100 * then) / total)}%`;
    return column;
  });
  return [
    createElement(
      'div.counter',
      createElement('strong', formatInteger(total)),
      createElement('div.decay', ...columns),
      createElement('small', `falls to ${formatInteger(left!)} in ${formatDuration(lastMs)}`),
    ),
  ];
}

function rater({ counts }: DetailOf<'rater'>): DomChild[] {
  const total = counts.reduce((sum, [, count]) => sum + count, 0);
  const rows = counts
    .toSorted((a, b) => b[1] - a[1])
    .slice(0, SHOWN_PARTITIONS)
    .flatMap(([partition, count]) => [
      createElement('bdi', partition),
      bar(count / total, 'accent'),
      createElement('small', `${formatInteger(count)} · ${Math.floor((100 * count) / total)}%`),
    ]);
  return [
    createElement('div.shares', ...rows),
    counts.length > SHOWN_PARTITIONS
      ? createElement('small', `and ${counts.length - SHOWN_PARTITIONS} more`)
      : '',
  ];
}

function lock({ leases, holders, waiters }: DetailOf<'lock'>): DomChild[] {
  const rows = leases.map(({ holder, leftMs }) =>
    createElement(
      'div',
      'Held by ',
      createElement('strong', createElement('bdi', holder || 'a client')),
      ` for ${formatDuration(leftMs)} more`,
    ),
  );
  return [
    ...rows,
    createElement(
      'small',
      `${holders > leases.length ? `${formatInteger(holders)} hold it, ` : ''}${waiters === 0 ? 'nobody' : formatInteger(waiters)} waiting`,
    ),
  ];
}

function limit({ meters, leased, blockedMs }: DetailOf<'limit'>): DomChild[] {
  const rows = meters.map(({ algorithm, perMs, used }) =>
    createElement(
      'div',
      createElement('strong', formatInteger(used)),
      ' in use ',
      createElement('small', `${algorithm}, per ${formatDuration(perMs)}`),
    ),
  );
  return [
    blockedMs > 0 ? createElement('span.badge.bad', `✕ Blocked for ${formatDuration(blockedMs)}`) : '',
    ...rows,
    leased > 0
      ? createElement('div', createElement('strong', formatInteger(leased)), ' leased to clients')
      : '',
  ];
}

function contentOf(detail: EntryDetail): DomChild[] {
  switch (detail.type) {
    case 'keep':
      return [
        createElement('code', createElement('bdi', detail.start)),
        ' ',
        createElement('small', formatBytes(detail.bytes)),
      ];
    case 'counter':
      return counter(detail);
    case 'rater':
      return rater(detail);
    case 'lock':
      return lock(detail);
    case 'limit':
      return limit(detail);
    case 'breaker':
      return [stateBadge(detail)];
    case 'jobs':
      return [
        (['waiting', 'leased', 'dead'] as const)
          .map((state) => `${formatInteger(detail[state])} ${state}`)
          .join(', '),
      ];
    case 'schedule': {
      const { isRunning, lastRunAgeMs } = detail;
      if (lastRunAgeMs === null) return ['no run yet'];
      return [
        isRunning
          ? `running for ${formatDuration(lastRunAgeMs)}`
          : `last started ${formatDuration(lastRunAgeMs)} ago`,
      ];
    }
    default:
      return [plural(detail.length, NOUNS[detail.type])];
  }
}

export function entryRow({ key, ttlMs, detail }: EntryRow): HTMLElement {
  return createElement(
    'li',
    createElement('div', nameLabel(key, '(empty key)')),
    createElement('span.badge.plain', detail.type),
    createElement('div', ...contentOf(detail)),
    createElement('small', ttlMs === null ? 'no expiry' : `ends in ${formatDuration(ttlMs)}`),
  );
}
