import type { Command } from '../../../../protocol/commands/declaration.js';
import {
  JOBS_ADD,
  JOBS_COUNTS,
  JOBS_DEAD,
  JOBS_PURGE,
  JOBS_REMOVE,
  JOBS_RETRY,
  JOBS_RETRY_OLDEST,
} from '../../../../protocol/commands/index.js';
import { wholeNumber } from '../../../../protocol/integer.js';
import { checkOptions } from '../../../../protocol/options.js';
import {
  checkJobSize,
  JOB_DEFAULTS,
  MAX_BATCH,
  MAX_JOB_BYTES,
  MAX_PRIORITY,
} from '../../../../protocol/rules/jobs/job.js';
import type { FieldReader } from '../../../../protocol/wire/field-reader.js';
import type { Address } from '../../../../protocol/wire/request.js';
import type { BackgroundWork } from '../transport/background-work.js';
import type { Decoder } from '../transport/call.js';
import {
  asCounts,
  asList,
  asNumber,
  asText,
  nextNumber,
  nextText,
  readListHeader,
} from '../transport/decoders.js';
import { encodeJobData } from './job-data.js';
import type { DeadJob, JobCounts, JobHandler } from './job.js';
import {
  ADD_OPTIONS,
  type AddOptions,
  checkJobId,
  type JobsOptions,
  policyOf,
  resolveJobsOptions,
  type WorkOptions,
} from './options.js';
import { QueueCalls } from './queue-calls.js';
import { Worker } from './worker.js';

const DEAD_PER_PAGE = 100;
/** UTF-8 takes at most this many bytes for each unit of a string's length. */
const MAX_BYTES_PER_CHAR = 3;

const asDeadJobs = asList((type: number, content: FieldReader): [job: DeadJob, cursor: number] => {
  readListHeader(type, content, JOBS_DEAD.columns!.length);
  const [id, attempts, ageMs, error] = [
    nextText(content),
    nextNumber(content),
    nextNumber(content),
    nextText(content),
  ];
  return [
    { id, data: JSON.parse(nextText(content)) as unknown, attempts, error, ageMs },
    nextNumber(content),
  ];
});

/** A queue of jobs, each of which runs at least once. Create one with `scope.jobs`. */
export class JobQueue<Data = unknown> {
  readonly #background: BackgroundWork;
  readonly #calls: QueueCalls;

  /** @internal */
  constructor(background: BackgroundWork, address: Address, options: JobsOptions | undefined) {
    this.#background = background;
    this.#calls = new QueueCalls(background.connection, address, resolveJobsOptions(options));
  }

  /**
   * Adds a job, and returns its id. If it rejects with an error whose `outcomeUnknown` is true, the job may have been
   * added. With an `id` it is then safe to add it again.
   *
   * @param data Any JSON value of up to 1 MiB.
   */
  add(data: Data, options?: AddOptions): Promise<string> {
    try {
      return this.#calls.connection.pipeline.call(
        JOBS_ADD,
        this.#addArgs(data, options),
        asText,
      ) as Promise<string>;
    } catch (error) {
      return Promise.reject(error);
    }
  }

  /**
   * Starts a worker, which calls `handler` for each job that it gets.
   *
   * @throws A `SiderError` with the code `BAD_ARGUMENT` if an option is invalid.
   */
  work(handler: JobHandler<Data>, options?: WorkOptions): Worker<Data> {
    return new Worker(this.#background, this.#calls, handler, options);
  }

  async counts(): Promise<JobCounts> {
    const { ready = 0, delayed = 0, leased = 0, dead = 0 } = await this.#call(JOBS_COUNTS, asCounts);
    return { ready, delayed, leased, dead };
  }

  /** Lists the dead jobs, oldest first, fetching a page at a time. */
  async *dead(): AsyncGenerator<DeadJob<Data>, void> {
    for (let cursor = 0; ;) {
      const page = await this.#call(JOBS_DEAD, asDeadJobs, DEAD_PER_PAGE, cursor);
      if (page.length === 0) return;
      for (const [job] of page) yield job as DeadJob<Data>;
      cursor = page.at(-1)![1];
    }
  }

  /** Makes a dead job ready again, with all its attempts. Returns false if no dead job has the id. */
  async retry(id: string): Promise<boolean> {
    return (await this.#call(JOBS_RETRY, asNumber, checkJobId(id))) > 0;
  }

  /** Makes every dead job ready again, and returns how many there were. */
  retryAll(): Promise<number> {
    return this.#forAllDead((count) => this.#call(JOBS_RETRY_OLDEST, asNumber, count));
  }

  /** Removes a dead job, and frees its id. Returns false if no dead job has the id. */
  async remove(id: string): Promise<boolean> {
    return (await this.#call(JOBS_REMOVE, asNumber, checkJobId(id))) > 0;
  }

  /** Removes every dead job, and returns how many there were. */
  purge(): Promise<number> {
    return this.#forAllDead(() => this.#call(JOBS_PURGE, asNumber));
  }

  #call<Result>(command: Command, decode: Decoder<Result>, ...args: unknown[]): Promise<Result> {
    return this.#calls.connection.pipeline.call(command, [...this.#calls.scopeAndKey, ...args], decode);
  }

  /** It stops at the number that were dead at first, because retried jobs may die again as fast as it goes. */
  async #forAllDead(change: (count: number) => Promise<number>): Promise<number> {
    const { dead } = await this.counts();
    let total = 0;
    for (let count = MAX_BATCH; count === MAX_BATCH && total < dead; total += count)
      count = await change(Math.min(dead - total, MAX_BATCH));
    return total;
  }

  #addArgs(data: Data, options: AddOptions | undefined): unknown[] {
    const { scopeAndKey, settings } = this.#calls;
    const { keepIdMs, maxDead } = settings;
    checkOptions(options, ADD_OPTIONS);
    const json = encodeJobData(data);
    if (json.length * MAX_BYTES_PER_CHAR > MAX_JOB_BYTES) checkJobSize(Buffer.byteLength(json));
    const { attempts, backoffMs, maxBackoffMs } =
      options === undefined ? settings.policy : policyOf(options, settings.policy);
    const { delay = 0, priority = 0, id } = options ?? {};
    const args = [
      scopeAndKey[0],
      scopeAndKey[1],
      json,
      delay,
      wholeNumber('priority', priority, 0, MAX_PRIORITY),
      id === undefined ? '' : checkJobId(id),
      attempts,
      backoffMs,
      maxBackoffMs,
    ];
    if (keepIdMs !== JOB_DEFAULTS.keepIdMs || maxDead > 0) args.push(keepIdMs, maxDead);
    return args;
  }
}
