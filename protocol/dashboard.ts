// The JSON that the HTTP door sends to the dashboard. It is private to them, and may change in any release.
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
  /** The failure rate, in percent. */
  readonly series: Series;
}

export interface BreakerChange extends Pick<BreakerSummary, 'scope' | 'key' | 'state' | 'held'> {
  readonly atMs: number;
}

export interface LimiterSummary {
  readonly scope: DisplayName;
  readonly name: DisplayName;
  readonly admitted: number;
  readonly refused: number;
  /** The calls admitted and refused per second. */
  readonly series: Series;
}

export interface QueueSummary extends QueueCounts {
  readonly scope: DisplayName;
  readonly key: DisplayName;
}

export interface Overview {
  readonly nowMs: number;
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
  /** The newest change comes first. */
  readonly changes: readonly BreakerChange[];
  readonly limiters: readonly LimiterSummary[];
  readonly queues: readonly QueueSummary[];
  readonly queueCount: number;
  readonly mostRefused: readonly {
    readonly scope: DisplayName;
    readonly key: DisplayName;
    readonly count: number;
  }[];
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
