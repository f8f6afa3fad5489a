import { badArgument } from '../errors.js';

/** A shorter lease could not be extended in time, and the caller most likely meant seconds. */
const MIN_LEASE_MS = 20;

/** Checks the lease of a lock, a job or a scheduled run. */
export function checkLease(leaseMs: number): number {
  if (leaseMs >= MIN_LEASE_MS) return leaseMs;
  throw badArgument(`lease must be at least ${MIN_LEASE_MS}ms, not ${leaseMs}ms`);
}
