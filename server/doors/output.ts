import type { Socket } from 'node:net';
import { FrameWriter } from '../../protocol/frame-writer.js';

/** A batch's replies go out in one write, or in several of about this size. */
const FLUSH_BYTES = 64 * 1024;

/** Pushes cannot be held back as replies are, so a client that has this much left to read is dropped. */
export const MAX_UNREAD_BYTES = 32 * 1024 * 1024;

/** A connection's replies on their way to its socket. */
export class Output {
  readonly #writer = new FrameWriter();
  readonly #socket: Socket;
  readonly #onOverrun: () => void;
  /** Whether a flush is sure to come. */
  #flushDue = false;

  constructor(socket: Socket, onOverrun: () => void) {
    this.#onOverrun = onOverrun;
    this.#socket = socket;
  }

  /** Where to write one whole reply, which is then sent without further ado. */
  next(): FrameWriter {
    if (!this.#flushDue) {
      this.#flushDue = true;
      process.nextTick(() => this.flush());
    }
    return this.#writer;
  }

  /** Whether a push may be written. If the client is too far behind, this ends its connection. */
  admitsPush(): boolean {
    const socket = this.#socket;
    if (this.#writer.length >= FLUSH_BYTES) this.#write();
    if (socket.writable && socket.writableLength > MAX_UNREAD_BYTES) {
      socket.destroy();
      this.#onOverrun();
    }
    return socket.writable;
  }

  /** The caller promises to `flush`, which spares scheduling it. */
  beginBatch(): void {
    this.#flushDue = true;
  }

  /** Within a batch: whether the client has fallen behind, so that no more of its requests should run. */
  isBackedUp(): boolean {
    if (this.#writer.length >= FLUSH_BYTES) this.#write();
    return this.#socket.writableNeedDrain && this.#socket.writableLength > 0;
  }

  flush(): void {
    this.#flushDue = false;
    if (this.#writer.length > 0) this.#write();
  }

  #write(): void {
    const bytes = this.#writer.take();
    if (!this.#socket.writable) return;
    this.#socket.write(bytes);
    if (this.#socket.writableLength > 0) this.#writer.release();
  }
}
