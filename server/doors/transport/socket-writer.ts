import type { Socket } from 'node:net';
import { TLSSocket } from 'node:tls';
import { FrameWriter } from '../../../protocol/wire/frame-writer.js';
import { runInBackground } from './background.js';
import { SharedBytes, type SharedMemory } from './shared-bytes.js';

/**
 * TLS keeps an encrypted copy of what a socket is given, so it is given an eighth of what waits, within these bounds.
 * A message to many subscribers is then never copied whole for each.
 */
const [MIN_TLS_BYTES, MAX_TLS_BYTES] = [32 * 1024, 1024 * 1024];
const WRITE_CHUNKS = 256;
/** Smaller writes that have to wait are joined into chunks of about this size. */
const JOINED_BYTES = 32 * 1024;
/** What a waiting chunk takes on the V8 heap. */
export const CHUNK_HEAP_BYTES = 300;

type Chunk = Buffer | SharedBytes;

const bytesOf = (chunk: Chunk): Buffer => (chunk instanceof SharedBytes ? chunk.bytes : chunk);

/**
 * Gives a socket one write at a time, and keeps the rest in order. The socket's own queue would keep several objects
 * on the heap for each small message, and a copy of each large one for each connection.
 */
export class SocketWriter {
  /** The bytes that the kernel has not taken yet, and the part of them that other connections share. */
  length = 0;
  sharedBytes = 0;
  readonly #socket: Socket;
  readonly #memory: SharedMemory;
  readonly #onProgress: () => void;
  readonly #isTls: boolean;
  #chunks: Chunk[] = [];
  /** Small writes that come after all of `#chunks`. */
  #joined: FrameWriter | undefined = undefined;
  /** The socket has been given this many whole chunks, and this many bytes of the next. */
  #given = 0;
  #offset = 0;
  #isWriting = false;
  #isScheduled = false;

  /** `onProgress` is called when bytes that had to wait have been sent, and never from within a method. */
  constructor(socket: Socket, memory: SharedMemory, onProgress: () => void) {
    this.#socket = socket;
    this.#memory = memory;
    this.#onProgress = onProgress;
    this.#isTls = socket instanceof TLSSocket;
  }

  get heapBytes(): number {
    return CHUNK_HEAP_BYTES * this.#chunks.length;
  }

  /** Sends the bytes now if it can. Returns true if it keeps them, in which case the caller must not reuse them. */
  write(bytes: Buffer): boolean {
    if (!this.#socket.writable) return false;
    if (this.length > 0 || (this.#isTls && bytes.length > MAX_TLS_BYTES)) {
      const isKept = this.add(bytes);
      this.send();
      return isKept;
    }
    this.#socket.write(bytes, this.#onWritten);
    if (this.#socket.writableLength === 0) return false;
    this.#isWriting = true;
    this.#given = this.#chunks.push(bytes);
    this.length = bytes.length;
    return true;
  }

  /** Like `write`, but sends nothing yet. */
  add(bytes: Buffer): boolean {
    if (bytes.length === 0) return false;
    this.length += bytes.length;
    if (bytes.length >= JOINED_BYTES) {
      this.#endJoined();
      this.#chunks.push(bytes);
      return true;
    }
    (this.#joined ??= new FrameWriter()).raw(bytes, 0, bytes.length);
    if (this.#joined.length >= JOINED_BYTES) this.#endJoined();
    return false;
  }

  /** Takes over the caller's hold on the bytes. */
  addShared(shared: SharedBytes): void {
    this.#endJoined();
    this.#chunks.push(shared);
    this.length += shared.bytes.length;
    this.sharedBytes += shared.bytes.length;
  }

  /** Makes one write if the socket is idle. The rest follows as the client reads. */
  send(): void {
    if (this.#isWriting || this.length === 0 || !this.#socket.writable) return;
    const tlsBytes = Math.min(Math.max(Math.floor(this.length / 8), MIN_TLS_BYTES), MAX_TLS_BYTES);
    this.#give(this.#isTls ? tlsBytes : Infinity, WRITE_CHUNKS);
    if (!this.#isWriting) this.sendLater();
  }

  sendLater(): void {
    if (this.#isScheduled) return;
    this.#isScheduled = true;
    runInBackground(() => {
      this.#isScheduled = false;
      this.send();
      this.#onProgress();
    });
  }

  /** Gives the socket all that is left, so that it can be ended. */
  sendAll(): void {
    if (this.length > 0 && this.#socket.writable) this.#give(Infinity, Infinity);
  }

  /** Drops what is left, once the socket has been destroyed. */
  discard(): void {
    this.#endJoined();
    this.#given = this.#chunks.length;
    this.#dropGiven();
  }

  readonly #onWritten = (): void => {
    if (!this.#isWriting || this.#socket.writableLength > 0) return;
    this.#dropGiven();
    this.send();
    this.#onProgress();
  };

  #give(maxBytes: number, maxChunks: number): void {
    const socket = this.#socket;
    if (this.#chunks.length - this.#given < maxChunks) this.#endJoined();
    const last = Math.min(this.#chunks.length, this.#given + maxChunks);
    socket.cork();
    for (let left = maxBytes; left > 0 && this.#given < last;) {
      const bytes = bytesOf(this.#chunks[this.#given]!);
      const end = Math.min(bytes.length, this.#offset + left);
      socket.write(bytes.subarray(this.#offset, end), this.#onWritten);
      left -= end - this.#offset;
      this.#offset = end % bytes.length;
      if (end === bytes.length) this.#given++;
    }
    socket.uncork();
    this.#isWriting = true;
    if (socket.writableLength === 0) this.#dropGiven();
  }

  #dropGiven(): void {
    for (const chunk of this.#chunks.splice(0, this.#given)) {
      this.length -= bytesOf(chunk).length;
      if (!(chunk instanceof SharedBytes)) continue;
      this.sharedBytes -= chunk.bytes.length;
      chunk.release(this.#memory);
    }
    this.#given = 0;
    this.#isWriting = false;
  }

  #endJoined(): void {
    if (this.#joined !== undefined) this.#chunks.push(this.#joined.take());
    this.#joined = undefined;
  }
}
