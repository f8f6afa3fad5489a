import type { Socket } from 'node:net';
import type { SiderError } from '../../../protocol/errors.js';
import { FrameWriter } from '../../../protocol/wire/frame-writer.js';
import type { CommitBarrier, CommitWaiter } from '../../engine/commit-barrier.js';

/** A batch's replies go out in one write, or in several of about this size. */
const FLUSH_BYTES = 64 * 1024;

/** Pushes cannot be held back as replies are, so a client that has this much left to read is dropped. */
export const MAX_UNREAD_BYTES = 32 * 1024 * 1024;

export interface OutputListener {
  /** The journal has failed under these replies. Whatever should go in their place is to be written now. */
  onCommitFailed(replies: Buffer, error: SiderError): void;
  onSent(): void;
  onBufferGrown(): void;
  onBufferOverflow(): void;
}

/** Outputs that wait for the end of this turn of the loop. Writes that go together wake their readers less often, which is most of their cost. */
const scheduled: Output[] = [];
let [lastId, lastFlushedId] = [0, 0];

function flushScheduled(): void {
  for (const output of scheduled.splice(0)) output.onTurnEnd();
}

/** A connection's replies on their way to its socket, which they reach only after the journal has what they tell of. */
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
  /** As of the last write, since asking the socket for each command would take a tenth of the time. */
  #needsDrain = false;

  constructor(socket: Socket, barrier: CommitBarrier, listener: OutputListener) {
    this.#socket = socket;
    this.#barrier = barrier;
    this.#listener = listener;
  }

  get bufferedBytes(): number {
    return this.#writer.bytes.length + this.#socket.writableLength;
  }

  /** Where to write one whole reply, which is then sent without further ado. */
  next(): FrameWriter {
    if (!this.#willFlush) {
      this.#willFlush = true;
      process.nextTick(() => this.flush());
    }
    this.#holdIfPending();
    return this.#writer;
  }

  /** Whether a push may be written. If the client is too far behind, this ends its connection. */
  acceptsPush(): boolean {
    const socket = this.#socket;
    if (socket.writable && socket.writableLength + this.#writer.length > MAX_UNREAD_BYTES) {
      socket.destroy();
      this.#listener.onBufferOverflow();
    }
    return socket.writable;
  }

  /** One message may go to any number of connections, so each is weighed as it gets it. */
  afterPush(): void {
    this.#listener.onBufferGrown();
  }

  /** The caller promises to `flush`, which spares scheduling it. */
  beginBatch(): void {
    this.#checkSocket();
    this.#willFlush = true;
  }

  /** Between two commands: whether the client has fallen behind, so that no more of its requests should run. */
  isBackedUp(): boolean {
    // The last reply was written before the journal heard of its command.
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

  onTurnEnd(): void {
    this.#isScheduled = false;
    if (this.#writer.length > 0 && !this.#holdIfPending()) this.#write();
  }

  /** Does not wait for the end of the turn. */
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
