// Turns the rows of the operator's listings into the dashboard's JSON.
import type { EventSummary, LockSummary, OverrideSummary } from '../../protocol/dashboard.js';
import type { TypedEvent } from '../../protocol/events.js';
import { textOf } from '../../protocol/quote.js';
import type { Reply } from '../../protocol/wire/replies.js';
import { MAX_OVERRIDDEN_NAME_BYTES } from '../engine/override.js';
import { displayName } from './display-name.js';

type LockRow = [
  scope: Buffer,
  key: Buffer,
  holders: number,
  heldBy: Buffer[],
  heldMs: number | null,
  leftMs: number,
  waiters: number,
  waiting: Buffer[],
];
type OverrideRow = [
  scope: Buffer,
  key: Buffer,
  quota: Buffer,
  leftMs: number | null,
  user: Buffer,
  reason: Buffer | null,
];
type EventRow = [
  id: number,
  atMs: number,
  type: Buffer,
  ...names: [Buffer | null, Buffer | null],
  ...texts: (Buffer | null)[],
];

const MAX_NAME_BYTES = 60;

export function readLocks(rows: Reply): LockSummary[] {
  const namesOf = (names: Buffer[]): string[] => names.map((name) => textOf(name, MAX_NAME_BYTES));
  return (rows as LockRow[]).map(([scope, key, holders, heldBy, heldMs, leftMs, waiters, waiting]) => ({
    scope: displayName(scope),
    key: displayName(key),
    holders,
    heldBy: namesOf(heldBy),
    heldMs,
    leftMs,
    waiters,
    waiting: namesOf(waiting),
  }));
}

/** Keeps the first `perScope` of each scope, since a user may see only one of them. */
export function readOverrides(rows: Reply, perScope: number): OverrideSummary[] {
  const counts = new Map<string, number>();
  const isKept = ([scope]: OverrideRow): boolean => {
    const id = scope.toString('latin1');
    const count = (counts.get(id) ?? 0) + 1;
    counts.set(id, count);
    return count <= perScope;
  };
  return (rows as OverrideRow[]).filter(isKept).map(([scope, key, quota, leftMs, user, reason]) => ({
    scope: displayName(scope, MAX_OVERRIDDEN_NAME_BYTES),
    key: displayName(key, MAX_OVERRIDDEN_NAME_BYTES),
    quota: String(quota),
    leftMs,
    user: String(user),
    reason: reason?.toString() ?? null,
  }));
}

/** The newest comes first. */
export function readEvents(rows: Reply): EventSummary[] {
  const summaries = (rows as EventRow[]).map(([id, atMs, type, scope, key, ...texts]) => {
    const [user = null, client = null, address = null, reason = null, details] = texts.map((text) =>
      text?.toString(),
    );
    const event = { type: String(type), details: JSON.parse(details!) as unknown } as TypedEvent;
    return {
      ...event,
      id,
      atMs,
      scope: scope && displayName(scope),
      key: key && displayName(key),
      user,
      client,
      address,
      reason,
    };
  });
  return summaries.reverse();
}
