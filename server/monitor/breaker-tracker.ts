import type { BreakerSummary } from '../../protocol/dashboard.js';
import { textOf } from '../../protocol/quote.js';
import type { Reply } from '../../protocol/wire/replies.js';
import { displayName } from './display-name.js';
import { History } from './history.js';

/**
 * A listing has at most 1,000 breakers. The first this many get a history, a card on the dashboard and
 * metrics of their own.
 */
export const MAX_SHOWN_BREAKERS = 100;

const MAX_REASON_BYTES = 400;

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
  reason: Buffer,
];

interface TrackedBreaker {
  readonly summary: BreakerSummary;
  readonly history: History | undefined;

  /** The scope and the key, if the id of either is a digest. */
  readonly longNames: Buffer[] | undefined;
}

/**
 * Follows the breakers from one listing to the next, and records their failure rates.
 */
export class BreakerTracker {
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
      reason,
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
      const summary = {
        scope,
        key,
        state,
        held: held === 1,
        calls,
        failures,
        clients,
        retryAfterMs,
        stateAgeMs,
        reason: textOf(reason, MAX_REASON_BYTES),
        series: history?.series ?? [[], []],
      };
      const longNames = id.includes('~') ? [Buffer.from(scopeBytes), Buffer.from(keyBytes)] : undefined;
      tracked.set(id, { summary, history, longNames });
    }
    this.#tracked = tracked;
  }
}
