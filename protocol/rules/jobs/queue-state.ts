// A job moves between three sets, and its data stays where it is until the job is finished or removed.
//
//   add -> waiting -- take -> leased -- finish -> gone
//           ^  ^                |  |
//           |  +- fail, release +  +- fail, with no attempt left -> dead -- remove -> gone
//           +------------------------------- retry ------------------+
import type { EventDetails } from '../../events.js';
import { labelText } from '../../quote.js';
import { backoffMs } from '../backoff.js';
import type { SortedRows } from '../sorted-rows.js';
import { DeadJobs, type Death } from './dead-jobs.js';
import { type Job, JOB_DEFAULTS, MAX_BATCH, NO_BACKOFF_MS, type RetryPolicy } from './job.js';
import { dataKey } from './keys.js';
import { LeasedJobs } from './leased-jobs.js';
import type { QueueCounts } from './queue-counts.js';
import { NEVER, type QueueHeader } from './queue-header.js';
import { TakenIds } from './taken-ids.js';
import { WaitingJobs } from './waiting-jobs.js';

const LEASE_ENDED = Buffer.from('the lease ended with no result: its worker crashed, stalled or was cut off');

/** `retry` uses up an attempt, `postpone` does not, and `dead` ends the job whatever attempts it has left. */
export const FAILURE_KINDS = ['retry', 'postpone', 'dead'] as const;
export type FailureKind = (typeof FAILURE_KINDS)[number];

export interface NewJob extends Readonly<RetryPolicy>, Pick<Job, 'chosenId' | 'keepIdMs' | 'priority'> {
  readonly data: Buffer;
  readonly delayMs: number;
  /** Unless it is 0, it becomes the queue's bound on dead jobs. */
  readonly maxDead: number;
}

export interface Lease {
  readonly number: number;
  readonly job: Job;
  readonly data: Buffer;
}

/** Returns a number from 0 to 1 that differs widely between jobs and attempts. */
function jitterOf({ number, attempt, postponements }: Job): number {
  let bits = Math.imul((number | 0) + Math.imul(attempt + postponements, 0x9e3779b9), 0x85ebca6b);
  bits = Math.imul(bits ^ (bits >>> 15), 0xc2b2ae35);
  return ((bits ^ (bits >>> 13)) >>> 0) / 2 ** 32;
}

/**
 * The rules of a job queue. Call `advance` before anything else. On a node, a row that has not been fetched yet reads
 * as absent and the run is repeated, so no method may rely on the header to promise that a row exists.
 */
export class QueueState {
  /** The deaths that have not been logged yet. The caller empties it. */
  readonly newDeaths: EventDetails['job.dead'][] = [];
  readonly #header: QueueHeader;
  readonly #rows: SortedRows;
  readonly #waiting: WaitingJobs;
  readonly #leased: LeasedJobs;
  readonly #dead: DeadJobs;
  readonly #ids: TakenIds;

  constructor(header: QueueHeader, rows: SortedRows) {
    this.#header = header;
    this.#rows = rows;
    this.#waiting = new WaitingJobs(header, rows);
    this.#leased = new LeasedJobs(header, rows);
    this.#dead = new DeadJobs(header, rows);
    this.#ids = new TakenIds(header, rows);
  }

