// The JSON that the HTTP door sends to the dashboard. It is private to them, and may change in any release.
import type { Role } from './commands/right.js';
import type { TypedEvent } from './events.js';
import type { QueueCounts } from './rules/jobs/queue-counts.js';

/**
 * A name that may be any bytes. `text` is safe to show. `id` is the bytes in base64url or, for a long name, `~` and
 * their digest.
 */
export interface DisplayName {
  readonly id: string;
  readonly text: string;
}

/** A time series, as columns of equal length. The first column holds the times, in seconds since 1970. */
export type Series = (number | null)[][];

export interface BreakerSummary {
  readonly scope: DisplayName;
  readonly key: DisplayName;
  readonly state: 'closed' | 'open' | 'half-open';
  readonly held: boolean;
  readonly calls: number;
  readonly failures: number;
  readonly clients: number;
  readonly retryAfterMs: number;
  readonly stateAgeMs: number;
  /** Why it opened, or who holds it. It may be empty. */
  readonly reason: string;
  /** The failure rate, in percent. */
  readonly series: Series;
}

export interface LimiterSummary {
  readonly scope: DisplayName;
  readonly name: DisplayName;
  readonly admitted: number;
  readonly refused: number;
  /** What a limiter in shadow mode would have refused. */
  readonly shadowRefused: number;
  /** The calls admitted and refused per second. The refusals include those in shadow mode. */
  readonly series: Series;
}

export interface QueueSummary extends QueueCounts {
  readonly scope: DisplayName;
  readonly key: DisplayName;
}

interface EntrySummary {
  readonly scope: DisplayName;
  readonly key: DisplayName;
}

export interface RefusedKeySummary extends EntrySummary {
  readonly count: number;
  readonly isShadow: boolean;
  /** It is null if the key's name was cut short or the engine is away. Nothing can be done to such a key. */
  readonly status: {
    readonly quota: string | null;
    readonly blockedMs: number;
    readonly override: string | null;
    /** False if the override is that of the whole limiter. */
    readonly hasOwnOverride: boolean;
  } | null;
}

export interface OverrideSummary extends EntrySummary {
  readonly quota: string;
  readonly leftMs: number | null;
  readonly user: string;
  readonly reason: string | null;
}

export interface LockSummary extends EntrySummary {
  readonly holders: number;
  /** This and `waiting` name the first few. */
  readonly heldBy: readonly string[];
  readonly heldMs: number | null;
  readonly leftMs: number;
  readonly waiters: number;
  readonly waiting: readonly string[];
}

export type EventSummary = TypedEvent &
  Readonly<Record<'scope' | 'key', DisplayName | null>> &
  Readonly<Record<'user' | 'client' | 'address' | 'reason', string | null>> & {
    readonly id: number;
    readonly atMs: number;
  };

export interface UserSummary {
  readonly name: string;
  readonly everyScope: Role | null;
  readonly roles: readonly (readonly [scopeId: string, role: Role])[];
}

export interface Overview {
  readonly nowMs: number;
  readonly user: UserSummary;
  readonly facts: Readonly<Record<'version' | 'engine' | 'journal', string>> &
    Readonly<
      Record<
        | 'ready'
        | 'uptimeMs'
        | 'clients'
        | 'maxClients'
        | 'entries'
        | 'usedMemory'
        | 'maxMemory'
        | 'residentMemory'
        | 'journalBytes'
        | 'usedHeap'
        | 'maxHeap',
        number
      >
    >;
  /** The requests per second, and the median and 99th percentile of latency in milliseconds. */
  readonly series: Series;
  /** Breakers that are not closed come first. */
  readonly breakers: readonly BreakerSummary[];
  readonly breakerCount: number;
  /** The newest comes first. It is null if the engine is away. */
  readonly events: readonly EventSummary[] | null;
  readonly limiters: readonly LimiterSummary[];
  readonly queues: readonly QueueSummary[];
  readonly queueCount: number;
  readonly mostRefused: readonly RefusedKeySummary[];
  readonly overrides: readonly OverrideSummary[];
  readonly overrideCount: number;
  /** The longest held comes first. */
  readonly locks: readonly LockSummary[];
  readonly lockCount: number;
}

export interface Listing<Row> {
  readonly rows: readonly Row[];
  /** The cursor is '0' after the last page. An earlier page may be empty. */
  readonly cursor: string;
}

export interface LeaseSummary {
  readonly holder: string;
  readonly leftMs: number;
}

export type EntryDetail =
  | { readonly type: 'keep'; readonly bytes: number; readonly start: string }
  | { readonly type: 'queue' | 'hash' | 'stream'; readonly length: number }
  /** `decay` lists the total that will be left at each of several times from now. */
  | {
      readonly type: 'counter';
      readonly total: number;
      readonly decay: readonly (readonly [ms: number, total: number])[];
    }
  | { readonly type: 'rater'; readonly counts: readonly (readonly [partition: string, count: number])[] }
  | {
      readonly type: 'limit';
      readonly blockedMs: number;
      /** How many tokens clients hold in leases. */
      readonly leased: number;
      readonly meters: readonly { algorithm: string; perMs: number; used: number }[];
    }
  | {
      readonly type: 'lock';
      readonly leases: readonly LeaseSummary[];
      readonly holders: number;
      readonly waiters: number;
    }
  | { readonly type: 'jobs'; readonly waiting: number; readonly leased: number; readonly dead: number }
  | { readonly type: 'schedule'; readonly isRunning: boolean; readonly lastRunAgeMs: number | null }
  | { readonly type: 'breaker'; readonly state: BreakerSummary['state']; readonly held: boolean };

export interface EntryRow {
  readonly key: DisplayName;
  /** This is null if the entry has no expiry. */
  readonly ttlMs: number | null;
  readonly detail: EntryDetail;
}

export type BreakerAction = 'open' | 'close' | 'release';

export type LimitAction = 'block' | 'reset' | 'override' | 'lift';
