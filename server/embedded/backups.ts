import fs from 'node:fs';
import { badArgument, messageOf, SiderError } from '../../protocol/errors.js';
import type { Item } from '../../protocol/wire/items.js';
import { Alarm } from '../../runtime/alarm.js';
import type { Clock } from '../../runtime/clock.js';
import type { Session } from '../engine/session.js';
import { FILE_MODE } from '../journal/directory.js';
import { Dump } from '../journal/dump.js';
import { StorageError } from '../journal/format.js';
import { Player, type Stage } from '../journal/player.js';
import type { Store } from '../journal/store.js';
import { Keyspace } from '../keyspace/keyspace.js';

const MAX_TRANSFERS = 2;
/** A transfer holds memory, so one whose client does not go on for this long is ended. */
const STALLED_MS = 60_000;
/** The most that one reply takes, unless one value is larger. */
const REPLY_BYTES = 1024 * 1024;

const SPARE_SHARE = 1 / 16;
const NO_ROOM =
  'the backup does not fit beside what the server holds; raise --max-memory, or stop the server and use restore --dir';

export interface Host extends Stage {
  readonly store: Store | undefined;
  /** Puts a keyspace in the place of the one in use. */
  swap(staged: Stage): void;
}

/** A backup on its way in. It is played into a keyspace of its own, so that nothing changes unless it is whole. */
class Arrival {
  readonly stage: Stage;
  readonly player: Player;
  readonly replaces: boolean;
  readonly path: string | undefined;
  #descriptor: number | undefined;

  constructor({ keyspace, store }: Host, replaces: boolean) {
    const { room } = keyspace;
    this.stage = { keyspace: new Keyspace(), nowMs: 0, lastToken: 0 };
    this.stage.keyspace.room.limitTo({
      // The same entries may take a little more when they are laid out anew.
      maxBytes: room.maxBytes * (1 + SPARE_SHARE) - room.usedBytes + this.stage.keyspace.room.usedBytes,
      maxHeapBytes: room.maxHeapBytes - room.heapBytes,
    });
    this.player = new Player('snapshot', 'the backup', this.stage);
    this.replaces = replaces;
    this.path = store?.unfinishedPath();
    this.#descriptor = this.path === undefined ? undefined : fs.openSync(this.path, 'w', FILE_MODE);
  }

  add(chunk: Buffer): void {
    try {
      this.player.push(chunk);
    } catch (error) {
      throw (error as SiderError).code === 'OUT_OF_MEMORY' ? new SiderError('OUT_OF_MEMORY', NO_ROOM) : error;
    }
    if (this.#descriptor !== undefined) fs.writeFileSync(this.#descriptor, chunk);
  }

  close(): void {
    if (this.#descriptor !== undefined) fs.closeSync(this.#descriptor);
    this.#descriptor = undefined;
    if (this.path !== undefined) fs.rm(this.path, { force: true }, () => {});
  }
}

class Departure {
  readonly dump: Dump;
  pieces: Buffer[] = [];

  constructor(host: Host) {
    this.dump = new Dump(host.keyspace, host);
  }

  close(): void {
    this.dump.close();
  }
}

/** Backups that are being read or restored, at most one a connection. */
export class Backups {
  readonly #host: Host;
  readonly #clock: Clock;
  readonly #transfers = new Map<Session, { transfer: Arrival | Departure; alarm: Alarm }>();

  constructor(host: Host, clock: Clock) {
    this.#host = host;
    this.#clock = clock;
  }

  beginBackup(session: Session): void {
    this.#begin(session, () => new Departure(this.#host));
  }

  /** Gives the entries so far, those expected and the next bytes, or nothing after the last. */
  read(session: Session): Item[] | undefined {
    return this.#step(session, Departure, (departure) => {
      const { dump } = departure;
      const pieces = departure.pieces.length > 0 ? departure.pieces : dump.read();
      if (pieces === undefined) return void this.end(session);
      let [count, bytes] = [0, 0];
      while (count < pieces.length && (count === 0 || bytes + pieces[count]!.length <= REPLY_BYTES))
        bytes += pieces[count++]!.length;
      departure.pieces = pieces.slice(count);
      return [dump.entries, dump.expectedEntries, Buffer.concat(pieces.slice(0, count))];
    });
  }

  beginRestore(session: Session, replaces: boolean): void {
    this.#checkReplaceable(replaces);
    this.#begin(session, () => new Arrival(this.#host, replaces));
  }

  add(session: Session, chunk: Buffer): void {
    this.#step(session, Arrival, (arrival) => arrival.add(Buffer.from(chunk)));
  }

  /** Gives the number of entries. */
  async finishRestore(session: Session): Promise<number> {
    const arrival = this.#step(session, Arrival, (it) => (it.player.finish(), it));
    const { store } = this.#host;
    const swap = (): void => this.#host.swap(arrival.stage);
    const { entries } = arrival.stage.keyspace;
    this.#forget(session);
    try {
      this.#checkReplaceable(arrival.replaces);
      if (store === undefined) swap();
      else await store.adopt(arrival.path!, () => this.#checkReplaceable(arrival.replaces), swap);
      return entries;
    } catch (error) {
      throw asReply(error);
    } finally {
      arrival.close();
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
    const { keyspace, nowMs } = this.#host;
    if (replaces || keyspace.listing.isEmpty(nowMs)) return;
    throw new SiderError(
      'NOT_EMPTY',
      'the server holds entries, which a restore would remove; add --replace to allow that',
    );
  }

  #begin(session: Session, make: () => Arrival | Departure): void {
    this.end(session);
    if (this.#transfers.size === MAX_TRANSFERS)
      throw new SiderError('TOO_MANY', `${MAX_TRANSFERS} backups or restores are under way`);
    const alarm = new Alarm(this.#clock, () => this.end(session));
    try {
      this.#transfers.set(session, { transfer: make(), alarm });
    } catch (error) {
      throw asReply(error);
    }
    alarm.set(this.#clock.now() + STALLED_MS);
  }

  #step<Kind, Result>(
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
      throw asReply(error);
    }
  }
}

export function asReply(error: unknown): SiderError {
  if (error instanceof SiderError) return error;
  return new SiderError(error instanceof StorageError ? 'BAD_ARGUMENT' : 'DISK_FAILED', messageOf(error));
}
