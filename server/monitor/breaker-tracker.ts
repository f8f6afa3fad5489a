import type { BreakerChange, BreakerSummary } from '../../protocol/dashboard.js';
import type { Reply } from '../../protocol/wire/replies.js';
import { displayName } from './display-name.js';
import { History } from './history.js';

/**
 * A listing has at most 1,000 breakers. The first this many get a history, a card on the dashboard and
 * metrics of their own.
 */
export const MAX_SHOWN_BREAKERS = 100;
const MAX_CHANGES = 50;
/**
 * Two listings disagree slightly on when a state began, by the time that they took. This is the tolerance.
 */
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
  /** The scope and the key, if the id of either is a digest. */
  readonly longNames: Buffer[] | undefined;
}

/**
 * Follows the breakers from one listing to the next, and records their failure rates and changes of state.
 */
export class BreakerTracker {
  changes: BreakerChange[] = [];
  /** The breakers by id, in the order of the last listing. */
  #tracked = new Map<string, TrackedBreaker>();

  get all(): BreakerSummary[] {
    return [...this.#tracked.values()].map(({ summary }) => summary);
  }

  /** Returns the scope and the key that these ids stand for. */
  namesOf(scopeId: string, keyId: string): Buffer[] {
    const longNames = this.#tracked.get(`${scopeId} ${keyId}`)?.longNames;
    return longNames ?? [scopeId, keyId].map((id) => Buffer.from(id, 'base64url'));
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
        scope,
        key,
        state,
        held: change.held,
        atMs: change.atMs,
        calls,
        failures,
        clients,
        retryAfterMs,
        stateAgeMs,
        series: history?.series ?? [],
      };
      const longNames = id.includes('~') ? [Buffer.from(scopeBytes), Buffer.from(keyBytes)] : undefined;
      tracked.set(id, { summary, history, sinceMs: change.atMs, longNames });
      if (isChange(before, change)) this.changes.push(change);
    }
    this.#tracked = tracked;
    this.changes = this.changes.sort((a, b) => b.atMs - a.atMs).slice(0, MAX_CHANGES);
  }
}

/** A breaker that is still open, but since a later time, has failed a probe between the two listings. */
function isChange(before: TrackedBreaker | undefined, { state, held, atMs }: BreakerChange): boolean {
  if (before === undefined) return state !== 'closed' || held;
  return (
    before.summary.state !== state ||
    before.summary.held !== held ||
    (state === 'open' && atMs - before.sinceMs > SAME_MOMENT_MS)
  );
}
