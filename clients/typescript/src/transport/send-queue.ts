import type { Command } from '../../../../protocol/commands/declaration.js';
import { SiderError } from '../../../../protocol/errors.js';
import { copyBytes } from '../../../../protocol/wire/bytes.js';
import { FrameWriter } from '../../../../protocol/wire/frame-writer.js';
import { HEADER_BYTES, ID_BYTES, LENGTH_AT } from '../../../../protocol/wire/frame.js';
import { maxContentBytes } from '../../../../protocol/wire/size-bounds.js';
import { writeRequest } from '../../../../protocol/wire/write-request.js';
import { setImmediate } from '../../../../runtime/real-timers.js';
import type { Call } from './call.js';
import type { FramedSocket } from './framed-socket.js';

/** A batch of this size is written at once, so that the server can work while more calls are encoded. */
const FLUSH_BYTES = 4096;
/** A longer backlog is sent over several turns of the event loop. */
export const BACKLOG_CALLS_PER_TURN = 2048;
export const MAX_BACKLOG_BYTES = 256 * 1024 * 1024;

export interface SendQueueListener {
  /** Called before each write. It may call `hold`, which stops the write. */
  beforeWrite(): void;
  /** Called when calls are written or enter the backlog. Their timeouts start now. */
  onStarted(calls: readonly Call[]): void;
  /** Called for a call that will never be sent. */
  onRejected(call: Call, error: SiderError): void;
}

/**
 * Queues calls for the socket, in order. While the socket is writable, calls are batched into one write.
 * Otherwise they wait in the backlog, from which a call that is cancelled or times out can be withdrawn. A call that must wait
 * for calls on another connection is parked, and later calls pass it.
 */
export class SendQueue {
  readonly #maxOfflineCalls: number;
  readonly #listener: SendQueueListener;
  readonly #writer = new FrameWriter();
  #backlog = new Set<Call>();
  readonly #parked = new Set<Call>();
  /** Of the backlog and the parked calls. */
  #backlogBytes = 0;
  #batch: Call[] = [];
  #socket: FramedSocket | undefined = undefined;
  /** Whether new calls join the batch. If so, the backlog is empty; if not, the batch is. */
  #isFlowing = false;
  #isHeld = false;
  /** The calls that have joined the backlog since it was last sent from. They do not count against a turn's share. */
  #newCalls = 0;
  #isResumeScheduled = false;
  #maxFrameBytes = 0;
  #isFlushScheduled = false;

  constructor(maxOfflineCalls: number, listener: SendQueueListener) {
    this.#maxOfflineCalls = maxOfflineCalls;
    this.#listener = listener;
  }

  get backlog(): number {
    return this.#backlog.size + this.#parked.size;
  }

