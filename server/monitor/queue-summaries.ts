import type { QueueSummary } from '../../protocol/dashboard.js';
import type { Reply } from '../../protocol/wire/replies.js';
import { displayName } from './display-name.js';

const MAX_SHOWN_QUEUES = 100;

type QueueRow = [
  scope: Buffer,
  key: Buffer,
  ready: number,
  delayed: number,
  leased: number,
  dead: number,
  oldestReadyMs: number,
  dropped: number,
];

export function readQueues(rows: Reply): QueueSummary[] {
  return (rows as QueueRow[]).map(([scope, key, ready, delayed, leased, dead, oldestReadyMs, dropped]) => ({
    scope: displayName(scope),
    key: displayName(key),
    ready,
    delayed,
    leased,
    dead,
    oldestReadyMs,
    dropped,
  }));
}

/** Keeps their order. If they are too many, it prefers those with the oldest ready job, and then with the most dead. */
export function shownQueues(all: readonly QueueSummary[]): QueueSummary[] {
  const byNeed = all.toSorted((a, b) => b.oldestReadyMs - a.oldestReadyMs || b.dead - a.dead);
  const shown = new Set(byNeed.slice(0, MAX_SHOWN_QUEUES));
  return all.filter((queue) => shown.has(queue));
}
