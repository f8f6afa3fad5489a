// A job queue is stored as parts. A snapshot has a part for each page, and the journal one for each change.
//
//   part:  | row | row | ... | u16 0 | header |
//   row:   | u16 key length | u32 value length, or 2^32 - 1 if the row is deleted | key | value |
import { QueueState } from '../../protocol/rules/jobs/queue-state.js';
import { QueueHeader } from '../../protocol/rules/jobs/queue-header.js';
import { recount } from '../../protocol/rules/jobs/recount.js';
import type { Row, SortedRows } from '../../protocol/rules/sorted-rows.js';
import type { FieldReader } from '../../protocol/wire/field-reader.js';
import { FrameWriter } from '../../protocol/wire/frame-writer.js';
import type { StoredInParts } from './parts.js';
import { SortedMap } from './sorted-map.js';

const DELETED = 2 ** 32 - 1;
/** The heap that a queue's objects take, apart from its pages and its list of priorities. */
const TABLE_HEAP_BYTES = 900;
const PRIORITY_HEAP_BYTES = 16;

/** The rows that the running command has changed. One command runs at a time, so all queues share this. */
const changes = new FrameWriter();

/** Reads a part's rows, and then its header into `header`. The value of a deleted row is undefined. */
export function readPart(
  reader: FieldReader,
  header: QueueHeader,
  visit: (key: Buffer, value: Buffer | undefined) => void,
): void {
  const next = (name: string, length: number): Buffer =>
    reader.bytes.subarray(reader.skip(name, length), reader.at);
  for (let keyBytes; (keyBytes = reader.uint16('key length')) > 0;) {
    const valueBytes = reader.uint32('value length');
    visit(next('key', keyBytes), valueBytes === DELETED ? undefined : next('value', valueBytes));
  }
  header.unpack(reader);
}

/** Ends a part whose rows, if it has any, are in the writer, and returns it. */
export function endPart(writer: FrameWriter, header: QueueHeader): Buffer {
  writer.uint16(0);
  header.pack(writer);
  return writer.take();
}

/** The value of a job queue's entry. It holds the queue's rows, and notes each change to them. */
export class JobTable implements SortedRows, StoredInParts {
  readonly header = new QueueHeader();
  readonly queue = new QueueState(this.header, this);
  readonly #map = new SortedMap();
  /** A node replaces this with rows that it fetches from Redis. */
  rows: SortedRows = this.#map;
  #hasLoadedRows = false;

  get heapBytes(): number {
    return TABLE_HEAP_BYTES + PRIORITY_HEAP_BYTES * this.header.priorities.length + this.#map.heapBytes;
  }

  get memoryBytes(): number {
    return this.heapBytes - this.#map.heapBytes + this.#map.memoryBytes;
  }

  get hasChangedRows(): boolean {
    return changes.length > 0;
  }

  get(key: Buffer): Buffer | undefined {
    return this.rows.get(key);
  }

  range(from: Buffer, to: Buffer, limit: number): Row[] {
    return this.rows.range(from, to, limit);
  }

  count(from: Buffer, to: Buffer): number {
    return this.rows.count(from, to);
  }

  set(key: Buffer, value: Buffer): void {
    this.rows.set(key, value);
    noteChange(key, value.length);
    changes.raw(value, 0, value.length);
  }

  delete(key: Buffer): void {
    this.rows.delete(key);
    noteChange(key, DELETED);
  }

  /** Returns a part with the changes since the last call. It is valid until the next change. */
  takeChanges(): Buffer {
    return endPart(changes, this.header);
  }

  parts(): Iterable<Buffer> {
    return withHeader(endPart(new FrameWriter(), this.header), this.#map.snapshot());
  }

  addPart(reader: FieldReader): void {
    readPart(reader, this.header, (key, value) => {
      this.#hasLoadedRows = true;
      if (value === undefined) this.#map.delete(key);
      else this.#map.set(key, value);
    });
  }

  /** A repair of the journal may have dropped some changes, so the header is checked before the first use. */
  recountIfLoaded(): void {
    if (this.#hasLoadedRows) recount(this.header, this.#map);
    this.#hasLoadedRows = false;
  }
}

function noteChange(key: Buffer, valueLength: number): void {
  changes.uint16(key.length);
  changes.uint32(valueLength);
  changes.raw(key, 0, key.length);
}

function* withHeader(header: Buffer, pages: Iterable<Buffer>): Generator<Buffer> {
  yield header;
  for (const rows of pages) yield Buffer.concat([rows, header]);
}
