import { NO_BYTES } from '../../wire/bytes.js';
import type { SortedRows } from '../sorted-rows.js';
import { type Job, MAX_BATCH, packJob, unpackJob } from './job.js';
import { END, firstNumberOf, lastNumberOf, leaseEndKey, leaseKey } from './keys.js';
import { NEVER, type QueueHeader } from './queue-header.js';

/** The jobs that workers hold, by the number of their lease. Each attempt gets a new number. */
export class LeasedJobs {
  readonly #header: QueueHeader;
  readonly #rows: SortedRows;

  constructor(header: QueueHeader, rows: SortedRows) {
    this.#header = header;
    this.#rows = rows;
  }

  add(lease: number, job: Job, endsMs: number): void {
    job.endsMs = endsMs;
    this.#rows.set(leaseKey(lease), packJob(job));
    this.#rows.set(leaseEndKey(endsMs, lease), NO_BYTES);
    this.#header.leased++;
    this.#header.checkLeasesMs = Math.min(this.#header.checkLeasesMs, endsMs);
  }

  /** Removes a job and returns it, unless its lease has ended by `nowMs`. */
  remove(lease: number, nowMs: number): Job | undefined {
    const job = this.#find(lease);
    return job !== undefined && job.endsMs > nowMs ? this.#remove(lease, job) : undefined;
  }

  /** Removes and returns up to a batch of the jobs whose leases have ended. */
  removeEnded(nowMs: number): Job[] {
    const ended = this.#rows.range(leaseEndKey(0), leaseEndKey(nowMs + 1), MAX_BATCH);
    const jobs = ended.flatMap(({ key }) => {
      const job = this.#find(lastNumberOf(key));
      if (job?.endsMs === firstNumberOf(key)) return this.#remove(lastNumberOf(key), job);
      // Only a repair of the journal leaves the end of a lease behind.
      this.#rows.delete(key);
      return [];
    });
    const [next] = this.#rows.range(leaseEndKey(0), leaseEndKey(END), 1);
    this.#header.checkLeasesMs = next === undefined ? NEVER : firstNumberOf(next.key);
    return jobs;
  }

  #find(lease: number): Job | undefined {
    const value = this.#rows.get(leaseKey(lease));
    return value && unpackJob(value);
  }

  #remove(lease: number, job: Job): Job {
    this.#rows.delete(leaseKey(lease));
    this.#rows.delete(leaseEndKey(job.endsMs, lease));
    if (--this.#header.leased === 0) this.#header.checkLeasesMs = NEVER;
    return job;
  }
}
