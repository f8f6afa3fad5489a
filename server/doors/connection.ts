import type { Socket } from 'node:net';
import { SiderError } from '../../protocol/errors.js';
import type { SizeBounds } from '../../protocol/wire/size-bounds.js';
import type { Engine } from '../engine/engine.js';
import { NULL_SESSION, type Session } from '../engine/session.js';
import type { Latency } from '../monitor/latency.js';
import type { Access } from './access.js';
import type { Clients } from './clients.js';
import { MAX_UNREAD_BYTES, Output, type OutputListener } from './output.js';
import type { Line, Peer } from './peer.js';

/**
 * After its last reply has gone, a connection reads on for this long. Closing with input unread
 * would reset the connection, and the client could lose that reply.
 */
const LINGER_MS = 500;

const CLIENT_LEFT = new SiderError('CANCELLED', 'the connection is closing');
const SHUTTING_DOWN = new SiderError('SHUTTING_DOWN', 'the server is shutting down');

export interface ConnectionOptions {
  readonly engine: Engine;
  readonly sizeBounds: SizeBounds;
  readonly clients: Clients;
  readonly access: Access;
  readonly latency: Latency;
}

/** The bytes that have come in, on their way to being requests. */
export interface Input {
  readonly unreadBytes: number;
  readonly bufferedBytes: number;
  push(chunk: Buffer): void;
}

/** Turns one socket's bytes into commands, no faster than its client takes the replies. Each door adds its protocol. */
export abstract class Connection implements Line, OutputListener {
  protected readonly socket: Socket;
  readonly peer: Peer;
  protected readonly options: ConnectionOptions;
  protected readonly output: Output;
  /** A request up to this length cannot hold a field that is over a limit. */
  protected readonly smallestLimit: number;
  /** Whether it has a seat, and has given the password if there is one. */
  protected isAdmitted = false;
  /** Whether the engine has asked for no more requests until it resumes the session. */
  protected isEngineBusy = false;
  protected abstract readonly input: Input;
  protected abstract readonly session: Session | undefined;
  /** Once `ending`, no more input is taken, and what has been taken is still served. */
  #state: 'open' | 'ending' | 'ended' = 'open';
  #endReason = CLIENT_LEFT;
  /** Whether it has requests that it may not run yet. */
  #isHeldBack = false;

  /** The socket must allow half-open connections. */
  constructor(peer: Peer, options: ConnectionOptions) {
    const { maxScopeSize, maxKeySize, maxValueSize } = options.sizeBounds;
    const { socket } = peer;
    this.socket = socket;
    this.peer = peer;
    this.options = options;
    this.output = new Output(socket, options.engine.barrier, this);
    this.smallestLimit = Math.min(maxScopeSize, maxKeySize, maxValueSize);
    socket.on('data', (chunk: Buffer) => this.#receive(chunk));
    socket.on('drain', () => this.#isHeldBack && this.#serve());
    socket.on('end', () => this.finish());
    socket.on('close', () => this.close());
  }

  get bufferedBytes(): number {
    return this.input.bufferedBytes + this.output.bufferedBytes;
  }

  get isOverdue(): boolean {
    if (this.#state !== 'open' || (!this.isAdmitted && this.options.access.needsPassword)) return true;
    return this.isMidRequest && !this.#isHeldBack;
  }

  protected get isMidRequest(): boolean {
    return this.input.unreadBytes > 0;
  }

  /** Whether input is taken though it cannot be run yet. */
  protected get readsAhead(): boolean {
    return false;
  }

  /** Whether the client has sent all that it will. */
  protected get hasClientLeft(): boolean {
    return this.#state === 'ending' && this.#endReason === CLIENT_LEFT;
  }

  /** Between two requests. */
  protected get mayGoOn(): boolean {
    return !this.output.isBackedUp() && !this.isEngineBusy && this.#state !== 'ended';
  }

  /** Runs the requests that have arrived. False if it stopped for another reason than that it needs more input. */
  protected abstract runRequests(): boolean;

  /** Writes the connection's last words, and gives the cause for the log. */
  protected abstract refuse(error: SiderError): string;

  abstract onUnstored(replies: Buffer, error: SiderError): void;

  end(reason: SiderError): void {
    this.close(() => this.options.clients.warn(this.peer, this.refuse(reason)));
  }

  trim(): void {
    this.output.trim();
  }

  onSent(): void {
    this.onGrown();
  }

  onGrown(): void {
    this.options.clients.reweigh(this.peer);
  }

  onOverrun(): void {
    this.options.clients.warn(this.peer, `it has left over ${MAX_UNREAD_BYTES} bytes unread`);
  }

  /** Whatever the client has sent is still served. */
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
    this.peer.waits += count;
    this.peer.waitBytes += count * bytes;
  };

  readonly resume = (): void => {
    this.isEngineBusy = false;
    this.serveSoon();
  };

  /** Not from within the engine, which serving calls back into. */
  protected serveSoon(): void {
    process.nextTick(() => this.#serve());
  }

  /** `lastWords` follow the replies that are due, and come before those of the commands that are waiting. */
  protected close(lastWords?: () => void): void {
    if (this.#state === 'ended') return;
    this.#state = 'ended';
    const { session, socket } = this;
    const { engine } = this.options;
    const hangUp = (): void => {
      this.output.flushNow();
      if (!socket.destroyed) socket.resume().end(() => setTimeout(() => socket.destroy(), LINGER_MS).unref());
    };
    if (lastWords !== undefined) engine.inOrder(session ?? NULL_SESSION, lastWords);
    if (session === undefined) hangUp();
    else engine.endSession(session, this.#endReason, hangUp);
  }

  #receive(chunk: Buffer): void {
    if (this.#state !== 'open') return;
    const timed = this.options.latency.begin();
    this.input.push(chunk);
    this.#serve();
    if (timed !== undefined && this.session !== undefined) this.#afterReplies(this.session, timed);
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
      this.#isHeldBack = !this.runRequests();
      this.#pace();
    } catch (error) {
      if (!(error instanceof SiderError)) throw error;
      this.end(error);
    }
    this.output.flush();
    this.options.clients.reweigh(this.peer);
  }

  #pace(): void {
    if (this.#state === 'ended') return;
    if (this.#isHeldBack && !this.readsAhead) this.socket.pause();
    else if (this.#state === 'ending' && !this.#isHeldBack) this.close();
    else if (this.socket.isPaused()) this.socket.resume();
  }
}
