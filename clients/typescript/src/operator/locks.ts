export interface ListedLock {
  scope: string;
  key: string;
  holders: number;
  /** The names of the first five holders. The longest holder comes first. */
  heldBy: string[];
  /** How long that holder has had the lock. It is null if an older server granted it. */
  heldMs: number | null;
  /** The time until the last lease ends, unless it is extended. */
  leftMs: number;
  waiters: number;
  /** The names of the first five waiters. */
  waiting: string[];
}

/** A client that holds a lock, or waits for it. */
export interface LockClient {
  /** A revoked holder cannot extend its lease. */
  state: 'holding' | 'revoked' | 'waiting';
  /** The client's name, or else its address. */
  client: string;
  /** How long it has held the lock, or waited. It is null if an older server stored that. */
  forMs: number | null;
  /** The time until its lease ends, unless it is extended. It is null for a waiter. */
  leftMs: number | null;
}
