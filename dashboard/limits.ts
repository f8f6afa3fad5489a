import type { LimiterSummary, Overview } from '../protocol/dashboard.js';
import { Chart } from './chart.js';
import { byId, type Card, Cards, figures, fill, make, name, scopeName } from './dom.js';
import { short } from './format.js';

function limiterCard(): Card<LimiterSummary> {
  const chart = new Chart(
    [
      { label: 'Admitted', tone: 'accent' },
      { label: 'Refused', tone: 'bad' },
    ],
    (rate) => `${short(rate)}/s`,
    { height: 100 },
  );
  const [top, totals] = [make('div.top'), make('dl.figures')];
  function show({ scope, name: limiter, admitted, refused, series }: LimiterSummary, nowMs: number): void {
    const isRefusing = series[2]!.slice(-5).some((rate) => rate! > 0);
    fill(
      totals,
      ...figures({
        Admitted: short(admitted),
        Refused: short(refused),
        'Refused share': `${Math.round((100 * refused) / (admitted + refused))}%`,
      }),
    );
    fill(
      top,
      make('div', make('h3', name(limiter, '(keys with no prefix)')), make('small', scopeName(scope))),
      isRefusing ? make('span.badge.warn', '▲ Refusing') : '',
    );
    chart.show(series, nowMs);
  }
  return { element: make('article.card', top, totals, chart.element), show, remove: () => chart.remove() };
}

export function limitSection(): (overview: Overview) => void {
  const none = make(
    'p.card.faint',
    'No limit is in use. One appears at the first ',
    make('code', 'limiter.take(key)'),
    '.',
  );
  const cards = new Cards(byId('limiter-cards'), limiterCard, none);
  return ({ limiters, mostRefused, facts, nowMs }) => {
    fill(byId('limit-summary'), facts.engine === 'redis' ? 'as answered by this node' : '');
    const sorted = limiters.toSorted((a, b) => a.name.text.localeCompare(b.name.text));
    cards.show(new Map(sorted.map((each) => [`${each.scope.id} ${each.name.id}`, each])), nowMs);
    const rows = mostRefused.map(({ scope, key, count }) =>
      make(
        'li',
        make('div', name(key), ' ', make('small', scopeName(scope))),
        make('span.badge.plain', short(count)),
      ),
    );
    fill(byId('refused'), ...(rows.length > 0 ? rows : [make('li.faint', 'None in the last five minutes.')]));
  };
}
