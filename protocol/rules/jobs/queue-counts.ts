/** In the order in which JOBS COUNTS and JOBS LIST send them. */
export interface QueueCounts {
  readonly ready: number;
  readonly delayed: number;
  readonly leased: number;
  readonly dead: number;
  /** How long the oldest ready job has been ready, or 0. */
  readonly oldestReadyMs: number;
  /** How many dead jobs have been dropped to keep within `maxDead`. */
  readonly dropped: number;
}
