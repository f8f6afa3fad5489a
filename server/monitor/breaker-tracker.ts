import type { BreakerChange, BreakerSummary } from '../../protocol/dashboard.js';
import type { Reply } from '../../protocol/wire/replies.js';
import { displayName } from './display-name.js';
import { History } from './history.js';

/** Of the 1,000 that a list has at most, these get a history, and a place on the page and in the metrics. */
export const MAX_SHOWN_BREAKERS = 100;
const MAX_CHANGES = 50;
/** Two readings of when a state began differ by the time that they took. */
const SAME_MOMENT_MS = 500;

type BreakerRow = [
  scope: Buffer,
  key: Buffer,
  state: Buffer,
  held: number,
  calls: number,
  failures: number,
  clients: number,
  retryAfterMs: number,
  stateAgeMs: number,
];

interface TrackedBreaker {
  readonly summary: BreakerSummary;
  readonly history: History | undefined;
  readonly sinceMs: number;
}

/** Follows the breakers from one listing to the next. */
export class BreakerTracker {
  changes: BreakerChange[] = [];
  /** By id, in the order of the last listing. */
  #tracked = new Map<string, TrackedBreaker>();

  get all(): BreakerSummary[] {
    return [...this.#tracked.values()].map(({ summary }) => summary);
  }

  update(rows: Reply, nowMs: number): void {
    const tracked = new Map<string, TrackedBreaker>();
    for (const [
      scopeBytes,
      keyBytes,
      stateBytes,
      held,
      calls,
      failures,
      clients,
      retryAfterMs,
      stateAgeMs,
    ] of rows as BreakerRow[]) {
      const [scope, key, state] = [
        displayName(scopeBytes),
        displayName(keyBytes),
        String(stateBytes) as BreakerSummary['state'],
      ];
      const id = `${scope.id} ${key.id}`;
      const before = this.#tracked.get(id);
      const history = tracked.size < MAX_SHOWN_BREAKERS ? (before?.history ?? new History(1)) : undefined;
      history?.add(nowMs, calls === 0 ? null : (100 * failures) / calls);
      const change = { scope, key, state, held: held === 1, atMs: nowMs - stateAgeMs };
      const summary = {
        ...change,
        calls,
        failures,
        clients,
        retryAfterMs,
        stateAgeMs,
        series: history?.series ?? [],
      };
      tracked.set(id, { summary, history, sinceMs: change.atMs });
      if (isChange(before, change)) this.changes.push(change);
    }
    this.#tracked = tracked;
    this.changes = this.changes.sort((a, b) => b.atMs - a.atMs).slice(0, MAX_CHANGES);
  }
}

/** One that is open, and has been for less long than it was, has had a probe fail between two listings. */
function isChange(before: TrackedBreaker | undefined, { state, held, atMs }: BreakerChange): boolean {
  if (before === undefined) return state !== 'closed' || held;
  return (
    before.summary.state !== state ||
    before.summary.held !== held ||
    (state === 'open' && atMs - before.sinceMs > SAME_MOMENT_MS)
  );
}
