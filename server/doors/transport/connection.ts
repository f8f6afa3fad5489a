import type { Socket } from 'node:net';
import { SiderError } from '../../../protocol/errors.js';
import type { SizeBounds } from '../../../protocol/wire/size-bounds.js';
import type { Engine } from '../../engine/engine.js';
import { NULL_SESSION, type Session } from '../../engine/session.js';
import type { LatencySampler } from '../../monitor/latency-sampler.js';
import type { Access } from './access.js';
import type { ClientConnection, ClientInfo } from './client-info.js';
import type { Clients } from './clients.js';
import { MAX_UNREAD_BYTES, Output, type OutputListener } from './output.js';

/**
 * After its last reply is sent, a connection keeps reading for this long. Closing with unread input would
 * reset the connection, and the client could lose that reply.
 */
const LINGER_MS = 500;

const CLIENT_LEFT = new SiderError('CANCELLED', 'the connection is closing');
const SHUTTING_DOWN = new SiderError('SHUTTING_DOWN', 'the server is shutting down');

export interface ConnectionOptions {
  readonly engine: Engine;
  readonly sizeBounds: SizeBounds;
  readonly clients: Clients;
  readonly access: Access;
  readonly latency: LatencySampler;
}

/** Buffers the bytes that have arrived until they are parsed into requests. */
export interface Input {
  readonly unreadBytes: number;
  readonly bufferedBytes: number;
  push(chunk: Buffer): void;
}

/**
 * Turns one socket's bytes into commands, no faster than the client reads the replies. Each door's subclass
 * adds its protocol.
 */
export abstract class DoorConnection implements ClientConnection, OutputListener {
  protected readonly socket: Socket;
  readonly client: ClientInfo;
  protected readonly options: ConnectionOptions;
  protected readonly output: Output;
  /** A request up to this length cannot hold a field that is over a limit. */
  protected readonly smallestSizeBound: number;
  /** Whether `Clients` has admitted the client, and the client has given the password if there is one. */
  protected isAdmitted = false;
  /** Whether the engine has asked for no more requests until it resumes the session. */
  protected isEngineBusy = false;
  protected abstract readonly input: Input;
  protected abstract readonly session: Session | undefined;
  /** In the state `ending`, no more input is accepted, but the input that has been read is still served. */
  #state: 'open' | 'ending' | 'ended' = 'open';
  #endReason = CLIENT_LEFT;
  /** Whether the connection has stopped running requests until the client reads or the engine is ready. */
  #isStalled = false;

  /** The socket must allow half-open connections. */
  constructor(client: ClientInfo, options: ConnectionOptions) {
    const { maxScopeSize, maxKeySize, maxValueSize } = options.sizeBounds;
    const { socket } = client;
    this.socket = socket;
    this.client = client;
    this.options = options;
    this.output = new Output(socket, options.engine.barrier, this);
    this.smallestSizeBound = Math.min(maxScopeSize, maxKeySize, maxValueSize);
    socket.on('data', (chunk: Buffer) => this.#receive(chunk));
    socket.on('drain', () => this.#isStalled && this.#serve());
    socket.on('end', () => this.finish());
    socket.on('close', () => this.close());
  }

  get bufferedBytes(): number {
    return this.input.bufferedBytes + this.output.bufferedBytes;
  }

  get isOverdue(): boolean {
    if (this.#state !== 'open' || (!this.isAdmitted && this.options.access.needsPassword)) return true;
    return this.isMidRequest && !this.#isStalled;
  }

  protected get isMidRequest(): boolean {
    return this.input.unreadBytes > 0;
  }

  /** Whether the connection keeps reading input that it cannot run yet. */
  protected get readsAhead(): boolean {
    return false;
  }

  /** Whether the client has closed its side of the connection. */
  protected get hasClientLeft(): boolean {
    return this.#state === 'ending' && this.#endReason === CLIENT_LEFT;
  }

  /** Whether the next request may run. Read it only between two requests. */
  protected get canRunNext(): boolean {
    return !this.output.isBackedUp() && !this.isEngineBusy && this.#state !== 'ended';
  }

  /** Runs the requests that have arrived. Returns true if it needs more input, and false if it is stalled. */
  protected abstract runRequests(): boolean;

  /** Writes the error that ends the connection, and returns the cause for the log. */
  protected abstract writeFatalError(error: SiderError): string;

  abstract onCommitFailed(replies: Buffer, error: SiderError): void;

  end(reason: SiderError): void {
    this.close(() => this.options.clients.warn(this.client, this.writeFatalError(reason)));
  }

  trim(): void {
    this.output.trim();
  }

  onSent(): void {
    this.onBufferGrown();
  }

  onBufferGrown(): void {
    this.options.clients.updateMemoryUsage(this.client);
  }

  onBufferOverflow(): void {
    this.options.clients.warn(this.client, `it has left over ${MAX_UNREAD_BYTES} bytes unread`);
  }

  /** Tells the client that the server is shutting down. Its requests are still served. */
  announceShutdown(): void {
    this.#endReason = SHUTTING_DOWN;
    if (this.#state === 'open') this.session?.push('shutdown', []);
  }

  /** Serves the requests that have been read, sends their replies, and closes. */
  finish(): void {
    if (this.#state !== 'open') return;
    this.#state = 'ending';
    this.#serve();
  }

  readonly trackWait: Session['trackWait'] = (count, bytes) => {
    this.client.waits += count;
    this.client.waitBytes += count * bytes;
  };

  readonly resume = (): void => {
    this.isEngineBusy = false;
    this.serveSoon();
  };

  /** Serving calls the engine, so it waits for the next tick in case the engine is the caller. */
  protected serveSoon(): void {
    process.nextTick(() => this.#serve());
  }

  /** `writeFinalReply` runs after the replies that are due, and before the waiting commands are answered. */
  protected close(writeFinalReply?: () => void): void {
    if (this.#state === 'ended') return;
    this.#state = 'ended';
    const { session, socket } = this;
    const { engine } = this.options;
    const endSocket = (): void => {
      this.output.flushNow();
      if (!socket.destroyed) socket.resume().end(() => setTimeout(() => socket.destroy(), LINGER_MS).unref());
    };
    if (writeFinalReply !== undefined) engine.inOrder(session ?? NULL_SESSION, writeFinalReply);
    if (session === undefined) endSocket();
    else engine.endSession(session, this.#endReason, endSocket);
  }

  #receive(chunk: Buffer): void {
    if (this.#state !== 'open') return;
    const stopTimer = this.options.latency.startTimer();
    this.input.push(chunk);
    this.#serve();
    if (stopTimer !== undefined && this.session !== undefined) this.#afterReplies(this.session, stopTimer);
  }

  #afterReplies(session: Session, work: () => void): void {
    const { engine } = this.options;
    engine.inOrder(session, () =>
      engine.barrier.isPending ? engine.barrier.hold({ release: work }) : work(),
    );
  }

  #serve(): void {
    if (this.#state === 'ended') return;
    this.output.beginBatch();
    this.options.engine.readClock();
    try {
      this.#isStalled = !this.runRequests();
      this.#applyBackpressure();
    } catch (error) {
      if (!(error instanceof SiderError)) throw error;
      this.end(error);
    }
    this.output.flush();
    this.options.clients.updateMemoryUsage(this.client);
  }

  #applyBackpressure(): void {
    if (this.#state === 'ended') return;
    if (this.#isStalled && !this.readsAhead) this.socket.pause();
    else if (this.#state === 'ending' && !this.#isStalled) this.close();
    else if (this.socket.isPaused()) this.socket.resume();
  }
}
