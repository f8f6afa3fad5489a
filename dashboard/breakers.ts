import type { BreakerAction, BreakerSummary, Overview } from '../protocol/dashboard.js';
import { callApi } from './api.js';
import { Chart } from './chart.js';
import { confirmThen } from './confirm.js';
import {
  button,
  byId,
  type Card,
  Cards,
  createElement,
  figures,
  nameLabel,
  scopeLabel,
  setChildren,
} from './dom.js';
import { formatCompact, formatDuration, formatInteger } from './format.js';
import { hasRole } from './rights.js';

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
  return createElement(`span.badge.${state}`, `${STATE_LABELS[state]}${held ? ', held' : ''}`);
}

function stateNote({ state, held, retryAfterMs, stateAgeMs }: BreakerSummary): string {
  if (held) return `held for ${formatDuration(stateAgeMs)}`;
  if (state === 'open') return `next probe in ${formatDuration(retryAfterMs)}`;
  return state === 'closed' ? `closed for ${formatDuration(stateAgeMs)}` : 'probing';
}

type ShownBreaker = BreakerSummary & { readonly mayHold: boolean };

function breakerCard(onOverview: (overview: Overview) => void): Card<ShownBreaker> {
  let breaker: BreakerSummary;
  const chart = new Chart([{ label: 'Failure rate', tone: 'bad' }], (percent) => `${Math.round(percent)}%`, {
    top: 100,
  });
  const buttons = Object.entries(ACTIONS).map(([action, [verb, effect]]) =>
    button(verb, () => {
      const { scope, key } = breaker;
      confirmThen({ verb, effect }, breaker, (values) =>
        callApi<Overview>('breaker', { ...values, scope: scope.id, key: key.id, action }).then(onOverview),
      );
    }),
  );
  const [top, counts] = [createElement('div.top'), createElement('dl.figures')];
  const [reason, actions] = [createElement('p.reason'), createElement('div.actions', ...buttons)];
  const element = createElement('article.card', top, reason, counts, chart.element, actions);

  function show(next: ShownBreaker, nowMs: number): void {
    const { scope, key, state, held, calls, failures, clients, series } = (breaker = next);
    element.className = `card ${state}`;
    element.ariaLabel = key.text;
    setChildren(reason, createElement('bdi', next.reason));
    reason.hidden = next.reason === '';
    actions.hidden = !next.mayHold;
    setChildren(
      top,
      createElement(
        'div',
        createElement('h3', nameLabel(key)),
        createElement('small', scopeLabel(scope), ` · ${stateNote(next)}`),
      ),
      stateBadge(next),
    );
    setChildren(
      counts,
      ...figures({
        Failing: calls === 0 ? '–' : `${Math.round((100 * failures) / calls)}%`,
        Calls: formatCompact(calls),
        Failures: formatCompact(failures),
        Clients: formatInteger(clients),
      }),
    );
    for (const [at, isDisabled] of [held && state === 'open', held && state === 'closed', !held].entries())
      buttons[at]!.ariaDisabled = `${isDisabled}`;
    chart.show(series, nowMs);
  }
  return { element, show, remove: () => chart.remove() };
}

export function breakerSection(onOverview: (overview: Overview) => void): (overview: Overview) => void {
  const none = createElement(
    'p.card.faint',
    'No breaker is in use. One appears when a client calls ',
    createElement('code', "scope.breaker('payments')"),
    '.',
  );
  const cards = new Cards(byId('breaker-cards'), () => breakerCard(onOverview), none);
  return ({ breakers, breakerCount, user, nowMs }) => {
    const open = breakers.filter(({ state }) => state !== 'closed').length;
    const shown = breakerCount > breakers.length ? `; the first ${breakers.length} are shown` : '';
    setChildren(
      byId('breaker-summary'),
      breakerCount === 0
        ? ''
        : `${open === 0 ? 'all' : `${open} of`} ${formatInteger(breakerCount)} ${open === 0 ? 'closed' : 'not closed'}${shown}`,
    );
    document.title = open === 0 ? 'Sider' : `(${open} open) Sider`;
    const rank = ({ state }: BreakerSummary): number => ['open', 'half-open', 'closed'].indexOf(state);
    const sorted = breakers.toSorted(
      (a, b) =>
        rank(a) - rank(b) || a.key.text.localeCompare(b.key.text) || a.scope.text.localeCompare(b.scope.text),
    );
    const withRights = sorted.map((each) => ({ ...each, mayHold: hasRole(user, each.scope, 'admin') }));
    cards.show(new Map(withRights.map((each) => [`${each.scope.id} ${each.key.id}`, each])), nowMs);
  };
}
