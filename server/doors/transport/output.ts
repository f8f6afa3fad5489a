import type { Socket } from 'node:net';
import type { SiderError } from '../../../protocol/errors.js';
import { FrameWriter } from '../../../protocol/wire/frame-writer.js';
import type { CommitBarrier, CommitWaiter } from '../../engine/commit-barrier.js';

/** A batch's replies go out in one write, or in several of about this size. */
const FLUSH_BYTES = 64 * 1024;

/** Backpressure does not slow pushes, so a client with this much unread output is disconnected. */
export const MAX_UNREAD_BYTES = 32 * 1024 * 1024;

export interface OutputListener {
  /**
   * The journal failed to store the writes that these replies acknowledge. The listener must write their
   * replacements now.
   */
  onCommitFailed(replies: Buffer, error: SiderError): void;
  onSent(): void;
  onBufferGrown(): void;
  onBufferOverflow(): void;
}

/**
 * These outputs are flushed at the end of this turn of the event loop. Most of a write's cost is waking its
 * reader, and writes that go out together do that less often.
 */
const scheduled: Output[] = [];
let [lastId, lastFlushedId] = [0, 0];

function flushScheduled(): void {
  for (const output of scheduled.splice(0)) output.runScheduledFlush();
}

/**
 * Buffers a connection's replies, and sends them only after the journal has stored the writes that they
 * reflect.
 */
export class Output implements CommitWaiter {
  readonly #id = ++lastId;
  readonly #writer = new FrameWriter();
  readonly #socket: Socket;
  readonly #barrier: CommitBarrier;
  readonly #listener: OutputListener;
  /** Whether a flush is sure to come. */
  #willFlush = false;
  #isScheduled = false;
  #isHeld = false;
  /**
   * This is cached at each write, because asking the socket for every command would take a tenth of the time.
   */
  #needsDrain = false;

  constructor(socket: Socket, barrier: CommitBarrier, listener: OutputListener) {
    this.#socket = socket;
    this.#barrier = barrier;
    this.#listener = listener;
  }

  get bufferedBytes(): number {
    return this.#writer.bytes.length + this.#socket.writableLength;
  }

  /** Returns the writer for one whole reply, and makes sure that the reply will be flushed. */
  next(): FrameWriter {
    if (!this.#willFlush) {
      this.#willFlush = true;
      process.nextTick(() => this.flush());
    }
    this.#holdIfPending();
    return this.#writer;
  }

  /** Returns whether a push may be written. If the client is too far behind, this disconnects it. */
  acceptsPush(): boolean {
    const socket = this.#socket;
    if (socket.writable && socket.writableLength + this.#writer.length > MAX_UNREAD_BYTES) {
      socket.destroy();
      this.#listener.onBufferOverflow();
    }
    return socket.writable;
  }

  /**
   * One message may go to any number of connections, so each one's memory is counted as it gets the message.
   */
  afterPush(): void {
    this.#listener.onBufferGrown();
  }

  /** The caller promises to call `flush`, so no flush has to be scheduled. */
  beginBatch(): void {
    this.#checkSocket();
    this.#willFlush = true;
  }

  /**
   * Call this between two commands. Returns true if the client is behind in reading, in which case no more of
   * its requests should run.
   */
  isBackedUp(): boolean {
    // The last reply was written before its command reached the journal, so the barrier is checked again.
    if (this.#writer.length > 0) this.#holdIfPending();
    if (this.#writer.length >= FLUSH_BYTES) this.flushNow();
    return this.#needsDrain;
  }

  flush(): void {
    this.#willFlush = false;
    if (this.#writer.length === 0 || this.#holdIfPending() || this.#isScheduled) return;
    // A connection that has the server to itself gains nothing by waiting.
    if (lastFlushedId === this.#id) return this.#write();
    lastFlushedId = this.#id;
    this.#isScheduled = true;
    if (scheduled.push(this) === 1) setImmediate(flushScheduled);
  }

  runScheduledFlush(): void {
    this.#isScheduled = false;
    if (this.#writer.length > 0 && !this.#holdIfPending()) this.#write();
  }

  /** Flushes without waiting for the end of this turn of the event loop. */
  flushNow(): void {
    if (this.#writer.length === 0) return;
    if (this.#holdIfPending()) this.#barrier.commit();
    else this.#write();
  }

  release(error: SiderError | undefined): void {
    this.#isHeld = false;
    if (error !== undefined) this.#listener.onCommitFailed(Buffer.from(this.#writer.take()), error);
    if (this.#writer.length > 0) this.#write();
  }

  trim(): void {
    if (this.#socket.destroyed) this.#writer.length = 0;
    if (this.#writer.length === 0) this.#writer.release();
  }

  #holdIfPending(): boolean {
    if (!this.#isHeld && this.#barrier.isPending) {
      this.#isHeld = true;
      this.#barrier.hold(this);
    }
    return this.#isHeld;
  }

  #write(): void {
    const bytes = this.#writer.take();
    if (this.#socket.writable) this.#socket.write(bytes);
    if (this.#socket.writableLength > 0) this.#writer.release();
    this.#listener.onSent();
    this.#checkSocket();
  }

  #checkSocket(): void {
    const socket = this.#socket;
    this.#needsDrain = socket.destroyed || (socket.writableNeedDrain && socket.writableLength > 0);
  }
}