  /** When `advance` next has work to do. */
  get advanceAtMs(): number {
    const atMs = Math.min(this.#header.checkLeasesMs, this.#header.checkIdsMs);
    return atMs === NEVER ? Infinity : atMs;
  }

  /** When a worker that has found no job should look again, if nothing is written. */
  get changesAtMs(): number {
    return Math.min(this.#waiting.firstDueMs, this.advanceAtMs);
  }

  /** Fails the jobs whose leases have ended, and forgets ids that are free. It does at most a batch of each. */
  advance(nowMs: number): void {
    if (this.#header.checkIdsMs <= nowMs) this.#ids.sweep(nowMs);
    if (this.#header.checkLeasesMs > nowMs) return;
    for (const job of this.#leased.removeEnded(nowMs)) this.#fail(job, 'retry', LEASE_ENDED, job.endsMs);
    this.#dropExcessDead();
  }

  idOf(job: Job): string {
    return this.#header.idOf(job);
  }

  hasId(id: string, nowMs: number): boolean {
    return id !== '' && this.#ids.has(id, nowMs);
  }

  /** Returns the job's id. A chosen id must not be taken. */
  add(given: NewJob, nowMs: number): string {
    const job: Job = {
      number: this.#header.nextNumber(nowMs),
      chosenId: given.chosenId,
      keepIdMs: given.chosenId === '' ? 0 : given.keepIdMs,
      priority: given.priority,
      dataBytes: given.data.length,
      attempts: given.attempts,
      backoffMs: given.backoffMs,
      maxBackoffMs: given.maxBackoffMs,
      dueMs: 0,
      attempt: 0,
      postponements: 0,
      endsMs: 0,
    };
    if (given.maxDead > 0) this.#header.maxDead = given.maxDead;
    this.#rows.set(dataKey(job.number), given.data);
    this.#ids.add(job);
    this.#waiting.add(job, nowMs + given.delayMs);
    return this.idOf(job);
  }

  firstReady(limit: number, nowMs: number): Job[] {
    return this.#waiting.firstReady(limit, nowMs);
  }

  /**
   * Of the first batch of ready jobs, those that have failed least. A job that always fails would keep a breaker
   * open.
   */
  bestProbes(limit: number, nowMs: number): Job[] {
    return this.firstReady(MAX_BATCH, nowMs)
      .sort((a, b) => a.attempt + a.postponements - (b.attempt + b.postponements))
      .slice(0, limit);
  }

  /** Starts an attempt of each of these ready jobs. One whose data a repair of the journal has dropped is removed. */
  lease(jobs: readonly Job[], leaseMs: number, workerPolicy: RetryPolicy, nowMs: number): Lease[] {
    this.#waiting.remove(jobs);
    const leases: Lease[] = [];
    for (const job of jobs) {
      const data = this.dataOf(job);
      if (data === undefined) {
        this.#forget(job, 0, nowMs);
        continue;
      }
      const lease = this.#header.nextNumber(nowMs);
      job.attempt++;
      job.attempts ||= workerPolicy.attempts || JOB_DEFAULTS.attempts;
      job.backoffMs ||= workerPolicy.backoffMs || JOB_DEFAULTS.backoffMs;
      job.maxBackoffMs ||= workerPolicy.maxBackoffMs || Math.max(JOB_DEFAULTS.maxBackoffMs, job.backoffMs);
      this.#leased.add(lease, job, nowMs + leaseMs);
      leases.push({ number: lease, job, data });
    }
    return leases;
  }

  dataOf(job: Job): Buffer | undefined {
    return this.#rows.get(dataKey(job.number));
  }

  /** Never shortens a lease. Like `finish` and `release`, it returns false if the lease has ended. */
  extend(lease: number, leaseMs: number, nowMs: number): boolean {
    const job = this.#leased.remove(lease, nowMs);
    if (job !== undefined) this.#leased.add(lease, job, Math.max(job.endsMs, nowMs + leaseMs));
    return job !== undefined;
  }

  finish(lease: number, nowMs: number): boolean {
    const job = this.#leased.remove(lease, nowMs);
    if (job !== undefined) this.#forget(job, job.keepIdMs, nowMs);
    return job !== undefined;
  }

  /** Puts a job back in its old place, and does not count the attempt. */
  release(lease: number, nowMs: number): boolean {
    const job = this.#leased.remove(lease, nowMs);
    if (job === undefined) return false;
    job.attempt--;
    this.#waiting.add(job, job.dueMs);
    return true;
  }

  /** Returns what has become of the job, or undefined if the lease has ended. */
  fail(lease: number, kind: FailureKind, error: Buffer, nowMs: number): 'delayed' | 'dead' | undefined {
    const job = this.#leased.remove(lease, nowMs);
    const state = job && this.#fail(job, kind, error, nowMs);
    if (state === 'dead') this.#dropExcessDead();
    return state;
  }

  deaths(limit: number, after = 0): Death[] {
    return this.#dead.list(limit, after);
  }

  deathsOf(id: string): Death[] {
    return this.#dead.withId(id);
  }

  /** Makes a dead job ready, with all its attempts. */
  retry(death: Death, nowMs: number): void {
    this.#dead.remove(death);
    this.#waiting.add({ ...death.job, attempt: 0, postponements: 0 }, nowMs);
  }

  remove(death: Death): void {
    this.#dead.remove(death);
    this.#forget(death.job, 0, 0);
  }

  counts(nowMs: number): QueueCounts {
    const { waiting, leased, dead, dropped } = this.#header;
    const ready = this.#waiting.countReady(nowMs);
    const oldestReadyMs = Math.max(nowMs - this.#waiting.firstDueMs, 0);
    return { ready, delayed: waiting - ready, leased, dead, oldestReadyMs, dropped };
  }

  #fail(job: Job, kind: FailureKind, error: Buffer, atMs: number): 'delayed' | 'dead' {
    if (kind === 'postpone') [job.attempt, job.postponements] = [job.attempt - 1, job.postponements + 1];
    if (kind === 'dead' || job.attempt >= job.attempts) {
      this.#dead.add(job, error, atMs);
      const cause = kind === 'dead' ? 'unrecoverable' : error === LEASE_ENDED ? 'lease' : 'attempts';
      this.newDeaths.push({ id: labelText(this.idOf(job)), attempts: job.attempt, cause });
      return 'dead';
    }
    const failures = job.backoffMs === NO_BACKOFF_MS ? 1 : job.attempt + job.postponements;
    this.#waiting.add(job, atMs + backoffMs(failures, job.backoffMs, job.maxBackoffMs, jitterOf(job)));
    return 'delayed';
  }

  #dropExcessDead(): void {
    const excess = Math.min(this.#header.dead - this.#header.maxDead, MAX_BATCH);
    for (const death of excess > 0 ? this.#dead.list(excess) : []) {
      this.remove(death);
      this.#header.dropped++;
    }
  }

  #forget(job: Job, keepIdMs: number, nowMs: number): void {
    this.#rows.delete(dataKey(job.number));
    this.#ids.release(job, keepIdMs, nowMs);
  }
}
