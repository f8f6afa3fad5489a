// When a client acts on a lease, as fractions of its length. Locks, jobs and schedules use the same ones.

/** When the lease is extended. */
export const EXTEND_AT = 1 / 3;
/** How soon a failed extension is tried again. */
export const RETRY_AFTER = 1 / 10;
/** How much of the lease the client relies on. */
export const VALID_FOR = 0.9;
