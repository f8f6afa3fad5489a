import type { BreakerAction, BreakerSummary, Overview } from '../protocol/dashboard.js';
import { call } from './api.js';
import { Chart } from './chart.js';
import { confirmThen } from './confirm.js';
import { button, byId, type Card, Cards, figures, fill, make, name, scopeName } from './dom.js';
import { clockTime, short, span, whole } from './format.js';

const STATE_LABELS = { closed: '✓ Closed', open: '✕ Open', 'half-open': '◐ Half-open' };

const ACTIONS: Record<BreakerAction, readonly [verb: string, effect: string]> = {
  open: ['Hold open', 'Every client will refuse its calls, until you release the breaker.'],
  close: [
    'Hold closed',
    'Every client will let its calls through, however many fail, until you release the breaker.',
  ],
  release: ['Release', 'The breaker will start afresh, closed, and decide for itself again.'],
};

export function stateBadge({ state, held }: Pick<BreakerSummary, 'state' | 'held'>): HTMLElement {
  return make(`span.badge.${state}`, `${STATE_LABELS[state]}${held ? ', held' : ''}`);
}

function outlook({ state, held, retryAfterMs, stateAgeMs }: BreakerSummary): string {
  if (held) return `held for ${span(stateAgeMs)}`;
  if (state === 'open') return `next probe in ${span(retryAfterMs)}`;
  return state === 'closed' ? `closed for ${span(stateAgeMs)}` : 'probing';
}

function breakerCard(onOverview: (overview: Overview) => void): Card<BreakerSummary> {
  let breaker: BreakerSummary;
  const chart = new Chart([{ label: 'Failure rate', tone: 'bad' }], (percent) => `${Math.round(percent)}%`, {
    top: 100,
  });
  const buttons = Object.entries(ACTIONS).map(([action, [verb, effect]]) =>
    button(verb, () => {
      const { scope, key } = breaker;
      confirmThen([`${verb}: `, name(key), ' in ', scopeName(scope), '?'], effect, verb, () =>
        call<Overview>('breaker', { scope: scope.id, key: key.id, action }).then(onOverview),
      );
    }),
  );
  const [top, counts] = [make('div.top'), make('dl.figures')];
  const element = make('article.card', top, counts, chart.element, make('div.actions', ...buttons));
  function show(next: BreakerSummary, nowMs: number): void {
    const { scope, key, state, held, calls, failures, clients, series } = (breaker = next);
    element.className = `card ${state}`;
    element.ariaLabel = key.text;
    fill(
      top,
      make('div', make('h3', name(key)), make('small', scopeName(scope), ` · ${outlook(next)}`)),
      stateBadge(next),
    );
    fill(
      counts,
      ...figures({
        Failing: calls === 0 ? '–' : `${Math.round((100 * failures) / calls)}%`,
        Calls: short(calls),
        Failures: short(failures),
        Clients: whole(clients),
      }),
    );
    for (const [at, isMoot] of [held && state === 'open', held && state === 'closed', !held].entries())
      buttons[at]!.ariaDisabled = `${isMoot}`;
    chart.show(series, nowMs);
  }
  return { element, show, remove: () => chart.remove() };
}

export function breakerSection(onOverview: (overview: Overview) => void): (overview: Overview) => void {
  const none = make(
    'p.card.faint',
    'No breaker is in use. One appears when a client calls ',
    make('code', "scope.breaker('payments')"),
    '.',
  );
  const cards = new Cards(byId('breaker-cards'), () => breakerCard(onOverview), none);
  return ({ breakers, breakerCount, changes, nowMs }) => {
    const open = breakers.filter(({ state }) => state !== 'closed').length;
    const shown = breakerCount > breakers.length ? `; the first ${breakers.length} are shown` : '';
    fill(
      byId('breaker-summary'),
      breakerCount === 0
        ? ''
        : `${open === 0 ? 'all' : `${open} of`} ${whole(breakerCount)} ${open === 0 ? 'closed' : 'not closed'}${shown}`,
    );
    document.title = open === 0 ? 'Sider' : `(${open} open) Sider`;
    const rank = ({ state }: BreakerSummary): number => ['open', 'half-open', 'closed'].indexOf(state);
    const sorted = breakers.toSorted(
      (a, b) =>
        rank(a) - rank(b) || a.key.text.localeCompare(b.key.text) || a.scope.text.localeCompare(b.scope.text),
    );
    cards.show(new Map(sorted.map((each) => [`${each.scope.id} ${each.key.id}`, each])), nowMs);
    const rows = changes.map((change) =>
      make(
        'li',
        make(
          'div',
          name(change.key),
          make('div.faint', `${clockTime(change.atMs)} · `, scopeName(change.scope)),
        ),
        stateBadge(change),
      ),
    );
    fill(byId('changes'), ...(rows.length > 0 ? rows : [make('li.faint', 'None yet.')]));
  };
}
