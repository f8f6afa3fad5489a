import { SiderError } from '../../errors.js';
import { FieldReader } from '../../wire/field-reader.js';
import { FrameWriter } from '../../wire/frame-writer.js';

export const MAX_JOB_BYTES = 1024 * 1024;
export const MAX_ID_BYTES = 255;
export const MAX_ERROR_BYTES = 1024;
export const MAX_PRIORITY = 100;
export const MAX_ATTEMPTS = 1_000_000;
/** The most jobs that one command works on. */
export const MAX_BATCH = 1000;

export const JOB_DEFAULTS = {
  attempts: 5,
  backoffMs: 1000,
  maxBackoffMs: 3_600_000,
  leaseMs: 30_000,
  keepIdMs: 300_000,
  maxDead: 10_000,
} as const;

/** Stands for no delay, because 0 stands for a backoff that was not given. */
export const NO_BACKOFF_MS = 1;

/** A value of 0 was not given. The producer's values come first, then the worker's, and then the defaults. */
export interface RetryPolicy {
  attempts: number;
  backoffMs: number;
  maxBackoffMs: number;
}

/** All that a queue knows of a job, apart from its data. */
export interface Job extends RetryPolicy {
  /** Unique in the queue. A later job has a higher one. */
  readonly number: number;
  /** The id that its producer chose, with one character for each byte, or else empty. */
  readonly chosenId: string;
  /** How long that id stays taken after the job has finished. */
  readonly keepIdMs: number;
  readonly priority: number;
  readonly dataBytes: number;
  /** When it became ready, or will. */
  dueMs: number;
  /** How many attempts it has used, including one that is running. */
  attempt: number;
  /** How often it has failed without using an attempt. That lengthens its backoff too. */
  postponements: number;
  /** When its lease ends, or when it died. It is 0 while the job waits. */
  endsMs: number;
}

/** V8 prints two small integers several times faster than one of sixteen digits. */
export function digitsOf(number: number): string {
  const high = Math.floor(number / 1e8) | 0;
  return high === 0 ? `${number}` : `${high}${`${(number - high * 1e8) | 0}`.padStart(8, '0')}`;
}

export function checkJobSize(bytes: number): void {
  if (bytes <= MAX_JOB_BYTES) return;
  const advice = 'store the data elsewhere, and put its key in the job';
  throw new SiderError(
    'TOO_LARGE',
    `the job is ${bytes} bytes, over the limit of ${MAX_JOB_BYTES}; ${advice}`,
  );
}

const writer = new FrameWriter();
const reader = new FieldReader();

/** The result is valid until the next call. */
export function packJob(job: Job, error?: Buffer): Buffer {
  writer.varint(job.number);
  writer.latin1(job.chosenId);
  writer.varint(job.keepIdMs);
  writer.varint(job.priority);
  writer.varint(job.dataBytes);
  writer.varint(job.attempts);
  writer.varint(job.backoffMs);
  writer.varint(job.maxBackoffMs);
  writer.varint(job.dueMs);
  writer.varint(job.attempt);
  writer.varint(job.postponements);
  writer.varint(job.endsMs);
  if (error !== undefined) writer.raw(error, 0, error.length);
  return writer.take();
}

export function unpackJob(bytes: Buffer): Job {
  reader.reset(bytes, 0, bytes.length);
  return {
    number: reader.varint('job'),
    chosenId: reader.latin1('id'),
    keepIdMs: reader.varint('keepId'),
    priority: reader.varint('priority'),
    dataBytes: reader.varint('size'),
    attempts: reader.varint('attempts'),
    backoffMs: reader.varint('backoff'),
    maxBackoffMs: reader.varint('maxBackoff'),
    dueMs: reader.varint('due'),
    attempt: reader.varint('attempt'),
    postponements: reader.varint('postponements'),
    endsMs: reader.varint('end'),
  };
}

export function unpackJobAndError(bytes: Buffer): [Job, Buffer] {
  return [unpackJob(bytes), bytes.subarray(reader.at)];
}
