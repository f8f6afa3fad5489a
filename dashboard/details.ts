// Each type of entry, shown in its own way.
import type { Detail, EntryRow } from '../protocol/dashboard.js';
import { stateBadge } from './breakers.js';
import { bar, type Child, make, name } from './dom.js';
import { plural, size, span, whole } from './format.js';

const SHOWN_PARTITIONS = 6;
const NOUNS = { queue: 'waiting value', hash: 'field', stream: 'item' };

type Of<Type> = Extract<Detail, { type: Type }>;

function counter({ total, decay }: Of<'counter'>): Child[] {
  const [lastMs, left] = decay.at(-1) ?? [];
  if (lastMs === undefined) return [make('strong', whole(total))];
  const columns = decay.map(([, then]) => {
    const column = make('div');
    column.style.height = `${Math.round((100 * then) / total)}%`;
    return column;
  });
  return [
    make(
      'div.counter',
      make('strong', whole(total)),
      make('div.decay', ...columns),
      make('small', `falls to ${whole(left!)} in ${span(lastMs)}`),
    ),
  ];
}

function rater({ counts }: Of<'rater'>): Child[] {
  const total = counts.reduce((sum, [, count]) => sum + count, 0);
  const rows = counts
    .toSorted((a, b) => b[1] - a[1])
    .slice(0, SHOWN_PARTITIONS)
    .flatMap(([partition, count]) => [
      make('bdi', partition),
      bar(count / total, 'accent'),
      make('small', `${whole(count)} · ${Math.floor((100 * count) / total)}%`),
    ]);
  return [
    make('div.shares', ...rows),
    counts.length > SHOWN_PARTITIONS ? make('small', `and ${counts.length - SHOWN_PARTITIONS} more`) : '',
  ];
}

function lock({ leases, holders, waiters }: Of<'lock'>): Child[] {
  const rows = leases.map(({ holder, leftMs }) =>
    make('div', 'Held by ', make('strong', make('bdi', holder || 'a client')), ` for ${span(leftMs)} more`),
  );
  return [
    ...rows,
    make(
      'small',
      `${holders > leases.length ? `${whole(holders)} hold it, ` : ''}${waiters === 0 ? 'nobody' : whole(waiters)} waiting`,
    ),
  ];
}

function limit({ meters, blockedMs }: Of<'limit'>): Child[] {
  const rows = meters.map(({ algorithm, perMs, used }) =>
    make('div', make('strong', whole(used)), ' in use ', make('small', `${algorithm}, per ${span(perMs)}`)),
  );
  return [blockedMs > 0 ? make('span.badge.bad', `✕ Blocked for ${span(blockedMs)}`) : '', ...rows];
}

function contentOf(detail: Detail): Child[] {
  switch (detail.type) {
    case 'keep':
      return [make('code', make('bdi', detail.start)), ' ', make('small', size(detail.bytes))];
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
    default:
      return [plural(detail.length, NOUNS[detail.type])];
  }
}

export function entryRow({ key, ttlMs, detail }: EntryRow): HTMLElement {
  return make(
    'li',
    make('div', name(key, '(empty key)')),
    make('span.badge.plain', detail.type),
    make('div', ...contentOf(detail)),
    make('small', ttlMs === null ? 'no expiry' : `ends in ${span(ttlMs)}`),
  );
}
