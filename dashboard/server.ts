import type { Overview } from '../protocol/dashboard.js';
import { Chart } from './chart.js';
import { bar, byId, type Child, fill, make } from './dom.js';
import { short, size, span, whole } from './format.js';

const NEARLY_FULL = 0.9;
const JOURNAL_LABELS: Partial<Record<string, string>> = { off: 'Off', ok: '✓ Writing', failing: '✕ Failing' };

function tile(label: string, value: string, ...rest: Child[]): HTMLElement {
  return make('div.card', make('small', label), make('strong', value), ...rest);
}

function gauge(label: string, used: number, most: number, format: (value: number) => string): HTMLElement {
  const isFull = used >= most * NEARLY_FULL;
  return tile(
    label,
    format(used),
    bar(used / most, isFull ? 'bad' : 'accent'),
    make('small', `${isFull ? '▲ ' : ''}${Math.round((100 * used) / most)}% of ${format(most)}`),
  );
}

function tilesOf(facts: Overview['facts']): HTMLElement[] {
  const connections = gauge('Connections', facts.clients, facts.maxClients, whole);
  if (facts.engine === 'redis') {
    return [
      connections,
      tile('Memory of this node', size(facts.residentMemory)),
      tile('Redis', facts.ready ? '✓ In reach' : '✕ Away', make('small', 'It holds all the data')),
    ];
  }
  const journalNote =
    facts.journal === 'off'
      ? 'Nothing is kept on disk'
      : `${size(facts.journalBytes)} since the last snapshot`;
  return [
    gauge('Memory', facts.usedMemory, facts.maxMemory, size),
    connections,
    tile('Entries', whole(facts.entries), make('small', `The process holds ${size(facts.residentMemory)}`)),
    tile('Journal', JOURNAL_LABELS[facts.journal]!, make('small', journalNote)),
  ];
}

export function serverSection(): (overview: Overview) => void {
  const requests = new Chart([{ label: 'Requests', tone: 'accent' }], (rate) => `${short(rate)}/s`, {
    height: 130,
  });
  const latency = new Chart(
    [
      { label: 'Median', tone: 'accent' },
      { label: '99th percentile', tone: 'warn' },
    ],
    (ms) => `${Number(ms.toPrecision(2))}ms`,
    { height: 130 },
  );
  byId('server-charts').append(
    make('article.card', make('h3', 'Requests a second'), requests.element),
    make('article.card', make('h3', 'Latency in the server'), latency.element),
  );
  return ({ facts, series: [times = [], rates = [], ...latencies], nowMs }) => {
    fill(
      byId('server-summary'),
      `version ${facts.version} · ${facts.engine === 'redis' ? 'a node on Redis' : 'embedded engine'} · up ${span(facts.uptimeMs)}`,
    );
    requests.show([times, rates], nowMs);
    latency.show([times, ...latencies], nowMs);
    fill(byId('server-tiles'), ...tilesOf(facts));
  };
}