  /** Validates and encodes a request, and returns its size. Unless this throws, call `commit` next. */
  encode(command: Command, id: number, args: readonly unknown[]): number {
    const start = this.#writer.length;
    writeRequest(this.#writer, command, id, args);
    return this.#writer.length - start;
  }

  /** Returns a copy of the request that was encoded last. */
  copyEncoded(size: number): Buffer {
    const { bytes, length } = this.#writer;
    const copy = Buffer.allocUnsafe(size);
    copyBytes(bytes, length - size, length, copy, 0);
    return copy;
  }

  /** Like `encode`, for a request that was encoded with another id. */
  encodeAgain({ command, id }: Call, frame: Buffer): number {
    this.#writer.beginFrame(command.type, id);
    this.#writer.raw(frame, HEADER_BYTES + ID_BYTES, frame.length);
    this.#writer.endFrame();
    return frame.length;
  }

  commit(call: Call, size: number, isParked: boolean): void {
    if (this.#isFlowing && !isParked) return this.#addToBatch(call, size);
    const frame = this.copyEncoded(size);
    this.#writer.length -= size;
    if (isParked) call.unpark = () => this.#unpark(call);
    this.#addToBacklog(call, frame);
  }

  /** The calls that `withdraw` can remove, in an order in which they may be sent. */
  unsent(): Call[] {
    return [...this.#backlog, ...this.#parked];
  }

  /** Removes a call from the backlog. Returns true if it was there, and so will never be sent. */
  withdraw(call: Call): boolean {
    if (!this.#backlog.delete(call) && !this.#parked.delete(call)) return false;
    this.#backlogBytes -= call.frame!.length;
    call.frame = call.unpark = undefined;
    return true;
  }

  attach(socket: FramedSocket): void {
    this.#socket = socket;
    this.#maxFrameBytes = HEADER_BYTES + maxContentBytes(socket.maxValueSize);
    this.release();
  }

  /** Keeps every unwritten call in the backlog, until `release` or `attach`. */
  hold(): void {
    const batch = this.#batch;
    this.#isHeld = true;
    this.#isFlowing = false;
    if (batch.length === 0) return;
    let frames = Buffer.from(this.#writer.take());
    this.#backlogBytes += frames.length;
    for (const call of batch) {
      call.frame = frames.subarray(0, HEADER_BYTES + frames.readUInt32LE(LENGTH_AT));
      frames = frames.subarray(call.frame.length);
    }
    this.#batch = [];
    this.#backlog = new Set([...batch, ...this.#backlog]);
    this.#listener.onStarted(batch);
  }

  release(): void {
    this.#isHeld = false;
    this.#newCalls = 0;
    this.resume();
  }

  /** Stops using the socket, and returns the calls that were about to be written to it. */
  detach(): Call[] {
    const unsent = this.#batch;
    this.#batch = [];
    this.#writer.length = 0;
    this.#socket = undefined;
    this.#isFlowing = false;
    return unsent;
  }

  /** Sends calls from the backlog for as long as the socket is writable. */
  resume(): void {
    this.flush();
    this.#isFlowing = !this.#isHeld && (this.#socket?.isWritable ?? false);
    let left = BACKLOG_CALLS_PER_TURN + this.#newCalls;
    this.#newCalls = 0;
    for (const call of this.#backlog) {
      if (!this.#isFlowing) return;
      if (left-- === 0) return this.#resumeNextTurn();
      this.#moveToBatch(call);
    }
  }

  flush(): void {
    if (this.#batch.length > 0) this.#listener.beforeWrite();
    const batch = this.#batch;
    if (batch.length === 0) return;
    const socket = this.#socket!;
    this.#batch = [];
    for (const call of batch) call.isSent = true;
    if (!socket.write(this.#writer.take())) this.#writer.release();
    this.#isFlowing = socket.isWritable;
    this.#listener.onStarted(batch);
  }

  #unpark(call: Call): void {
    if (this.#isFlowing) return this.#moveToBatch(call);
    call.unpark = undefined;
    this.#parked.delete(call);
    this.#backlog.add(call);
  }

  #moveToBatch(call: Call): void {
    const frame = call.frame!;
    this.withdraw(call);
    this.#writer.raw(frame, 0, frame.length);
    this.#addToBatch(call, frame.length);
  }

  #resumeNextTurn(): void {
    this.flush();
    this.#isFlowing = false;
    if (this.#isResumeScheduled) return;
    this.#isResumeScheduled = true;
    setImmediate(() => {
      this.#isResumeScheduled = false;
      this.resume();
    });
  }

  #addToBatch(call: Call, size: number): void {
    if (size > this.#maxFrameBytes) return this.#rejectOversized(call, size);
    this.#batch.push(call);
    if (this.#writer.length >= FLUSH_BYTES) this.flush();
    else if (!this.#isFlushScheduled) this.#scheduleFlush();
  }

  /**
   * Flushes at the end of this turn of the event loop, so that calls made while handling different sockets'
   * events share one write.
   */
  #scheduleFlush(): void {
    this.#isFlushScheduled = true;
    setImmediate(() => {
      this.#isFlushScheduled = false;
      this.flush();
    });
  }

  #addToBacklog(call: Call, frame: Buffer): void {
    const tooMany = this.#socket === undefined && this.backlog >= this.#maxOfflineCalls;
    if (tooMany || (this.backlog > 0 && this.#backlogBytes + frame.length > MAX_BACKLOG_BYTES)) {
      const held = `${this.backlog} calls (${this.#backlogBytes} bytes) are already waiting for the server`;
      call.unpark = undefined;
      return this.#listener.onRejected(
        call,
        new SiderError('BACKLOG_FULL', `${call.command.name} was not sent: ${held}`),
      );
    }
    call.frame = frame;
    (call.unpark === undefined ? this.#backlog : this.#parked).add(call);
    this.#newCalls++;
    this.#backlogBytes += frame.length;
    this.#listener.onStarted([call]);
  }

  /** The server would close the connection on such a frame, and other calls would fail with it. */
  #rejectOversized(call: Call, size: number): void {
    this.#writer.length -= size;
    const limit = `the server's limit for a value is ${this.#socket!.maxValueSize} (--max-value-size)`;
    this.#listener.onRejected(
      call,
      new SiderError('TOO_LARGE', `the request is ${size} bytes, and ${limit}`),
    );
  }
}
