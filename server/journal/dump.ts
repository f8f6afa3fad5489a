import { SiderError } from '../../protocol/errors.js';
import type { Address } from '../../protocol/wire/request.js';
import { MAX_VALUE_BYTES } from '../../protocol/wire/size-bounds.js';
import type { Capture } from '../keyspace/capture.js';
import type { Entry, Keyspace } from '../keyspace/keyspace.js';
import { fileHeader } from './format.js';
import { Recorder, type Stamp } from './recorder.js';

/** A few milliseconds of work. */
const RECORD_BYTES = 96 * 1024;
const SLOTS_PER_READ = 50_000;
/** Entries that were about to change, and that the reader has yet to take: a quarter of the memory limit, up to this. */
const MAX_UNREAD_BYTES = 2 * MAX_VALUE_BYTES;
const MIN_UNREAD_BYTES = 64 * 1024 * 1024;

/** A snapshot of the keyspace as it is at this moment, read out in pieces while writes go on. */
export class Dump {
  /** Entries written so far, and about how many there will be. */
  entries = 0;
  readonly expectedEntries: number;
  readonly #keyspace: Keyspace;
  readonly #capture: Capture;
  readonly #recorder: Recorder;
  readonly #maxUnreadBytes: number;
  #unread = [fileHeader('snapshot')];
  #unreadBytes = this.#unread[0]!.length;
  /** The large values that are still to be written. */
  #large: { address: Address; parts: Iterator<Buffer>; next: Buffer }[] = [];
  #state: 'reading' | 'ended' | 'dropped' = 'reading';

  constructor(keyspace: Keyspace, { nowMs, lastToken }: Stamp) {
    this.expectedEntries = keyspace.entries;
    this.#keyspace = keyspace;
    this.#recorder = new Recorder({ nowMs, lastToken });
    this.#maxUnreadBytes = Math.min(Math.max(keyspace.room.maxBytes / 4, MIN_UNREAD_BYTES), MAX_UNREAD_BYTES);
    this.#capture = keyspace.capture(nowMs, (entry) => this.#add(entry));
  }

  /** The next pieces of the file, which may be none for now. Gives nothing after the last. */
  read(): Buffer[] | undefined {
    if (this.#state === 'dropped') {
      throw new SiderError(
        'OUT_OF_MEMORY',
        'the snapshot was given up: entries changed faster than it was taken',
      );
    }
    for (
      let slots = 0;
      slots < SLOTS_PER_READ && this.#state === 'reading' && this.#unread.length === 0;
      slots++
    ) {
      if (this.#large.length > 0) this.#addPart();
      else if (!this.#capture.step()) this.#end();
    }
    const pieces = this.#unread;
    this.#unread = [];
    this.#unreadBytes = 0;
    return pieces.length === 0 && this.#state === 'ended' ? undefined : pieces;
  }

  close(): void {
    this.#keyspace.endCapture(this.#capture);
  }

  #add(entry: Entry): void {
    if (this.#unreadBytes > this.#maxUnreadBytes) {
      this.#state = 'dropped';
      this.#unread = this.#large = [];
      return this.close();
    }
    const parts = this.#recorder.put(this.#keyspace, entry);
    const next = parts?.next().value as Buffer | undefined;
    if (next !== undefined)
      this.#large.push({ address: this.#keyspace.addressOf(entry), parts: parts!, next });
    this.entries++;
    this.#cutAt(RECORD_BYTES);
  }

  #addPart(): void {
    const large = this.#large.at(-1)!;
    this.#recorder.part(large.address, large.next);
    const next = large.parts.next();
    if (next.done) this.#large.pop();
    else large.next = next.value;
    this.#cutAt(RECORD_BYTES);
  }

  #end(): void {
    this.#cutAt(1);
    this.#recorder.end();
    this.#cutAt(1);
    this.#state = 'ended';
    this.close();
  }

  #cutAt(bytes: number): void {
    if (this.#recorder.length < bytes) return;
    this.#unreadBytes += this.#recorder.length;
    this.#unread.push(this.#recorder.take({ keep: true }));
  }
}
