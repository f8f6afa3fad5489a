import fs from 'node:fs';
import { badArgument, messageOf, SiderError } from '../../protocol/errors.js';
import type { Item } from '../../protocol/wire/items.js';
import { Alarm } from '../../runtime/alarm.js';
import type { Clock } from '../../runtime/clock.js';
import { EventLog } from '../engine/event-log.js';
import { type Actor, actorOf } from '../engine/event.js';
import { Overrides } from '../engine/overrides.js';
import type { Session } from '../engine/session.js';
import { NO_OFFSETS } from '../journal/clock-offsets.js';
import { FILE_MODE } from '../journal/directory.js';
import { Dump } from '../journal/dump.js';
import { StorageError } from '../journal/format.js';
import type { Persistence } from '../journal/persistence.js';
import { Replayer, type ReplayTarget } from '../journal/replayer.js';
import { Keyspace } from '../keyspace/keyspace.js';

const MAX_TRANSFERS = 2;
/** A transfer holds memory, so it is ended if its client makes no progress for this long. */
const STALLED_MS = 60_000;
/** The most bytes in one reply, unless a single chunk is larger. */
const REPLY_BYTES = 1024 * 1024;

const SPARE_SHARE = 1 / 16;
const DOES_NOT_FIT =
  'the backup does not fit beside what the server holds; raise --max-memory or the V8 heap, or stop the server and use restore --dir';

export interface BackupTarget extends ReplayTarget {
  readonly persistence: Persistence | undefined;
  /** Replaces the keyspace in use with the restored one. */
  swap(staged: ReplayTarget, actor: Actor | undefined): void;
}

/**
 * A restore in progress. The backup is replayed into a separate keyspace, so that nothing changes unless all of
 * it arrives intact.
 */
class Restore {
  readonly staging: ReplayTarget;
  readonly replayer: Replayer;
  readonly replaces: boolean;
  readonly path: string | undefined;
  #descriptor: number | undefined;

  constructor({ keyspace, persistence }: BackupTarget, replaces: boolean) {
    const { memory } = keyspace;
    this.staging = {
      keyspace: new Keyspace(),
      eventLog: new EventLog(),
      overrides: new Overrides(),
      nowMs: 0,
      lastToken: 0,
      offsets: NO_OFFSETS,
    };
    this.staging.keyspace.memory.setLimits({
      // The same entries may need slightly more memory when they are loaded into a new keyspace.
      maxBytes:
        memory.maxBytes * (1 + SPARE_SHARE) - memory.usedBytes + this.staging.keyspace.memory.usedBytes,
      maxHeapBytes: memory.maxHeapBytes * (1 + SPARE_SHARE) - memory.heapBytes,
    });
    this.replayer = new Replayer('snapshot', 'the backup', this.staging);
    this.replaces = replaces;
    this.path = persistence?.tempPath();
    this.#descriptor = this.path === undefined ? undefined : fs.openSync(this.path, 'w', FILE_MODE);
  }

  add(chunk: Buffer): void {
    try {
      this.replayer.push(chunk);
    } catch (error) {
      throw (error as SiderError).code === 'OUT_OF_MEMORY'
        ? new SiderError('OUT_OF_MEMORY', DOES_NOT_FIT)
        : error;
    }
    if (this.#descriptor !== undefined) fs.writeFileSync(this.#descriptor, chunk);
  }

  close(): void {
    if (this.#descriptor !== undefined) fs.closeSync(this.#descriptor);
    this.#descriptor = undefined;
    if (this.path !== undefined) fs.rm(this.path, { force: true }, () => {});
  }
}

class Backup {
  readonly dump: Dump;
  chunks: Buffer[] = [];

  constructor(target: BackupTarget) {
    this.dump = new Dump(target.keyspace, target);
  }

  close(): void {
    this.dump.close();
  }
}

/** The backups and restores in progress. A connection has at most one. */
export class Backups {
  readonly #target: BackupTarget;
  readonly #clock: Clock;
  readonly #transfers = new Map<Session, { transfer: Restore | Backup; alarm: Alarm }>();

  constructor(target: BackupTarget, clock: Clock) {
    this.#target = target;
    this.#clock = clock;
  }

  beginBackup(session: Session): void {
    this.#begin(session, () => new Backup(this.#target));
  }

  /**
   * Returns how many entries have been written, how many are expected, and the backup's next bytes. Returns
   * undefined once the backup is complete.
   */
  read(session: Session): Item[] | undefined {
    return this.#withTransfer(session, Backup, (backup) => {
      const { dump } = backup;
      const chunks = backup.chunks.length > 0 ? backup.chunks : dump.read();
      if (chunks === undefined) return void this.end(session);
      let [count, bytes] = [0, 0];
      while (count < chunks.length && (count === 0 || bytes + chunks[count]!.length <= REPLY_BYTES))
        bytes += chunks[count++]!.length;
      backup.chunks = chunks.slice(count);
      return [dump.entries, dump.expectedEntries, Buffer.concat(chunks.slice(0, count))];
    });
  }

