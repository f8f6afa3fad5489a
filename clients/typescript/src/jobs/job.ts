import type { HeldLease } from '../lease/held-lease.js';

/** One attempt at a job, as its handler receives it. */
export interface Job<Data = unknown> {
  readonly id: string;
  readonly data: Data;
  /** 1 for the first attempt. */
  readonly attempt: number;
  /** How many attempts the job has. If `attempt` equals this, a failure makes the job dead. */
  readonly attempts: number;
  /**
   * Aborts when the attempt's result no longer counts: with `LEASE_LOST`, with `CLOSED` when a closing worker hands the
   * job back, or with the `BREAKER_TIMEOUT` of the worker's breaker.
   */
  readonly signal: AbortSignal;
}

/** The job is finished when this returns or resolves, and has failed if it throws or rejects. */
export type JobHandler<Data> = (job: Job<Data>) => unknown;

/** A job that has failed for the last time. */
export interface DeadJob<Data = unknown> {
  readonly id: string;
  readonly data: Data;
  /** How many attempts it used. */
  readonly attempts: number;
  /** The message of its last error, cut to 1,024 bytes. */
  readonly error: string;
  /** How long ago it died. */
  readonly ageMs: number;
}

export interface JobCounts {
  /** The jobs that could start now. */
  ready: number;
  /** The jobs that wait for their `delay` or their backoff. */
  delayed: number;
  /** The jobs that workers hold. */
  leased: number;
  dead: number;
}

/** Throw this from a handler to make the job dead at once, whatever attempts it has left. */
export class UnrecoverableError extends Error {
  override name = 'UnrecoverableError';
}

/** It goes by the name, because a program may load two copies of this package. */
export function isUnrecoverable(error: unknown): boolean {
  return error instanceof UnrecoverableError || (error as Error | undefined)?.name === 'UnrecoverableError';
}

/** A job as JOBS TAKE has sent it. */
export interface TakenJob {
  readonly lease: number;
  readonly id: string;
  readonly attempt: number;
  readonly attempts: number;
  readonly json: string;
  /** How long the request waited on the server before the lease began. */
  readonly waitedMs: number;
}

export class LeasedJob<Data> implements Job<Data> {
  readonly id: string;
  readonly data: Data;
  readonly attempt: number;
  readonly attempts: number;
  readonly #lease: HeldLease;

  constructor({ id, json, attempt, attempts }: TakenJob, lease: HeldLease) {
    this.id = id;
    this.data = JSON.parse(json) as Data;
    this.attempt = attempt;
    this.attempts = attempts;
    this.#lease = lease;
  }

  get signal(): AbortSignal {
    return this.#lease.signal;
  }
}
