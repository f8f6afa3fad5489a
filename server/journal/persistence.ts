import { randomBytes } from 'node:crypto';
import fs from 'node:fs';
import { join } from 'node:path';
import { messageOf } from '../../protocol/errors.js';
import type { Clock, Timer } from '../../runtime/clock.js';
import { nextTurn } from '../../runtime/real-timers.js';
import type { Log } from '../log.js';
import { lockDirectory } from './directory-lock.js';
import { chunksOf, Directory } from './directory.js';
import { Dump } from './dump.js';
import { CorruptionError, FILE_HEADER_BYTES, fileHeader, StorageError } from './format.js';
import { type FsyncPolicy, Journal } from './journal.js';
import { MissingFileError, readFile, type TornTail } from './recovery.js';
import type { ReplayTarget } from './replayer.js';

const TICK_MS = 1000;
/** How long to wait after a snapshot has failed. The wait is short if writes are refused until one succeeds. */
const RETRY_MS = { refusing: 1000, serving: 60_000 };
/** A snapshot is flushed as it is written, so that the journal's own flushes never wait behind much of it. */
const SYNC_EVERY_BYTES = 8 * 1024 * 1024;

export interface PersistenceSettings {
  readonly dir: string;
  readonly fsync: FsyncPolicy;
  readonly snapshotAfter: number;
}

/** Turns a file-system error, or a damaged or missing file, into a one-line error that says what to do. */
export function toStorageError(error: unknown, dir: string): unknown {
  if (error instanceof CorruptionError || error instanceof MissingFileError) {
    return new StorageError(`${error.message}; nothing was changed; see "sider check --dir ${dir}"`, {
      cause: error,
    });
  }
  if ((error as NodeJS.ErrnoException).syscall === undefined) return error;
  return new StorageError(`cannot use ${dir}: ${messageOf(error)}; choose another with --dir`, {
    cause: error,
  });
}

/** An open data directory: its journal, and the snapshots that keep the journal short. */
export class Persistence {
  readonly journal: Journal;
  readonly #directory: Directory;
  readonly #settings: PersistenceSettings;
  readonly #target: ReplayTarget;
  readonly #clock: Clock;
  readonly #log: Log;
  #unlock: (() => Promise<void>) | undefined = undefined;
  #generation = 1;
  #snapshotBytes = 0;
  /** The total size of the journals since the last snapshot, except for the one being written. */
  #earlierBytes = 0;
  #tick: Timer | undefined = undefined;
  #retryAtMs = 0;
  /** Snapshots and restores each start a generation, so they run one at a time. */
  #lastTask: Promise<unknown> = Promise.resolve();
  #snapshotting: Promise<void> | undefined = undefined;
  #isClosing = false;

  constructor(settings: PersistenceSettings, target: ReplayTarget, clock: Clock, log: Log) {
    this.#directory = new Directory(settings.dir);
    this.#settings = settings;
    this.#target = target;
    this.#clock = clock;
    this.#log = log;
    this.journal = new Journal(target, settings.fsync, ({ cause }) =>
      log.error('the journal cannot be written; refusing writes', { cause: messageOf(cause) }),
    );
  }

  /** Locks the directory and replays its files into the target. Resolves to false if the directory is new. */
  async open(): Promise<boolean> {
    const { dir } = this.#settings;
    try {
      fs.mkdirSync(dir, { recursive: true, mode: 0o700 });
      this.#unlock = await lockDirectory(dir);
      const hadData = await this.#load();
      if (!hadData) await this.#directory.createJournal(1);
      else await this.#upgradeJournal();
      this.journal.switchTo(this.#directory.file('journal', this.#generation).path);
      this.#directory.removeTempFiles();
      await this.#directory.removeBefore(this.#directory.requiredFiles()[0]!.generation);
      this.#tick = this.#clock.after(TICK_MS, () => this.#onTick());
      return hadData;
    } catch (error) {
      await this.#unlock?.();
      throw toStorageError(error, dir);
    }
  }

  /** Starts a snapshot, unless one is already in progress. Resolves when it has replaced the journal. */
  snapshot(): Promise<void> {
    if (this.#snapshotting === undefined) {
      this.#snapshotting = this.#enqueue(() => this.#takeSnapshot()).finally(
        () => (this.#snapshotting = undefined),
      );
      // A failure is logged, so callers need not await the promise.
      this.#snapshotting.catch(() => {});
    }
    return this.#snapshotting;
  }

  /** Returns a path at which to save an incoming backup, for `installSnapshot`. */
  tempPath(): string {
    return join(this.#settings.dir, `restore-${randomBytes(4).toString('hex')}.tmp`);
  }

  /**
   * Replaces all the stored data with a snapshot file. Just before the switch it calls `check`, which may throw
   * to refuse. Just after, it calls `swap`, which must replace the data in memory.
   */
  installSnapshot(path: string, check: () => void, swap: () => void): Promise<void> {
    return this.#enqueue(async () => {
      const handle = await fs.promises.open(path, 'r+');
      await handle.datasync().finally(() => handle.close());
      const generation = this.#generation + 1;
      const next = await this.#directory.createJournal(generation);
      this.journal.commit();
      this.journal.checkWritable();
      check();
      this.#startGeneration(next.path);
      fs.renameSync(path, this.#directory.file('snapshot', generation).path);
      swap();
      await this.#directory.sync();
      await this.#removeOldFiles(generation);
    });
  }

  async close(): Promise<void> {
    this.#isClosing = true;
    this.#tick?.cancel();
    await this.#lastTask;
    this.journal.next().stamp();
    await this.journal.close();
    await this.#unlock?.();
  }

  async #load(): Promise<boolean> {
    const files = this.#directory.requiredFiles();
    const tails: (TornTail | undefined)[] = [];
    for (const file of files) tails.push(await readFile(file, files, this.#target));
    for (const [index, { kind, generation, path }] of files.entries()) {
      const tail = tails[index];
      if (tail !== undefined) {
        this.#log.warn('cutting a torn tail, which was never acknowledged as written', {
          file: path,
          ...tail,
        });
        if (tail.offset === 0) fs.writeFileSync(path, fileHeader(kind), { flush: true });
        else truncate(path, tail.offset);
      }
      const { size } = fs.statSync(path);
      if (kind === 'snapshot') this.#snapshotBytes = size;
      else if (index < files.length - 1) this.#earlierBytes += size;
      this.#generation = generation;
    }
    return files.length > 0;
  }

