import { type Duration, durationMs } from '../../../../protocol/duration.js';
import { badArgument } from '../../../../protocol/errors.js';
import { wholeNumber } from '../../../../protocol/integer.js';
import { checkOptions } from '../../../../protocol/options.js';
import { describeValue } from '../../../../protocol/quote.js';
import {
  JOB_DEFAULTS,
  MAX_ATTEMPTS,
  MAX_ID_BYTES,
  NO_BACKOFF_MS,
  type RetryPolicy,
} from '../../../../protocol/rules/jobs/job.js';
import { checkLease } from '../../../../protocol/rules/lease-length.js';
import { type Address, describeAddress, idOf } from '../../../../protocol/wire/request.js';
import type { Breaker } from '../breaker/breaker.js';
import type { Limiter, LimitKey } from '../limit/limiter.js';

/** How a job is tried again. The producer's values apply. Where it gave none, those of the first worker do. */
export interface JobRetryOptions {
  /** How often a job is started before it is dead, counting the first time. Default 5. */
  attempts?: number | undefined;
  /**
   * The delay after the first failure. It doubles with each failure, and up to half is taken off at random. Default
   * `1s`.
   */
  backoff?: Duration | undefined;
  /** The longest such delay. Default `1h`, or `backoff` if that is longer. */
  maxBackoff?: Duration | undefined;
}

export interface JobsOptions extends JobRetryOptions {
  /** How long a job stays with a worker that has died. A live worker keeps extending it. Default `30s`. */
  lease?: Duration | undefined;
  /** How long an `id` stays taken after its job has finished. With 0 it is free at once. Default `5m`. */
  keepId?: Duration | undefined;
  /**
   * How many dead jobs the queue keeps, before it drops the oldest. The latest add that gives it wins. Default
   * 10,000.
   */
  maxDead?: number | undefined;
}

export interface AddOptions extends JobRetryOptions {
  /** The job does not start before this much time has passed. */
  delay?: Duration | undefined;
  /** From 0, the default, to 100. Of the ready jobs, those with the highest priority start first. */
  priority?: number | undefined;
  /** Up to 255 bytes. While this id is taken, another add with it does nothing. By default the server chooses an id. */
  id?: string | undefined;
}

export interface WorkOptions {
  /** How many jobs this worker runs at once, up to 10,000. Default 1. */
  concurrency?: number | undefined;
  /** Each job costs one token of this limiter, and the worker takes no job while it refuses. */
  limiter?: Limiter | undefined;
  /** The limiter's key. Default: the queue's name. */
  limiterKey?: LimitKey | undefined;
  /** Each job runs as a call through this breaker, and the worker takes no job while it refuses. */
  breaker?: Breaker<unknown> | undefined;
}

/** The validated {@link JobsOptions}. In the policy and `maxDead`, 0 stands for an option that was not given. */
export interface QueueSettings {
  readonly policy: RetryPolicy;
  readonly leaseMs: number;
  readonly keepIdMs: number;
  readonly maxDead: number;
}

const MAX_CONCURRENCY = 10_000;
const RETRY_OPTIONS = ['attempts', 'backoff', 'maxBackoff'];
export const ADD_OPTIONS = ['delay', 'priority', 'id', ...RETRY_OPTIONS];

export function policyOf(
  { attempts, backoff, maxBackoff }: JobRetryOptions,
  defaults?: RetryPolicy,
): RetryPolicy {
  const delayMs = (name: string, given: Duration | undefined): number | undefined =>
    given === undefined ? undefined : Math.max(durationMs(name, given), NO_BACKOFF_MS);
  return {
    attempts:
      attempts === undefined ? (defaults?.attempts ?? 0) : wholeNumber('attempts', attempts, 1, MAX_ATTEMPTS),
    backoffMs: delayMs('backoff', backoff) ?? defaults?.backoffMs ?? 0,
    maxBackoffMs: delayMs('maxBackoff', maxBackoff) ?? defaults?.maxBackoffMs ?? 0,
  };
}

export function resolveJobsOptions(options: JobsOptions = {}): QueueSettings {
  checkOptions(options, [...RETRY_OPTIONS, 'lease', 'keepId', 'maxDead']);
  const { lease = JOB_DEFAULTS.leaseMs, keepId = JOB_DEFAULTS.keepIdMs, maxDead } = options;
  return {
    policy: policyOf(options),
    leaseMs: checkLease(durationMs('lease', lease)),
    keepIdMs: durationMs('keepId', keepId),
    maxDead: maxDead === undefined ? 0 : wholeNumber('maxDead', maxDead, 1),
  };
}

export function checkJobId(id: unknown): string {
  if (typeof id === 'string' && id !== '' && Buffer.byteLength(id) <= MAX_ID_BYTES) return id;
  throw badArgument(`id must be text of 1 to ${MAX_ID_BYTES} bytes, not ${describeValue(id)}`);
}

export function checkWorkOptions(options: WorkOptions, queue: Address): void {
  checkOptions(options, ['concurrency', 'limiter', 'limiterKey', 'breaker']);
  const { concurrency = 1, limiter, limiterKey, breaker } = options;
  wholeNumber('concurrency', concurrency, 1, MAX_CONCURRENCY);
  if (limiter !== undefined && typeof (limiter as Limiter | null)?.entryKey !== 'function')
    throw badArgument(`limiter must be the result of scope.limiter, not ${describeValue(limiter)}`);
  if (breaker !== undefined && typeof (breaker as Breaker | null)?.reserve !== 'function')
    throw badArgument(`breaker must be the result of scope.breaker, not ${describeValue(breaker)}`);
  if (breaker !== undefined && idOf(breaker.address) === idOf(queue))
    throw badArgument(
      `the breaker needs another name than its queue, since ${describeAddress(queue)} is one entry`,
    );
  if (limiterKey === undefined) return;
  if (limiter === undefined) throw badArgument('limiterKey needs a limiter');
  limiter.entryKey(limiterKey);
}
