import {
  checkFileHeader,
  CorruptionError,
  FILE_HEADER_BYTES,
  type FileKind,
  hasValidBody,
  RECORD_HEADER_BYTES,
  recordSize,
} from './format.js';

/** Sider never writes a record this large, because it ends each one once it has reached a few MiB. */
const MAX_RECORD_BYTES = 2 ** 29;

/** Finds and verifies the records in the chunks of a file, which may come from a disk or a socket. */
export class RecordSplitter {
  /** The offset up to which the file has been verified. */
  offset = 0;
  /** How many bytes have been received beyond that offset. */
  pendingBytes = 0;
  readonly #kind: FileKind;
  readonly #name: string;
  #chunks: Buffer[] = [];
  #neededBytes = FILE_HEADER_BYTES;

  constructor(kind: FileKind, name: string) {
    this.#kind = kind;
    this.#name = name;
  }

  /**
   * Calls `onBody` for each complete record. It keeps the chunk, so the caller must not change it. If the file is
   * damaged, it throws a `StorageError` and leaves `offset` at the start of the damaged part.
   */
  push(chunk: Buffer, onBody: (body: Buffer) => void): void {
    this.#chunks.push(chunk);
    this.pendingBytes += chunk.length;
    if (this.pendingBytes < this.#neededBytes) return;
    let rest = this.#chunks.length === 1 ? chunk : Buffer.concat(this.#chunks);
    while (rest.length >= (this.#neededBytes = this.#sizeOfNext(rest))) {
      const part = rest.subarray(0, this.#neededBytes);
      if (this.offset === 0) checkFileHeader(part, this.#kind, this.#name);
      else if (hasValidBody(part)) onBody(part.subarray(RECORD_HEADER_BYTES));
      else throw this.corruption('a record does not match its checksum');
      this.offset += part.length;
      rest = rest.subarray(part.length);
    }
    this.#chunks = rest.length > 0 ? [rest] : [];
    this.pendingBytes = rest.length;
  }

  corruption(what: string): CorruptionError {
    return new CorruptionError(this.#name, this.offset, what);
  }

  #sizeOfNext(bytes: Buffer): number {
    if (this.offset === 0) return FILE_HEADER_BYTES;
    if (bytes.length < RECORD_HEADER_BYTES) return RECORD_HEADER_BYTES;
    const size = recordSize(bytes, 0);
    if (size === undefined) throw this.corruption("a record's header does not match its checksum");
    if (size > MAX_RECORD_BYTES) throw this.corruption(`a record claims ${size} bytes`);
    return size;
  }
}