  /** A journal of an older format is never appended to, since an older server would misread it instead of refusing it. */
  async #upgradeJournal(): Promise<void> {
    const { path } = this.#directory.file('journal', this.#generation);
    const [start] = chunksOf(path);
    if (start!.subarray(0, FILE_HEADER_BYTES).equals(fileHeader('journal'))) return;
    this.#earlierBytes += fs.statSync(path).size;
    await this.#directory.createJournal(++this.#generation);
  }

  #onTick(): void {
    const { journal } = this;
    this.#tick = this.#clock.after(TICK_MS, () => this.#onTick());
    if (journal.failure !== undefined) {
      journal.retry();
      if (journal.failure === undefined) this.#log.info('the journal can be written again');
    }
    if (this.#settings.fsync === 'everysec') void journal.sync();
    const isLong =
      this.#earlierBytes + journal.size >= Math.max(this.#settings.snapshotAfter, this.#snapshotBytes);
    const isDue = journal.failure === undefined ? isLong : journal.failure.isSync;
    if (isDue && this.#clock.now() >= this.#retryAtMs) void this.snapshot();
  }

  #enqueue(task: () => Promise<void>): Promise<void> {
    const done = this.#lastTask.then(task);
    this.#lastTask = done.catch(() => {});
    return done;
  }

  async #takeSnapshot(): Promise<void> {
    const { journal } = this;
    const startMs = this.#clock.now();
    let dump: Dump | undefined;
    try {
      this.#checkOpen();
      this.#checkWritable();
      // While the disk keeps failing, every attempt reuses one new journal, instead of creating another.
      if (journal.failure === undefined || journal.size > FILE_HEADER_BYTES || this.#generation === 1) {
        const next = await this.#directory.createJournal(this.#generation + 1);
        await journal.sync();
        this.#checkWritable();
        this.#startGeneration(next.path);
      } else {
        journal.switchTo(this.#directory.file('journal', this.#generation).path);
      }
      const { failure } = journal;
      dump = new Dump(this.#target.keyspace, this.#target);
      await this.#directory.write(this.#directory.file('snapshot', this.#generation).path, (handle) =>
        this.#writeDump(dump!, handle),
      );
      if (failure !== undefined) journal.resume();
      await this.#removeOldFiles(this.#generation);
      this.#log.info('snapshot written', {
        entries: dump.entries,
        bytes: this.#snapshotBytes,
        ms: this.#clock.now() - startMs,
      });
    } catch (error) {
      this.#retryAtMs = this.#clock.now() + RETRY_MS[journal.failure === undefined ? 'serving' : 'refusing'];
      if (!this.#isClosing) this.#log.error('a snapshot failed', { cause: messageOf(error) });
      throw error;
    } finally {
      dump?.close();
    }
  }

  async #writeDump(dump: Dump, handle: fs.promises.FileHandle): Promise<void> {
    let unsyncedBytes = 0;
    for (let chunks = dump.read(); chunks !== undefined; chunks = dump.read()) {
      this.#checkOpen();
      if (chunks.length === 0) await nextTurn();
      for (const chunk of chunks) {
        await handle.writeFile(chunk);
        unsyncedBytes += chunk.length;
      }
      if (unsyncedBytes < SYNC_EVERY_BYTES) continue;
      unsyncedBytes = 0;
      await handle.datasync();
    }
  }

  #startGeneration(journalPath: string): void {
    const { size } = this.journal;
    this.journal.switchTo(journalPath);
    this.#earlierBytes += size;
    this.#generation++;
  }

  async #removeOldFiles(generation: number): Promise<void> {
    this.#snapshotBytes = fs.statSync(this.#directory.file('snapshot', generation).path).size;
    this.#earlierBytes = 0;
    await this.#directory.removeBefore(generation);
  }

  /**
   * Throws if the journal still has unwritten bytes. Switching files would drop them, and then only a complete
   * snapshot could end the failure.
   */
  #checkWritable(): void {
    this.journal.retry();
    if (this.journal.failure?.isSync === false) this.journal.checkWritable();
  }

  #checkOpen(): void {
    if (this.#isClosing) throw new Error('the server is stopping');
  }
}

function truncate(path: string, length: number): void {
  const descriptor = fs.openSync(path, 'r+');
  try {
    fs.ftruncateSync(descriptor, length);
    fs.fdatasyncSync(descriptor);
  } finally {
    fs.closeSync(descriptor);
  }
}
