import type { Socket } from 'node:net';
import type { SiderError } from '../../../protocol/errors.js';
import { FrameWriter } from '../../../protocol/wire/frame-writer.js';
import { nextTick, setImmediate } from '../../../runtime/real-timers.js';
import { type CommitBarrier, type CommitWaiter, NO_BARRIER } from '../../engine/commit-barrier.js';
import type { SharedBytes, SharedMemory } from './shared-bytes.js';
import { CHUNK_HEAP_BYTES, SocketWriter } from './socket-writer.js';
import { unsentPushes } from './unsent-pushes.js';

/** A batch's replies go out in one write, or in several of about this size. */
const FLUSH_BYTES = 64 * 1024;
/** A client with this much that the kernel has not taken is behind in reading. */
const BACKED_UP_BYTES = 16 * 1024;
/** The unused end of a large buffer is never touched, so only this much of it counts as memory. */
const MAX_SPARE_BYTES = 2 * FLUSH_BYTES;

/** Backpressure does not slow pushes, so a client with this much unread output is disconnected. */
export const MAX_UNREAD_BYTES = 32 * 1024 * 1024;

export interface OutputListener {
  /**
   * The journal failed to store the writes that these replies acknowledge. The listener must write their
   * replacements now. It may get the unsent output in several parts, and `offset` is where this one began.
   */
  onCommitFailed(replies: Buffer, error: SiderError, offset: number): void;
  onSent(): void;
  /** The client has caught up with its replies. */
  onDrained(): void;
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

/** Shared bytes, and the offset in a connection's own unsent output at which they belong. */
interface Insert {
  readonly at: number;
  readonly shared: SharedBytes;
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
  readonly #memory: SharedMemory;
  readonly #socketWriter: SocketWriter;
  #inserts: Insert[] = [];
  #insertedBytes = 0;
  /** The length of the unsent output when the current push began. */
  #pushStart = 0;
  /** Whether a flush is sure to come. */
  #willFlush = false;
  #isScheduled = false;
  #isHeld = false;
  /**
   * This is cached at each write, because asking the socket for every command would take a tenth of the time.
   */
  #needsDrain = false;

  constructor(socket: Socket, barrier: CommitBarrier, memory: SharedMemory, listener: OutputListener) {
    this.#socket = socket;
    this.#barrier = barrier;
    this.#listener = listener;
    this.#memory = memory;
    this.#socketWriter = new SocketWriter(socket, memory, () => this.#onProgress());
  }

