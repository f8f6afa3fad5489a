import { NO_BYTES } from '../../wire/bytes.js';
import type { SortedRows } from '../sorted-rows.js';
import { type Job, MAX_BATCH, packJob, unpackJobAndError } from './job.js';
import { deadIdKey, deadKey, END, lastNumberOf } from './keys.js';
import type { QueueHeader } from './queue-header.js';

export interface Death {
  /** A later death has a higher number. */
  readonly number: number;
  readonly job: Job;
  readonly error: Buffer;
}

function deathOf(number: number, value: Buffer): Death {
  const [job, error] = unpackJobAndError(value);
  return { number, job, error };
}

/** The jobs that will not be tried again by themselves, in the order in which they died. */
export class DeadJobs {
  readonly #header: QueueHeader;
  readonly #rows: SortedRows;

  constructor(header: QueueHeader, rows: SortedRows) {
    this.#header = header;
    this.#rows = rows;
  }

  add(job: Job, error: Buffer, diedMs: number): void {
    const number = this.#header.nextNumber(diedMs);
    job.endsMs = diedMs;
    this.#rows.set(deadKey(number), packJob(job, error));
    this.#rows.set(deadIdKey(this.#header.idOf(job), number), NO_BYTES);
    this.#header.dead++;
  }

  /** Returns the oldest deaths whose numbers are above `after`. */
  list(limit: number, after = 0): Death[] {
    return this.#rows
      .range(deadKey(Math.min(after + 1, END)), deadKey(END), limit)
      .map(({ key, value }) => deathOf(lastNumberOf(key), value));
  }

  /** There may be two, if a producer has chosen an id that the queue also gave to a job. */
  withId(id: string): Death[] {
    return this.#rows.range(deadIdKey(id, 0), deadIdKey(id, END), MAX_BATCH).flatMap(({ key }) => {
      const value = this.#rows.get(deadKey(lastNumberOf(key)));
      return value === undefined ? [] : [deathOf(lastNumberOf(key), value)];
    });
  }

  remove({ number, job }: Death): void {
    this.#rows.delete(deadKey(number));
    this.#rows.delete(deadIdKey(this.#header.idOf(job), number));
    this.#header.dead--;
  }
}
