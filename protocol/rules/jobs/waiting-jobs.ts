import type { SortedRows } from '../sorted-rows.js';
import { type Job, packJob, unpackJob } from './job.js';
import { END, firstNumberOf, waitingKey } from './keys.js';
import type { QueueHeader } from './queue-header.js';

/**
 * The jobs that are ready or delayed. Each priority's jobs are sorted by when they are due, so a delayed job becomes
 * ready with no change to any row.
 */
export class WaitingJobs {
  readonly #header: QueueHeader;
  readonly #rows: SortedRows;

  constructor(header: QueueHeader, rows: SortedRows) {
    this.#header = header;
    this.#rows = rows;
  }

  add(job: Job, dueMs: number): void {
    const header = this.#header;
    job.dueMs = dueMs;
    job.endsMs = 0;
    this.#rows.set(waitingKey(job.priority, dueMs, job.number), packJob(job));
    header.waiting++;
    if (!header.priorities.includes(job.priority))
      header.priorities = [...header.priorities, job.priority].sort((a, b) => b - a);
  }

  /** Returns up to `limit` ready jobs, in the order in which they should start. */
  firstReady(limit: number, nowMs: number): Job[] {
    const jobs: Job[] = [];
    for (const priority of this.#header.priorities) {
      if (jobs.length === limit) break;
      const [from, to] = [waitingKey(priority, 0), waitingKey(priority, nowMs + 1)];
      for (const { value } of this.#rows.range(from, to, limit - jobs.length)) jobs.push(unpackJob(value));
    }
    return jobs;
  }

  remove(jobs: readonly Job[]): void {
    const header = this.#header;
    for (const { priority, dueMs, number } of jobs) this.#rows.delete(waitingKey(priority, dueMs, number));
    header.waiting -= jobs.length;
    if (header.waiting === 0) header.priorities = [];
    else if (header.priorities.length > 1)
      for (const priority of new Set(jobs.map((job) => job.priority))) this.#forgetIfEmpty(priority);
  }

  countReady(nowMs: number): number {
    return this.#header.priorities.reduce(
      (sum, priority) => sum + this.#rows.count(waitingKey(priority, 0), waitingKey(priority, nowMs + 1)),
      0,
    );
  }

  /** The earliest time at which a job is due, which is in the past if one is ready. */
  get firstDueMs(): number {
    return Math.min(...this.#header.priorities.map((priority) => this.#firstDueAt(priority)));
  }

  #firstDueAt(priority: number): number {
    const [row] = this.#rows.range(waitingKey(priority, 0), waitingKey(priority, END), 1);
    return row === undefined ? Infinity : firstNumberOf(row.key);
  }

  #forgetIfEmpty(priority: number): void {
    if (this.#firstDueAt(priority) === Infinity)
      this.#header.priorities = this.#header.priorities.filter((other) => other !== priority);
  }
}
