import type { EntryRow, Name } from '../protocol/dashboard.js';
import { entryRow } from './details.js';
import { button, byId, fill, make, scopeName } from './dom.js';
import { Pager } from './pager.js';

/** Gives what refreshes it. */
export function entrySection(): () => void {
  let scope: Name | undefined;

  const entries = new Pager<EntryRow>(
    'entry',
    () => scope && `entries?scope=${scope.id}&`,
    (rows) =>
      fill(byId('entry-rows'), ...(rows.length > 0 ? rows.map(entryRow) : [make('li.faint', 'No entries.')])),
  );

  function choose(chosen: Name): void {
    scope = chosen;
    entries.restart();
    for (const element of byId('scope-rows').querySelectorAll('button'))
      element.ariaCurrent = `${element.value === chosen.id}`;
  }

  function scopeRow(each: Name): HTMLElement {
    const element = button(scopeName(each), () => choose(each));
    element.setAttribute('value', each.id);
    element.ariaCurrent = `${each.id === scope?.id}`;
    return make('li', element);
  }

  const scopes = new Pager<Name>(
    'scope',
    () => 'scopes?',
    (rows) => {
      fill(byId('scope-rows'), ...(rows.length > 0 ? rows.map(scopeRow) : [make('li.faint', 'No scopes.')]));
      if (scope === undefined && rows.length > 0) choose(rows[0]!);
    },
  );

  return () => {
    scopes.refresh();
    entries.refresh();
  };
}
