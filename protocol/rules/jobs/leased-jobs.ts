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
    const key = leaseKey(lease);
    const value = this.#rows.get(key);
    const job = value && unpackJob(value);
    if (job === undefined || job.endsMs <= nowMs) return undefined;
    this.#rows.delete(key);
    this.#rows.delete(leaseEndKey(job.endsMs, lease));
    if (--this.#header.leased === 0) this.#header.checkLeasesMs = NEVER;
    return job;
  }

  /** Removes and returns up to a batch of the jobs whose leases have ended. */
  removeEnded(nowMs: number): Job[] {
    const ended = this.#rows.range(leaseEndKey(0), leaseEndKey(nowMs + 1), MAX_BATCH);
    const jobs = ended.flatMap(({ key }) => this.remove(lastNumberOf(key), 0) ?? []);
    const [next] = this.#rows.range(leaseEndKey(0), leaseEndKey(END), 1);
    this.#header.checkLeasesMs = next === undefined ? NEVER : firstNumberOf(next.key);
    return jobs;
  }
}
