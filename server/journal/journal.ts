import fs from 'node:fs';
import { promisify } from 'node:util';
import { messageOf, SiderError } from '../../protocol/errors.js';
import { setImmediate } from '../../runtime/real-timers.js';
import type { CommitBarrier, CommitWaiter } from '../engine/commit-barrier.js';
import { RecordWriter, type Stamp } from './record-writer.js';

export const FSYNC_POLICIES = ['always', 'everysec', 'never'] as const;
export type FsyncPolicy = (typeof FSYNC_POLICIES)[number];

/**
 * Once this many bytes are pending, they are committed before the next command, without waiting for the event loop.
 */
const EARLY_COMMIT_BYTES = 4 * 1024 * 1024;

export interface JournalFailure {
  readonly cause: unknown;
  /**
   * Whether a sync failed, as opposed to a write. The file's contents are then unknown, so appending to it cannot
   * end the failure; only a snapshot can.
   */
  readonly isSync: boolean;
}

/**
 * The append-only log of writes. The changes from one iteration of the event loop are appended as one record, in
 * one write. Replies are held back until then.
 */
export class Journal implements CommitBarrier {
  isPending = false;
  failure: JournalFailure | undefined = undefined;
  /** The length of the file. */
  size = 0;
  readonly #records: RecordWriter;
  readonly #policy: FsyncPolicy;
  readonly #onFailure: (failure: JournalFailure) => void;
  #descriptor = -1;
  #waiters: CommitWaiter[] = [];
  /**
   * The bytes that a failed write has left over. Their changes have already been made in memory, so they must
   * reach the file before any others.
   */
  #unwritten: Buffer[] = [];
  #isUnsynced = false;
  #syncing: Promise<void> | undefined = undefined;

  constructor(stamp: Stamp, policy: FsyncPolicy, onFailure: (failure: JournalFailure) => void) {
    this.#records = new RecordWriter(stamp);
    this.#policy = policy;
    this.#onFailure = onFailure;
  }

  /** Returns the writer for the next operation, and schedules a commit for the end of this event-loop iteration. */
  next(): RecordWriter {
    if (!this.isPending) {
      this.isPending = true;
      setImmediate(() => this.commit());
    }
    return this.#records;
  }

  /** Throws if writes must be refused. Call it only between commands, because it may commit the current record. */
  checkWritable(): void {
    if (this.#records.length >= EARLY_COMMIT_BYTES) this.commit();
    if (this.failure === undefined) return;
    throw new SiderError(
      'DISK_FAILED',
      `writes are refused until the journal can be written: ${messageOf(this.failure.cause)}`,
    );
  }

  hold(waiter: CommitWaiter): void {
    this.#waiters.push(waiter);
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
    const waiters = this.#waiters;
    this.#waiters = [];
    for (const waiter of waiters) waiter.release(error);
  }

  /** Tries again after a failed write. */
  retry(): void {
    this.commit();
    if (this.failure?.isSync === false && this.#write()) this.failure = undefined;
  }

  /** Clears the failure. Call it once a snapshot holds everything that the old file may lack. */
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
   * Continues in another file. The old file is flushed first, so that a crash cannot leave a gap between the two.
   * If the journal has failed, its unwritten bytes are dropped, and the failure lasts until the caller has stored
   * a snapshot.
   */
  switchTo(path: string): void {
    const descriptor = fs.openSync(path, 'r+');
    this.#closeFile();
    this.#records.repeatOffsets();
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

  /** Returns false if the write or its sync failed. */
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

  #fail(failure: JournalFailure): void {
    const isNew = this.failure === undefined;
    if (!this.failure?.isSync) this.failure = failure;
    if (isNew) this.#onFailure(failure);
  }
}
