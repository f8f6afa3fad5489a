import type { LimiterSummary, Overview } from '../protocol/dashboard.js';
import { Chart } from './chart.js';
import { byId, type Card, Cards, createElement, figures, nameLabel, scopeLabel, setChildren } from './dom.js';
import { formatCompact } from './format.js';

function limiterCard(): Card<LimiterSummary> {
  const refusals = { label: 'Refused', tone: 'bad' as const };
  const chart = new Chart(
    [{ label: 'Admitted', tone: 'accent' }, refusals],
    (rate) => `${formatCompact(rate)}/s`,
    { height: 100 },
  );
  const [top, totals] = [createElement('div.top'), createElement('dl.figures')];
  function show(
    { scope, name: limiter, admitted, refused, shadowRefused, series }: LimiterSummary,
    nowMs: number,
  ): void {
    const isRefusing = series[2]!.slice(-5).some((rate) => rate! > 0);
    const isShadow = shadowRefused > 0 && refused === 0;
    refusals.label = isShadow ? 'Would refuse' : 'Refused';
    setChildren(
      totals,
      ...figures({
        Admitted: formatCompact(admitted),
        ...((refused > 0 || shadowRefused === 0) && { Refused: formatCompact(refused) }),
        ...(shadowRefused > 0 && { 'Would refuse': formatCompact(shadowRefused) }),
        'Refused share': `${Math.round((100 * (refused + shadowRefused)) / (admitted + refused + shadowRefused))}%`,
      }),
    );
    setChildren(
      top,
      createElement(
        'div',
        createElement('h3', nameLabel(limiter, '(keys with no prefix)')),
        createElement('small', scopeLabel(scope)),
      ),
      isShadow
        ? createElement('span.badge.accent', '◌ Shadow')
        : isRefusing
          ? createElement('span.badge.warn', '▲ Refusing')
          : '',
    );
    chart.show(series, nowMs);
  }
  return {
    element: createElement('article.card', top, totals, chart.element),
    show,
    remove: () => chart.remove(),
  };
}

export function limitSection(): (overview: Overview) => void {
  const none = createElement(
    'p.card.faint',
    'No limit is in use. One appears at the first ',
    createElement('code', 'limiter.take(key)'),
    '.',
  );
  const cards = new Cards(byId('limiter-cards'), limiterCard, none);
  return ({ limiters, facts, nowMs }) => {
    setChildren(byId('limit-summary'), facts.engine === 'redis' ? 'as answered by this node' : '');
    const sorted = limiters.toSorted((a, b) => a.name.text.localeCompare(b.name.text));
    cards.show(new Map(sorted.map((each) => [`${each.scope.id} ${each.name.id}`, each])), nowMs);
  };
}