  /** The heap that the restores in progress take. */
  get stagedHeapBytes(): number {
    let bytes = 0;
    for (const { transfer } of this.#transfers.values())
      if (transfer instanceof Restore) bytes += transfer.staging.keyspace.memory.heapBytes;
    return bytes;
  }

  beginRestore(session: Session, replaces: boolean): void {
    this.#checkReplaceable(replaces);
    this.#begin(session, () => new Restore(this.#target, replaces));
  }

  add(session: Session, chunk: Buffer): void {
    this.#withTransfer(session, Restore, (restore) => restore.add(Buffer.from(chunk)));
  }

  /** Resolves to the number of entries restored. */
  async finishRestore(session: Session): Promise<number> {
    const restore = this.#withTransfer(session, Restore, (it) => (it.replayer.finish(), it));
    const { persistence } = this.#target;
    const swap = (): void => this.#target.swap(restore.staging, actorOf(session));
    const { entries } = restore.staging.keyspace;
    this.#forget(session);
    try {
      this.#checkReplaceable(restore.replaces);
      if (persistence === undefined) swap();
      else
        await persistence.installSnapshot(
          restore.path!,
          () => this.#checkReplaceable(restore.replaces),
          swap,
        );
      return entries;
    } catch (error) {
      throw toSiderError(error);
    } finally {
      restore.close();
    }
  }

  end(session: Session): void {
    this.#transfers.get(session)?.transfer.close();
    this.#forget(session);
  }

  #forget(session: Session): void {
    this.#transfers.get(session)?.alarm.set(Infinity);
    this.#transfers.delete(session);
  }

  #checkReplaceable(replaces: boolean): void {
    const { keyspace, overrides, nowMs } = this.#target;
    if (replaces || (keyspace.scanner.isEmpty(nowMs) && overrides.all.length === 0)) return;
    throw new SiderError(
      'NOT_EMPTY',
      'the server holds entries or overrides, which a restore would remove; add --replace to allow that',
    );
  }

  #begin(session: Session, make: () => Restore | Backup): void {
    this.end(session);
    if (this.#transfers.size === MAX_TRANSFERS)
      throw new SiderError('TOO_MANY', `${MAX_TRANSFERS} backups or restores are under way`);
    const alarm = new Alarm(this.#clock, () => this.end(session));
    try {
      this.#transfers.set(session, { transfer: make(), alarm });
    } catch (error) {
      throw toSiderError(error);
    }
    alarm.set(this.#clock.now() + STALLED_MS);
  }

  #withTransfer<Kind, Result>(
    session: Session,
    kind: new (...args: never[]) => Kind,
    work: (transfer: Kind) => Result,
  ): Result {
    const { transfer, alarm } = this.#transfers.get(session) ?? {};
    if (!(transfer instanceof kind)) throw badArgument('no such transfer is under way on this connection');
    alarm!.set(this.#clock.now() + STALLED_MS);
    try {
      return work(transfer);
    } catch (error) {
      this.end(session);
      throw toSiderError(error);
    }
  }
}

export function toSiderError(error: unknown): SiderError {
  if (error instanceof SiderError) return error;
  return new SiderError(error instanceof StorageError ? 'BAD_ARGUMENT' : 'DISK_FAILED', messageOf(error));
}
