import type { Overview, QueueSummary } from '../protocol/dashboard.js';
import { byId, type Card, Cards, createElement, figures, nameLabel, scopeLabel, setChildren } from './dom.js';
import { formatCompact, formatDuration, plural } from './format.js';

function queueCard(): Card<QueueSummary> {
  const [top, counts] = [createElement('div.top'), createElement('dl.figures.grid')];
  function show({ scope, key, ready, delayed, leased, dead, oldestReadyMs, dropped }: QueueSummary): void {
    setChildren(
      top,
      createElement('div', createElement('h3', nameLabel(key)), createElement('small', scopeLabel(scope))),
      dead > 0 ? createElement('span.badge.bad', `✕ ${formatCompact(dead)} dead`) : '',
    );
    setChildren(
      counts,
      ...figures({
        Ready: formatCompact(ready),
        Delayed: formatCompact(delayed),
        Leased: formatCompact(leased),
        Dead: formatCompact(dead),
        'Oldest ready': ready > 0 ? formatDuration(oldestReadyMs) : 'none',
        ...(dropped > 0 && { Dropped: formatCompact(dropped) }),
      }),
    );
  }
  return { element: createElement('article.card', top, counts), show };
}

export function jobSection(): (overview: Overview) => void {
  const none = createElement(
    'p.card.faint',
    'No job queue is in use. One appears at the first ',
    createElement('code', 'queue.add(data)'),
    '.',
  );
  const cards = new Cards(byId('queue-cards'), queueCard, none);
  return ({ queues, queueCount, nowMs }) => {
    const ofAll = `the ${queues.length} of ${plural(queueCount, 'queue')} that are furthest behind`;
    setChildren(byId('job-summary'), queueCount > queues.length ? ofAll : '');
    cards.show(new Map(queues.map((each) => [`${each.scope.id} ${each.key.id}`, each])), nowMs);
  };
}
