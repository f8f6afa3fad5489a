import type { Socket } from 'node:net';
import type { SiderError } from '../../protocol/errors.js';
import { FrameWriter } from '../../protocol/wire/frame-writer.js';
import type { CommitBarrier, CommitWaiter } from '../engine/commit-barrier.js';

/** A batch's replies go out in one write, or in several of about this size. */
const FLUSH_BYTES = 64 * 1024;

/** Pushes cannot be held back as replies are, so a client that has this much left to read is dropped. */
export const MAX_UNREAD_BYTES = 32 * 1024 * 1024;

export interface OutputListener {
  /** The journal has failed under these replies. Whatever should go in their place is to be written now. */
  onUnstored(replies: Buffer, error: SiderError): void;
  onSent(): void;
  onGrown(): void;
  onOverrun(): void;
}

/** Outputs that wait for the end of this turn of the loop. Writes that go together wake their readers less often, which is most of their cost. */
const due: Output[] = [];
let [outputs, lastFlushed] = [0, 0];

function sendDue(): void {
  for (const output of due.splice(0)) output.onTurnEnd();
}

/** A connection's replies on their way to its socket, which they reach only after the journal has what they tell of. */
export class Output implements CommitWaiter {
  readonly #id = ++outputs;
  readonly #writer = new FrameWriter();
  readonly #socket: Socket;
  readonly #gate: CommitBarrier;
  readonly #listener: OutputListener;
  /** Whether a flush is sure to come. */
  #flushDue = false;
  #isDue = false;
  #isHeld = false;
  /** As of the last write, since asking the socket for each command would take a tenth of the time. */
  #isBehind = false;

  constructor(socket: Socket, gate: CommitBarrier, listener: OutputListener) {
    this.#socket = socket;
    this.#gate = gate;
    this.#listener = listener;
  }

  get bufferedBytes(): number {
    return this.#writer.bytes.length + this.#socket.writableLength;
  }

  /** Where to write one whole reply, which is then sent without further ado. */
  next(): FrameWriter {
    if (!this.#flushDue) {
      this.#flushDue = true;
      process.nextTick(() => this.flush());
    }
    this.#holdIfPending();
    return this.#writer;
  }

  /** Whether a push may be written. If the client is too far behind, this ends its connection. */
  admitsPush(): boolean {
    const socket = this.#socket;
    if (socket.writable && socket.writableLength + this.#writer.length > MAX_UNREAD_BYTES) {
      socket.destroy();
      this.#listener.onOverrun();
    }
    return socket.writable;
  }

  /** One message may go to any number of connections, so each is weighed as it gets it. */
  pushed(): void {
    this.#listener.onGrown();
  }

  /** The caller promises to `flush`, which spares scheduling it. */
  beginBatch(): void {
    this.#lookAtSocket();
    this.#flushDue = true;
  }

  /** Between two commands: whether the client has fallen behind, so that no more of its requests should run. */
  isBackedUp(): boolean {
    // The last reply was written before the journal heard of its command.
    if (this.#writer.length > 0) this.#holdIfPending();
    if (this.#writer.length >= FLUSH_BYTES) this.flushNow();
    return this.#isBehind;
  }

  flush(): void {
    this.#flushDue = false;
    if (this.#writer.length === 0 || this.#holdIfPending() || this.#isDue) return;
    // A connection that has the server to itself gains nothing by waiting.
    if (lastFlushed === this.#id) return this.#write();
    lastFlushed = this.#id;
    this.#isDue = true;
    if (due.push(this) === 1) setImmediate(sendDue);
  }

  onTurnEnd(): void {
    this.#isDue = false;
    if (this.#writer.length > 0 && !this.#holdIfPending()) this.#write();
  }

  /** Does not wait for the end of the turn. */
  flushNow(): void {
    if (this.#writer.length === 0) return;
    if (this.#holdIfPending()) this.#gate.commit();
    else this.#write();
  }

  release(error: SiderError | undefined): void {
    this.#isHeld = false;
    if (error !== undefined) this.#listener.onUnstored(Buffer.from(this.#writer.take()), error);
    if (this.#writer.length > 0) this.#write();
  }

  trim(): void {
    if (this.#socket.destroyed) this.#writer.length = 0;
    if (this.#writer.length === 0) this.#writer.release();
  }

  #holdIfPending(): boolean {
    if (!this.#isHeld && this.#gate.isPending) {
      this.#isHeld = true;
      this.#gate.hold(this);
    }
    return this.#isHeld;
  }

  #write(): void {
    const bytes = this.#writer.take();
    if (this.#socket.writable) this.#socket.write(bytes);
    if (this.#socket.writableLength > 0) this.#writer.release();
    this.#listener.onSent();
    this.#lookAtSocket();
  }

  #lookAtSocket(): void {
    const socket = this.#socket;
    this.#isBehind = socket.destroyed || (socket.writableNeedDrain && socket.writableLength > 0);
  }
}
