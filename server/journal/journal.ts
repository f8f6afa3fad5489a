import fs from 'node:fs';
import { promisify } from 'node:util';
import { messageOf, SiderError } from '../../protocol/errors.js';
import type { CommitBarrier, CommitWaiter } from '../engine/commit-barrier.js';
import { RecordWriter, type Stamp } from './record-writer.js';

export const FSYNC_POLICIES = ['always', 'everysec', 'never'] as const;
export type FsyncPolicy = (typeof FSYNC_POLICIES)[number];

/** A turn of the loop that has this much to write does so early, between two commands. */
const EARLY_COMMIT_BYTES = 4 * 1024 * 1024;

export interface Failure {
  readonly cause: unknown;
  /** After a failed sync nobody knows what the file holds, so writing on in it is no cure. */
  readonly isSync: boolean;
}

/** Appends what a turn of the loop has changed, as one record in one write, and holds back replies until it has. */
export class Journal implements CommitBarrier {
  isPending = false;
  failure: Failure | undefined = undefined;
  /** The length of the file. */
  size = 0;
  readonly #records: RecordWriter;
  readonly #policy: FsyncPolicy;
  readonly #onFailure: (failure: Failure) => void;
  #descriptor = -1;
  #waiters: CommitWaiter[] = [];
  /** What a failed write has left over. It is in memory already, so it must reach the file before anything else. */
  #unwritten: Buffer[] = [];
  #isUnsynced = false;
  #syncing: Promise<void> | undefined = undefined;

  constructor(stamp: Stamp, policy: FsyncPolicy, onFailure: (failure: Failure) => void) {
    this.#records = new RecordWriter(stamp);
    this.#policy = policy;
    this.#onFailure = onFailure;
  }

  /** Where to write an operation, which is committed at the end of this turn. */
  next(): RecordWriter {
    if (!this.isPending) {
      this.isPending = true;
      setImmediate(() => this.commit());
    }
    return this.#records;
  }

  /** Between two commands: throws if a write must be refused. */
  checkWritable(): void {
    if (this.#records.length >= EARLY_COMMIT_BYTES) this.commit();
    if (this.failure === undefined) return;
    throw new SiderError(
      'DISK_FAILED',
      `writes are refused until the journal can be written: ${messageOf(this.failure.cause)}`,
    );
  }

  hold(held: CommitWaiter): void {
    this.#waiters.push(held);
  }

  commit(): void {
    if (!this.isPending) return;
    this.isPending = false;
    this.#unwritten.push(this.#records.take({ keep: this.failure !== undefined }));
    if (this.failure === undefined) this.#write();
    const { failure } = this;
    const error =
      failure &&
      new SiderError('NOT_STORED', `the journal could not be written: ${messageOf(failure.cause)}`);
    const held = this.#waiters;
    this.#waiters = [];
    for (const each of held) each.release(error);
  }

  /** Tries again after a failed write. */
  retry(): void {
    this.commit();
    if (this.failure?.isSync === false && this.#write()) this.failure = undefined;
  }

  /** Ends a failure, once a snapshot holds all that the old file may lack. */
  resume(): void {
    this.failure = undefined;
    this.commit();
    this.#write();
  }

  /** Flushes in the background. Never rejects. */
  sync(): Promise<void> {
    if (!this.#isUnsynced || this.#syncing !== undefined) return this.#syncing ?? Promise.resolve();
    this.#isUnsynced = false;
    return (this.#syncing = promisify(fs.fdatasync)(this.#descriptor)
      .catch((cause: unknown) => this.#fail({ cause, isSync: true }))
      .finally(() => (this.#syncing = undefined)));
  }

  /**
   * Goes on in another file. The old one is flushed first, so that no crash leaves a gap between them. If it has
   * failed, what it lacks is dropped: the failure stands until the caller has stored a snapshot.
   */
  switchTo(path: string): void {
    const descriptor = fs.openSync(path, 'r+');
    this.#closeFile();
    this.#unwritten = [];
    if (this.failure !== undefined) this.failure = { ...this.failure, isSync: true };
    this.#descriptor = descriptor;
    this.size = fs.fstatSync(descriptor).size;
  }

  async close(): Promise<void> {
    this.retry();
    this.#closeFile();
    await this.#syncing;
  }

  #closeFile(): void {
    const descriptor = this.#descriptor;
    if (descriptor === -1) return;
    this.commit();
    if (this.#isUnsynced || this.#syncing !== undefined) this.#syncNow();
    this.#descriptor = -1;
    void Promise.resolve(this.#syncing).then(() => fs.close(descriptor, () => {}));
  }

  /** False if it has failed. */
  #write(): boolean {
    const unwritten = this.#unwritten;
    try {
      while (unwritten.length > 0) {
        const bytes = unwritten[0]!;
        const written = fs.writeSync(this.#descriptor, bytes, 0, bytes.length, this.size);
        this.size += written;
        this.#isUnsynced = true;
        if (written < bytes.length) unwritten[0] = bytes.subarray(written);
        else unwritten.shift();
      }
    } catch (cause) {
      unwritten[0] = Buffer.from(unwritten[0]!);
      this.#fail({ cause, isSync: false });
      return false;
    }
    return this.#policy !== 'always' || this.#syncNow();
  }

  #syncNow(): boolean {
    try {
      fs.fdatasyncSync(this.#descriptor);
      this.#isUnsynced = false;
      return true;
    } catch (cause) {
      this.#fail({ cause, isSync: true });
      return false;
    }
  }

  #fail(failure: Failure): void {
    const isNew = this.failure === undefined;
    if (!this.failure?.isSync) this.failure = failure;
    if (isNew) this.#onFailure(failure);
  }
}
