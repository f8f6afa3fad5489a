import type { LockSummary, Overview } from '../protocol/dashboard.js';
import { byId, createElement, type DomChild, nameLabel, scopeLabel, setChildren } from './dom.js';
import { formatDuration, formatInteger } from './format.js';

function namesOf(names: readonly string[], count: number): DomChild[] {
  const shown = names.flatMap((name, at) => [
    at > 0 ? ', ' : '',
    createElement('strong', createElement('bdi', name || 'a client')),
  ]);
  return count > names.length ? [...shown, ` and ${formatInteger(count - names.length)} more`] : shown;
}

function lockRow({
  scope,
  key,
  holders,
  heldBy,
  heldMs,
  leftMs,
  waiters,
  waiting,
}: LockSummary): HTMLElement {
  const held = [
    'Held by ',
    ...namesOf(heldBy, holders),
    heldMs === null ? '' : ` for ${formatDuration(heldMs)}`,
  ];
  return createElement(
    'li',
    createElement(
      'div',
      createElement('strong', nameLabel(key)),
      ' ',
      createElement('small', scopeLabel(scope)),
    ),
    holders === 0
      ? createElement('div.faint', 'Being handed on')
      : createElement(
          'div',
          ...held,
          createElement('div.faint', `the lease ends in ${formatDuration(leftMs)}`),
        ),
    waiters === 0
      ? createElement('div.faint', 'Nobody waits')
      : createElement('div', 'Waiting: ', ...namesOf(waiting, waiters)),
  );
}

export function lockSection({ locks, lockCount }: Overview): void {
  setChildren(
    byId('lock-summary'),
    lockCount > locks.length ? `the ${locks.length} that have been held longest` : '',
  );
  setChildren(
    byId('lock-rows'),
    ...(locks.length > 0 ? locks.map(lockRow) : [createElement('li.faint', 'No lock is held.')]),
  );
}