  get bufferedBytes(): number {
    const { length, sharedBytes } = this.#socketWriter;
    return Math.min(this.#writer.bytes.length, this.#writer.length + MAX_SPARE_BYTES) + length - sharedBytes;
  }

  get sharedBytes(): number {
    return this.#insertedBytes + this.#socketWriter.sharedBytes;
  }

  get heapBytes(): number {
    return CHUNK_HEAP_BYTES * this.#inserts.length + this.#socketWriter.heapBytes;
  }

  /** Whether the output has reached the size at which it is sent without waiting for more. */
  get isLarge(): boolean {
    return this.#writer.length >= FLUSH_BYTES;
  }

  /** Returns the writer for one whole reply, and makes sure that the reply will be flushed. */
  next(): FrameWriter {
    if (!this.#willFlush) {
      this.#willFlush = true;
      nextTick(() => this.flush());
    }
    this.#holdIfPending();
    return this.#writer;
  }

  /** Returns whether a push may be written. If the client is too far behind, this disconnects it. */
  acceptsPush(): boolean {
    const socket = this.#socket;
    this.#pushStart = this.#writer.length;
    if (
      socket.writable &&
      this.#socketWriter.length + this.#insertedBytes + this.#pushStart > MAX_UNREAD_BYTES
    ) {
      socket.destroy();
      this.#listener.onBufferOverflow();
    }
    return socket.writable;
  }

  /**
   * One message may go to any number of connections, so each one's memory is counted as it gets the message.
   */
  afterPush(): void {
    unsentPushes.add(this, this.#writer.length - this.#pushStart, false);
    // With a journal they are sent between two commands, because a commit must not split a batch.
    if (unsentPushes.areTooMany && this.#barrier === NO_BARRIER) unsentPushes.send();
    this.#listener.onBufferGrown();
  }

  /** A write may answer any number of waiting commands, so a large reply is counted at once. */
  afterReply(): void {
    if (this.#writer.length >= BACKED_UP_BYTES) this.#listener.onBufferGrown();
  }

  /** Adds bytes that other connections send too, as a push or a part of one. */
  share(shared: SharedBytes): void {
    this.next();
    unsentPushes.add(this, CHUNK_HEAP_BYTES + (shared.isHeld ? 0 : shared.bytes.length), true);
    shared.hold(this.#memory);
    this.#inserts.push({ at: this.#writer.length, shared });
    this.#insertedBytes += shared.bytes.length;
    this.#socketWriter.sendLater();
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
    if (this.isLarge) this.flushNow();
    if (unsentPushes.areTooMany) unsentPushes.send();
    return this.#needsDrain;
  }

  flush(): void {
    this.#willFlush = false;
    if (this.#isEmpty || this.#holdIfPending() || this.#isScheduled) return;
    // A connection that has the server to itself gains nothing by waiting.
    if (lastFlushedId === this.#id || this.#inserts.length > 0) return this.#write();
    lastFlushedId = this.#id;
    this.#isScheduled = true;
    if (scheduled.push(this) === 1) setImmediate(flushScheduled);
  }

  runScheduledFlush(): void {
    this.#isScheduled = false;
    if (!this.#isEmpty && !this.#holdIfPending()) this.#write();
  }

  /** Flushes without waiting for the end of this turn of the event loop. */
  flushNow(): void {
    if (this.#isEmpty) return;
    if (this.#holdIfPending()) this.#barrier.commit();
    else this.#write();
  }

  /** Like `flushNow`, but shared bytes do not wait for their turn in the background. */
  sendNow(): void {
    this.flushNow();
    this.#socketWriter.send();
  }

  /** Gives the socket all the output, so that it can be ended. */
  sendAll(): void {
    this.flushNow();
    this.#socketWriter.sendAll();
  }

  release(error: SiderError | undefined): void {
    this.#isHeld = false;
    if (error !== undefined) this.#failWrites(error);
    if (!this.#isEmpty) this.#write();
  }

  trim(): void {
    if (this.#socket.destroyed) {
      this.#moveInserts();
      this.#socketWriter.discard();
    }
    if (this.#writer.length === 0) this.#writer.release();
  }

  get #isEmpty(): boolean {
    return this.#writer.length === 0 && this.#inserts.length === 0;
  }

  #failWrites(error: SiderError): void {
    const replies = Buffer.from(this.#writer.take());
    let from = 0;
    this.#inserts = this.#inserts.map(({ at, shared }) => {
      this.#listener.onCommitFailed(replies.subarray(from, at), error, from);
      from = at;
      return { at: this.#writer.length, shared };
    });
    this.#listener.onCommitFailed(replies.subarray(from), error, from);
  }

  #holdIfPending(): boolean {
    if (!this.#isHeld && this.#barrier.isPending) {
      this.#isHeld = true;
      this.#barrier.hold(this);
    }
    return this.#isHeld;
  }

  #write(): void {
    if (this.#inserts.length > 0) {
      this.#moveInserts();
      this.#socketWriter.sendLater();
    } else if (this.#socketWriter.write(this.#writer.take())) {
      this.#writer.release();
    }
    this.#listener.onSent();
    this.#checkSocket();
  }

  /** Queues all the unsent output, with the shared bytes in their places. */
  #moveInserts(): void {
    const bytes = this.#writer.take();
    this.#writer.release();
    let from = 0;
    for (const { at, shared } of this.#inserts) {
      this.#socketWriter.add(bytes.subarray(from, (from = at)));
      this.#socketWriter.addShared(shared);
    }
    this.#socketWriter.add(bytes.subarray(from));
    this.#inserts = [];
    this.#insertedBytes = 0;
  }

  #onProgress(): void {
    this.#checkSocket();
    this.#listener.onBufferGrown();
    if (!this.#needsDrain) this.#listener.onDrained();
  }

  #checkSocket(): void {
    this.#needsDrain = this.#socket.destroyed || this.#socketWriter.length >= BACKED_UP_BYTES;
  }
}
