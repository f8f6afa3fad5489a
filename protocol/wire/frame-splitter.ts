import { SiderError } from '../errors.js';
import { copyBytes, int32At, NO_BYTES, NO_VIEW, uint16At, viewOf } from './bytes.js';
import { checksum } from './checksum.js';
import { FieldReader } from './field-reader.js';
import { HEADER_BYTES, LENGTH_AT, TYPE_AT, VERSION_AT } from './frame.js';

const MIN_PARTIAL_BYTES = 256;

/**
 * Finds the frames in a stream of chunks. A frame that lies within one chunk is read in place. A frame that
 * spans chunks is collected in a buffer, which grows with the bytes that have arrived, not with the length that
 * the header claims.
 */
export class FrameSplitter {
  /** The stream's protocol version. It is 0 until the first frame sets it. */
  version: number;
  /** The content type and content of the frame that `next` found. They are valid until `next` is called again. */
  type = 0;
  readonly content = new FieldReader();

  maxContentBytes: number;
  /** Called when the first frame sets the version, before the frame's length is checked. It may throw. */
  onVersion: ((version: number) => void) | undefined = undefined;

  #chunk = NO_BYTES;
  #at = 0;
  #partial = NO_BYTES;
  /** A view of `#chunk`. */
  #view = NO_VIEW;
  #partialBytes = 0;

  constructor(maxContentBytes: number, version = 0) {
    this.maxContentBytes = maxContentBytes;
    this.version = version;
  }

  /** The number of bytes that were pushed and are not part of any frame found so far. */
  get unreadBytes(): number {
    return this.#partialBytes + this.#chunk.length - this.#at;
  }

  /** The size of the buffers that the splitter keeps alive. */
  get bufferedBytes(): number {
    return this.#partial.length + this.#chunk.length;
  }

  /** Returns the first unread bytes, so that the caller can recognise a stream in another protocol. */
  peek(length: number): Buffer {
    const parts = [this.#partial.subarray(0, this.#partialBytes), this.#chunk.subarray(this.#at)];
    return Buffer.concat(parts, Math.min(length, this.unreadBytes));
  }

  /** Adds the next chunk. The caller may reuse its memory once `next` has returned false. */
  push(chunk: Buffer): void {
    const rest = this.#chunk.length - this.#at;
    this.#chunk = rest === 0 ? chunk : Buffer.concat([this.#chunk.subarray(this.#at), chunk]);
    this.#view = viewOf(this.#chunk);
    this.#at = 0;
  }

  /** Moves to the next frame. Returns false if it has not all arrived. Throws if the stream is malformed. */
  next(): boolean {
    if (this.#partialBytes === 0) {
      const start = this.#at;
      const available = this.#chunk.length - start;
      const size = this.#checkHeader(this.#chunk, start, available);
      if (size <= available) {
        this.#accept(this.#chunk, this.#view, start, start + size);
        this.#at = start + size;
        return true;
      }
    }
    return this.#assemble();
  }

  #assemble(): boolean {
    for (;;) {
      const size = this.#checkHeader(this.#partial, 0, this.#partialBytes);
      if (this.#partialBytes === size) {
        this.#accept(this.#partial, viewOf(this.#partial), 0, size);
        this.#partialBytes = 0;
        if (size > MIN_PARTIAL_BYTES) this.#partial = NO_BYTES;
        return true;
      }
      const count = Math.min(size - this.#partialBytes, this.#chunk.length - this.#at);
      if (count === 0) {
        this.#chunk = NO_BYTES;
        this.#view = NO_VIEW;
        this.#at = 0;
        this.content.reset(NO_BYTES, 0, 0);
        return false;
      }
      this.#appendPartial(count, size);
    }
  }

  #appendPartial(count: number, frameSize: number): void {
    const needed = this.#partialBytes + count;
    if (needed > this.#partial.length) {
      const grown = Buffer.allocUnsafeSlow(Math.max(MIN_PARTIAL_BYTES, Math.min(needed * 4, frameSize)));
      copyBytes(this.#partial, 0, this.#partialBytes, grown, 0);
      this.#partial = grown;
    }
    copyBytes(this.#chunk, this.#at, this.#at + count, this.#partial, this.#partialBytes);
    this.#at += count;
    this.#partialBytes = needed;
  }

  /** Checks as much of a header as has arrived, and returns the least size that the frame can have. */
  #checkHeader(bytes: Buffer, start: number, available: number): number {
    if (available < TYPE_AT) return HEADER_BYTES;
    const version = uint16At(bytes, start + VERSION_AT);
    if (version !== this.version || version === 0) this.#setVersion(version);
    if (available < HEADER_BYTES) return HEADER_BYTES;
    const length = int32At(bytes, start + LENGTH_AT) >>> 0;
    if (length > this.maxContentBytes) throw tooLong(length, this.maxContentBytes);
    return HEADER_BYTES + length;
  }

  #setVersion(version: number): void {
    if (this.version !== 0) {
      throw new SiderError(
        'BAD_VERSION',
        `a frame of version ${version} on a version ${this.version} connection`,
      );
    }
    if (version !== 1 && version !== 2) {
      throw new SiderError(
        'BAD_VERSION',
        `unknown protocol version ${version}; Sider speaks versions 1 and 2`,
      );
    }
    this.version = version;
    this.onVersion?.(version);
  }

  #accept(bytes: Buffer, view: DataView, start: number, end: number): void {
    const computed = checksum(view, start + VERSION_AT, end);
    const claimed = int32At(bytes, start);
    if (computed !== claimed) throw badChecksum(claimed, computed);
    this.type = uint16At(bytes, start + TYPE_AT);
    this.content.reset(bytes, start + HEADER_BYTES, end);
  }
}

function tooLong(length: number, limit: number): SiderError {
  return new SiderError('BAD_LENGTH', `content length ${length} is over the limit of ${limit} bytes`);
}

function badChecksum(claimed: number, computed: number): SiderError {
  const hex = (crc: number): string => `0x${(crc >>> 0).toString(16).padStart(8, '0')}`;
  return new SiderError(
    'BAD_CHECKSUM',
    `bad checksum: the header says ${hex(claimed)}, but the CRC-32 of the rest is ${hex(computed)}`,
  );
}
