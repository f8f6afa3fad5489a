import type { Command } from '../../../../protocol/commands/declaration.js';
import {
  JOBS_EXTEND,
  JOBS_FAIL,
  JOBS_RELEASE,
  JOBS_TAKE,
  JOBS_WAIT,
} from '../../../../protocol/commands/index.js';
import { MAX_DURATION_MS } from '../../../../protocol/duration.js';
import type { FailureKind } from '../../../../protocol/rules/jobs/queue-state.js';
import { digitsOf, MAX_BATCH, MAX_ERROR_BYTES } from '../../../../protocol/rules/jobs/job.js';
import type { FieldReader } from '../../../../protocol/wire/field-reader.js';
import { type Address, describeAddress, scopeAndKeyOf } from '../../../../protocol/wire/request.js';
import type { ConnectionManager } from '../transport/connection-manager.js';
import { asList, asNumber, asText, nextNumber, nextText, readListHeader } from '../transport/decoders.js';
import { ignore } from '../transport/ignore.js';
import type { TakenJob } from './job.js';
import type { QueueSettings } from './options.js';

/** A lease's number and its comma. */
const LEASE_BYTES = 17;

const asLeases = asList(asNumber);
const asTakenJobs = asList((type: number, content: FieldReader): TakenJob => {
  readListHeader(type, content, JOBS_TAKE.columns!.length);
  return {
    lease: nextNumber(content),
    id: nextText(content),
    attempt: nextNumber(content),
    attempts: nextNumber(content),
    json: nextText(content),
    waitedMs: nextNumber(content),
  };
});

/** Cuts text to a number of bytes, between two characters. */
function truncate(text: string, maxBytes: number): Buffer {
  const bytes = Buffer.alloc(maxBytes);
  return bytes.subarray(0, bytes.write(text));
}

interface Take {
  readonly count: number;
  /** Whether the server holds the reply back until a job is ready. */
  readonly waits: boolean;
  /** Whether the jobs will be a breaker's probes. */
  readonly isProbe: boolean;
}

/** The requests that a worker sends for one queue. */
export class QueueCalls {
  readonly connection: ConnectionManager;
  readonly address: Address;
  readonly settings: QueueSettings;
  readonly scopeAndKey: readonly [Buffer, Buffer];

  constructor(connection: ConnectionManager, address: Address, settings: QueueSettings) {
    this.connection = connection;
    this.address = address;
    this.settings = settings;
    this.scopeAndKey = scopeAndKeyOf(address);
  }

  get name(): string {
    return `the job queue ${describeAddress(this.address)}`;
  }

  /**
   * `start` is called as the reply is read, so that no job is ever between the connection and the worker. It returns
   * how many of the jobs it has started, as this does. The rest are handed back, and so are all that come after an
   * abort or a timeout.
   */
  async take(
    { count, waits, isProbe }: Take,
    signal: AbortSignal,
    start: (jobs: TakenJob[]) => number,
  ): Promise<number> {
    const { leaseMs, policy } = this.settings;
    const { attempts, backoffMs, maxBackoffMs } = policy;
    const args = [
      ...this.scopeAndKey,
      count,
      leaseMs,
      waits ? MAX_DURATION_MS : 0,
      attempts,
      backoffMs,
      maxBackoffMs,
      Number(isProbe),
    ];
    let hasFailed = false;
    const decode = (type: number, content: FieldReader): number => {
      const jobs = asTakenJobs(type, content);
      const started = hasFailed || signal.aborted ? 0 : start(jobs);
      if (started < jobs.length) this.#handBack(jobs.slice(started));
      return started;
    };
    try {
      return await this.connection.pipeline.callWithSignal(signal, JOBS_TAKE, args, decode);
    } catch (error) {
      hasFailed = true;
      throw error;
    }
  }

  /** Waits until a job is ready, and returns how many are, up to `count`. */
  waitForJobs(count: number, signal: AbortSignal): Promise<number> {
    const args = [...this.scopeAndKey, count, MAX_DURATION_MS];
    return this.connection.pipeline.callWithSignal(signal, JOBS_WAIT, args, asNumber);
  }

  extend(leases: readonly number[]): Promise<number[]> {
    return this.sendLeases(JOBS_EXTEND, leases, this.settings.leaseMs);
  }

  /** Sends a command for any number of leases, and returns those that had ended. */
  async sendLeases(command: Command, leases: readonly number[], ...more: number[]): Promise<number[]> {
    const { pipeline } = this.connection;
    const calls = this.#listsOf(leases).map((list) =>
      pipeline.call(command, [...this.scopeAndKey, list, ...more], asLeases),
    );
    return (await Promise.all(calls)).flat();
  }

  /** Returns `delayed` or `dead`, or null if the lease had ended. */
  fail(lease: number, kind: FailureKind, message: string, errorKind: string): Promise<string | null> {
    const { pipeline, server } = this.connection;
    const error = truncate(message, Math.min(MAX_ERROR_BYTES, server.maxValueSize));
    return pipeline.call(
      JOBS_FAIL,
      [...this.scopeAndKey, lease, error, kind, server.revision >= 1 ? errorKind : undefined],
      asText,
    );
  }

  /** Releases jobs that were never started. If that fails, their leases end by themselves. */
  #handBack(jobs: readonly TakenJob[]): void {
    for (const list of this.#listsOf(jobs.map(({ lease }) => lease)))
      this.connection.pipeline
        .callEvenIfClosing(JOBS_RELEASE, [...this.scopeAndKey, list], ignore)
        .catch(ignore);
  }

  /** Writes leases as lists that each fit in one request. */
  #listsOf(leases: readonly number[]): string[] {
    const size = Math.max(
      Math.min(Math.floor(this.connection.server.maxValueSize / LEASE_BYTES), MAX_BATCH),
      1,
    );
    const lists: string[] = [];
    for (let at = 0; at < leases.length; at += size)
      lists.push(
        leases
          .slice(at, at + size)
          .map(digitsOf)
          .join(),
      );
    return lists;
  }
}
