import type { Overview } from '../protocol/dashboard.js';
import { Chart } from './chart.js';
import { bar, byId, createElement, type DomChild, setChildren } from './dom.js';
import { formatBytes, formatCompact, formatDuration, formatInteger } from './format.js';

const [HALF_FULL, NEARLY_FULL] = [0.5, 0.9];
const JOURNAL_LABELS: Partial<Record<string, string>> = { off: 'Off', ok: '✓ Writing', failing: '✕ Failing' };

function tile(label: string, value: string, ...rest: DomChild[]): HTMLElement {
  return createElement('div.card', createElement('small', label), createElement('strong', value), ...rest);
}

function gauge(label: string, used: number, most: number, format: (value: number) => string): HTMLElement {
  const isFull = used >= most * NEARLY_FULL;
  return tile(
    label,
    format(used),
    bar(used / most, isFull ? 'bad' : 'accent'),
    createElement('small', `${isFull ? '▲ ' : ''}${Math.round((100 * used) / most)}% of ${format(most)}`),
  );
}

/** Writes are refused at either of two limits, so this shows the heap's share once that is the one to worry about. */
function memoryGauge({ usedMemory, maxMemory, usedHeap, maxHeap }: Overview['facts']): HTMLElement {
  return usedHeap / maxHeap > Math.max(usedMemory / maxMemory, HALF_FULL)
    ? gauge('Memory on the V8 heap', usedHeap, maxHeap, formatBytes)
    : gauge('Memory', usedMemory, maxMemory, formatBytes);
}

function tilesOf(facts: Overview['facts']): HTMLElement[] {
  const connections = gauge('Connections', facts.clients, facts.maxClients, formatInteger);
  if (facts.engine === 'redis') {
    return [
      connections,
      tile('Memory of this node', formatBytes(facts.residentMemory)),
      tile('Redis', facts.ready ? '✓ In reach' : '✕ Away', createElement('small', 'It holds all the data')),
    ];
  }
  const journalNote =
    facts.journal === 'off'
      ? 'Nothing is kept on disk'
      : `${formatBytes(facts.journalBytes)} since the last snapshot`;
  return [
    memoryGauge(facts),
    connections,
    tile(
      'Entries',
      formatInteger(facts.entries),
      createElement('small', `The process holds ${formatBytes(facts.residentMemory)}`),
    ),
    tile('Journal', JOURNAL_LABELS[facts.journal]!, createElement('small', journalNote)),
  ];
}

export function serverSection(): (overview: Overview) => void {
  const requests = new Chart([{ label: 'Requests', tone: 'accent' }], (rate) => `${formatCompact(rate)}/s`, {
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
    createElement('article.card', createElement('h3', 'Requests a second'), requests.element),
    createElement('article.card', createElement('h3', 'Latency in the server'), latency.element),
  );
  return ({ facts, series: [times = [], rates = [], ...latencies], nowMs }) => {
    setChildren(
      byId('server-summary'),
      `version ${facts.version} · ${facts.engine === 'redis' ? 'a node on Redis' : 'embedded engine'} · up ${formatDuration(facts.uptimeMs)}`,
    );
    requests.show([times, rates], nowMs);
    latency.show([times, ...latencies], nowMs);
    setChildren(byId('server-tiles'), ...tilesOf(facts));
  };
}
