import type { DisplayName, EntryRow } from '../protocol/dashboard.js';
import { entryRow } from './details.js';
import { button, byId, createElement, scopeLabel, setChildren } from './dom.js';
import { Pager } from './pager.js';

/** Sets up the lists of scopes and entries, and returns a function that refreshes them. */
export function entrySection(): () => void {
  let scope: DisplayName | undefined;

  const entries = new Pager<EntryRow>(
    'entry',
    () => scope && `entries?scope=${scope.id}&`,
    (rows) =>
      setChildren(
        byId('entry-rows'),
        ...(rows.length > 0 ? rows.map(entryRow) : [createElement('li.faint', 'No entries.')]),
      ),
  );

  function choose(chosen: DisplayName): void {
    scope = chosen;
    entries.restart();
    for (const element of byId('scope-rows').querySelectorAll('button'))
      element.ariaCurrent = `${element.value === chosen.id}`;
  }

  function scopeRow(each: DisplayName): HTMLElement {
    const element = button(scopeLabel(each), () => choose(each));
    element.setAttribute('value', each.id);
    element.ariaCurrent = `${each.id === scope?.id}`;
    return createElement('li', element);
  }

  const scopes = new Pager<DisplayName>(
    'scope',
    () => 'scopes?',
    (rows) => {
      setChildren(
        byId('scope-rows'),
        ...(rows.length > 0 ? rows.map(scopeRow) : [createElement('li.faint', 'No scopes.')]),
      );
      if (scope === undefined && rows.length > 0) choose(rows[0]!);
    },
  );

  return () => {
    scopes.refresh();
    entries.refresh();
  };
}
