import { SiderError } from '../../protocol/errors.js';
import type { Address } from '../../protocol/wire/request.js';
import { MAX_VALUE_BYTES } from '../../protocol/wire/size-bounds.js';
import { performanceNow } from '../../runtime/real-timers.js';
import type { EventLog, LoggedEvent } from '../engine/event-log.js';
import type { Override } from '../engine/override.js';
import type { Overrides } from '../engine/overrides.js';
import type { Entry, Keyspace } from '../keyspace/keyspace.js';
import type { SnapshotCursor } from '../keyspace/snapshot-cursor.js';
import { fileHeader } from './format.js';
import { RecordWriter, type Stamp } from './record-writer.js';

/** A record of this size takes a few milliseconds to build. */
const RECORD_BYTES = 96 * 1024;
/**
 * A read ends after this long, with or without a record. Counting slots would not do: while V8 marks the heap, each
 * allocation pays for some of that, and the same work takes many times longer.
 */
const READ_MS = 3;
const SLOTS_PER_CHECK = 64;
/**
 * An entry is copied out just before it changes, and is buffered until it is read. That buffer may take a quarter
 * of the memory limit, kept within these two bounds. If it grows larger, the snapshot is abandoned.
 */
const MAX_UNREAD_BYTES = 2 * MAX_VALUE_BYTES;
const MIN_UNREAD_BYTES = 64 * 1024 * 1024;

/** What a snapshot holds besides the entries. */
export interface DumpSource extends Stamp {
  readonly eventLog: EventLog;
  readonly overrides: Overrides;
}

/** A snapshot of the keyspace as it is at this moment, read out in pieces while writes go on. */
export class Dump {
  /** How many entries have been written so far. `expectedEntries` estimates the total. */
  entries = 0;
  readonly expectedEntries: number;
  readonly #keyspace: Keyspace;
  readonly #cursor: SnapshotCursor;
  readonly #records: RecordWriter;
  readonly #maxUnreadBytes: number;
  #unread = [fileHeader('snapshot')];
  #unreadBytes = this.#unread[0]!.length;
  /** Those that are still to be written, from the end. Neither kind ever changes. */
  readonly #events: LoggedEvent[];
  readonly #overrides: Override[];
  /** The large values that are still to be written. */
  #large: { address: Address; parts: Iterator<Buffer>; next: Buffer }[] = [];
  #state: 'reading' | 'ended' | 'dropped' = 'reading';

  constructor(keyspace: Keyspace, { nowMs, lastToken, offsets, eventLog, overrides }: DumpSource) {
    this.#events = [...eventLog.after(0, 'newest first')];
    this.#overrides = overrides.all;
    this.expectedEntries = keyspace.entries;
    this.#keyspace = keyspace;
    this.#records = new RecordWriter({ nowMs, lastToken, offsets }, Infinity);
    // The offsets go into the first record even if there is no entry, because the last one has no place for them.
    this.#records.stamp();
    this.#maxUnreadBytes = Math.min(
      Math.max(keyspace.memory.maxBytes / 4, MIN_UNREAD_BYTES),
      MAX_UNREAD_BYTES,
    );
    this.#cursor = keyspace.beginSnapshot(nowMs, (entry) => this.#add(entry));
  }

  /** Returns the next chunks of the file, which may be an empty list. Returns undefined once the file is complete. */
  read(now: () => number = performanceNow): Buffer[] | undefined {
    if (this.#state === 'dropped') {
      throw new SiderError(
        'OUT_OF_MEMORY',
        'the snapshot was given up: entries changed faster than it was taken',
      );
    }
    const endMs = now() + READ_MS;
    for (let slots = 1; this.#state === 'reading' && this.#unread.length === 0; slots++) {
      if (slots % SLOTS_PER_CHECK === 0 && now() >= endMs) break;
      if (this.#large.length > 0) this.#addPart();
      else if (!this.#addEventOrOverride() && !this.#cursor.step()) this.#end();
    }
    const chunks = this.#unread;
    this.#unread = [];
    this.#unreadBytes = 0;
    return chunks.length === 0 && this.#state === 'ended' ? undefined : chunks;
  }

  close(): void {
    this.#keyspace.endSnapshot(this.#cursor);
  }

  #add(entry: Entry): void {
    if (this.#unreadBytes > this.#maxUnreadBytes) {
      this.#state = 'dropped';
      this.#unread = this.#large = [];
      return this.close();
    }
    const parts = this.#records.put(this.#keyspace, entry);
    const next = parts?.next().value as Buffer | undefined;
    if (next !== undefined) {
      const { length } = this.#large;
      this.#large.push({ address: this.#keyspace.addressOf(entry), parts: parts!, next });
      // A value that waits to be written keeps its objects on the heap, so only a large one does.
      if (this.#keyspace.objectIn(entry)!.memoryBytes < RECORD_BYTES)
        while (this.#large.length > length) this.#addPart();
    }
    this.entries++;
    this.#endRecordPast(RECORD_BYTES);
  }

  /** Returns false if none is left. */
  #addEventOrOverride(): boolean {
    if (this.#events.length > 0) this.#records.event(...this.#events.pop()!);
    else if (this.#overrides.length > 0) this.#records.override(this.#overrides.pop()!);
    else return false;
    this.#endRecordPast(RECORD_BYTES);
    return true;
  }

  #addPart(): void {
    const large = this.#large.at(-1)!;
    this.#records.part(large.address, large.next);
    const next = large.parts.next();
    if (next.done) this.#large.pop();
    else large.next = next.value;
    this.#endRecordPast(RECORD_BYTES);
  }

  #end(): void {
    this.#endRecordPast(1);
    this.#records.end();
    this.#endRecordPast(1);
    this.#state = 'ended';
    this.close();
  }

  #endRecordPast(bytes: number): void {
    if (this.#records.length < bytes) return;
    this.#unreadBytes += this.#records.length;
    this.#unread.push(this.#records.take({ keep: true }));
  }
}
