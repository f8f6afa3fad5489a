import { FrameWriter } from '../../protocol/wire/frame-writer.js';
import { type Address, addressFrom, type Request } from '../../protocol/wire/request.js';
import type { Override } from '../engine/override.js';
import type { EntryType } from '../keyspace/entry-type.js';
import type { Entry, Keyspace } from '../keyspace/keyspace.js';
import { packValue } from '../keyspace/packing.js';
import { type ClockOffsets, NO_OFFSETS, packOffsets } from './clock-offsets.js';
import { OP, RECORD_HEADER_BYTES, writeRecordHeader } from './format.js';

/** The server's time and its last fencing token, neither of which may be lower after a restart. */
export interface Stamp {
  readonly nowMs: number;
  readonly lastToken: number;
  readonly offsets: ClockOffsets;
}

/** Encodes operations into records. Each record starts with a stamp, so that it can be read by itself. */
export class RecordWriter {
  readonly #writer = new FrameWriter();
  readonly #stamp: Stamp;
  #stampedMs = 0;
  #stampedToken = 0;
  #stampedOffsets = NO_OFFSETS;
  readonly #offsetCopies: number;
  /** How many more records must hold the offsets, even if they do not change. */
  #copiesLeft = 0;

  /**
   * The stamp is read anew for each operation. New offsets go into `offsetCopies` records in a row, because the time of
   * all data would move if a repair dropped their only copy.
   */
  constructor(stamp: Stamp, offsetCopies = 2) {
    this.#stamp = stamp;
    this.#offsetCopies = offsetCopies;
  }

  get length(): number {
    return this.#writer.length;
  }

  /** Writes a stamp if the record is empty, or if any part of it has changed since the last one. */
  stamp(): void {
    const writer = this.#writer;
    const { nowMs, lastToken, offsets } = this.#stamp;
    const isFirst = writer.length === 0;
    if (isFirst) for (let at = 0; at < RECORD_HEADER_BYTES; at += 4) writer.uint32(0);
    else if (
      nowMs === this.#stampedMs &&
      lastToken === this.#stampedToken &&
      offsets === this.#stampedOffsets
    )
      return;
    writer.uint8(OP.stamp);
    writer.varint((this.#stampedMs = nowMs));
    writer.varint((this.#stampedToken = lastToken));
    if (offsets !== this.#stampedOffsets) this.#copiesLeft = this.#offsetCopies;
    else if (!isFirst || this.#copiesLeft === 0) return;
    this.#copiesLeft--;
    writer.uint8(OP.clock);
    packOffsets((this.#stampedOffsets = offsets), writer);
  }

  /** Writes the offsets again from the next record on, so that a new file does not depend on an older one for them. */
  repeatOffsets(): void {
    if (this.#stampedOffsets !== NO_OFFSETS) this.#copiesLeft = this.#offsetCopies;
  }

  command(request: Request): void {
    if (request.command.redis !== undefined) return this.#redisCommand(request);
    const writer = this.#begin(OP.command);
    const { type, fields } = request.command;
    writer.varint(type);
    writer.uint8(request.fieldCount);
    for (let slot = 0; slot < request.fieldCount; slot++) {
      const { kind } = fields[slot]!;
      if (kind === 'scope' || kind === 'key' || kind === 'value')
        this.#range(request.bytes, request.start(slot), request.end(slot));
      else if (kind === 'label') writer.latin1(request.label(slot));
      else writer.varint(request.number(slot));
    }
  }

  /**
   * Writes an entry. For a large value it returns the remaining parts, which the caller must write with `part`.
   * The parts never change, so the caller may do that later.
   */
  put(keyspace: Keyspace, entry: Entry): Iterator<Buffer> | void {
    const writer = this.#begin(OP.put);
    const { id } = keyspace.typeOf(entry);
    const deadlineMs = keyspace.deadlineOf(entry);
    keyspace.visitScopeAndKey(entry, this.#range);
    writer.uint8(id);
    writer.varint(deadlineMs === Infinity ? 0 : deadlineMs);
    const lengthAt = writer.length;
    writer.uint32(0);
    const parts = packValue(keyspace, entry, writer);
    writer.bytes.writeUInt32LE(writer.length - lengthAt - 4, lengthAt);
    return parts;
  }

  part(address: Address, part: Buffer): void {
    this.#begin(OP.part);
    this.#address(address);
    this.#writer.sized(4, part);
  }

  change(address: Address, type: EntryType, part: Buffer): void {
    this.#begin(OP.change);
    this.#address(address);
    this.#writer.uint8(type.id);
    this.#writer.sized(4, part);
  }

  delete(address: Address): void {
    this.#begin(OP.delete);
    this.#address(address);
  }

  event(id: number, packed: Buffer): void {
    this.#begin(OP.event).varint(id);
    this.#writer.sized(4, packed);
  }

  clearEvents(): void {
    this.#begin(OP.clearEvents);
  }

  override(override: Override): void {
    this.#begin(OP.override).sized(4, override.pack());
  }

  lift({ scope, key }: Override): void {
    this.#begin(OP.lift);
    this.#address(addressFrom(scope, key));
  }

  /** The last record of a snapshot holds only a stamp and this. */
  end(): void {
    this.#copiesLeft = 0;
    this.#begin(OP.end);
  }

  /** Ends the record and returns it. Its bytes are valid only until the next operation, unless `keep` is set. */
  take({ keep }: { keep: boolean }): Buffer {
    const record = this.#writer.take();
    if (keep) this.#writer.release();
    writeRecordHeader(record);
    return record;
  }

  #begin(op: number): FrameWriter {
    this.stamp();
    this.#writer.uint8(op);
    return this.#writer;
  }

  #redisCommand(request: Request): void {
    const writer = this.#begin(OP.words);
    writer.latin1(request.command.name);
    writer.varint(request.fieldCount);
    this.#range(request.scopeBytes, request.scopeStart, request.scopeEnd);
    for (let slot = 1; slot < request.fieldCount; slot++)
      this.#range(request.bytes, request.start(slot), request.end(slot));
  }

  #address({ scopeBytes, bytes, scopeStart, scopeEnd, keyStart, keyEnd }: Address): void {
    this.#range(scopeBytes, scopeStart, scopeEnd);
    this.#range(bytes, keyStart, keyEnd);
  }

  readonly #range = (bytes: Buffer, start: number, end: number): void => {
    this.#writer.varint(end - start);
    this.#writer.raw(bytes, start, end);
  };
}
