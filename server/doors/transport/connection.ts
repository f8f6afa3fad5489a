import type { Socket } from 'node:net';
import { SiderError } from '../../../protocol/errors.js';
import { type ReplyBounds, setReplyBounds } from '../../../protocol/wire/reply-bounds.js';
import type { Request } from '../../../protocol/wire/request.js';
import type { SizeBounds } from '../../../protocol/wire/size-bounds.js';
import { clearTimeout, nextTick, setTimeout } from '../../../runtime/real-timers.js';
import type { Access, Credentials, Login } from '../../access/access.js';
import { authorize } from '../../access/authorize.js';
import { LastingRights } from '../../access/lasting-rights.js';
import type { Engine } from '../../engine/engine.js';
import { NULL_SESSION, type Session } from '../../engine/session.js';
import type { LatencySampler } from '../../monitor/latency-sampler.js';
import { runInBackground } from './background.js';
import type { ClientConnection, ClientInfo } from './client-info.js';
import type { Clients } from './clients.js';
import { MAX_UNREAD_BYTES, Output, type OutputListener } from './output.js';
import { FEW_WORDS, type RequestHeap } from './request-heap.js';
import { mayBeSlow, TimeSlice } from './time-slice.js';
import { COVERED_BYTES, UnansweredRequests } from './unanswered-requests.js';
import { unsentPushes } from './unsent-pushes.js';

/**
 * After its last reply is sent, a connection keeps reading for this long. Closing with unread input would
 * reset the connection, and the client could lose that reply.
 */
const LINGER_MS = 500;

/** Node reads at most this much at once, so a chunk of this size is followed by more in the same turn. */
const FULL_CHUNK_BYTES = 64 * 1024;

/** The largest frame content before authentication. It fits a HELLO with the longest name, user and password. */
export const UNAUTHENTICATED_CONTENT_BYTES = 1024;

const CLIENT_LEFT = new SiderError('CANCELLED', 'the connection is closing');
const SHUTTING_DOWN = new SiderError('SHUTTING_DOWN', 'the server is shutting down');

export interface ConnectionOptions {
  readonly engine: Engine;
  readonly sizeBounds: SizeBounds;
  readonly requestHeap: RequestHeap;
  readonly replyBounds: ReplyBounds;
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

/** The timer ends with the socket, so that it does not keep a closed connection in memory. */
function linger(socket: Socket): void {
  if (socket.destroyed) return;
  const timer = setTimeout(() => socket.destroy(), LINGER_MS).unref();
  socket.once('close', () => clearTimeout(timer));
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
  /** Whether a password is being checked. No request runs meanwhile, and no input is read. */
  protected isLoggingIn = false;
  protected abstract readonly input: Input;
  protected abstract readonly session: Session | undefined;
  /** In the state `ending`, no more input is accepted, but the input that has been read is still served. */
  #state: 'open' | 'ending' | 'ended' = 'open';
  #endReason = CLIENT_LEFT;
  /** Whether the connection has stopped running requests until the client reads or the engine is ready. */
  #isStalled = false;
  readonly #timeSlice = new TimeSlice();
  /** Whether it has used up its time slice, and waits until the other connections have had their turn. */
  #hasYielded = false;
  #wasChunkFull = false;
  #finishLogin: (() => void) | undefined = undefined;
  readonly #unanswered: UnansweredRequests;

  /** The socket must allow half-open connections. */
  constructor(client: ClientInfo, options: ConnectionOptions) {
    const { maxScopeSize, maxKeySize, maxValueSize } = options.sizeBounds;
    const { socket } = client;
    this.socket = socket;
    this.client = client;
    this.options = options;
    this.output = new Output(socket, options.engine.barrier, options.clients.memory, this);
    this.#unanswered = new UnansweredRequests(client, options.clients.memory, options.requestHeap.maxBytes);
    this.smallestSizeBound = Math.min(maxScopeSize, maxKeySize, maxValueSize);
    socket.on('data', (chunk: Buffer) => this.#receive(chunk));
    socket.on('end', () => this.finish());
    socket.on('close', () => this.close());
  }

  get bufferedBytes(): number {
    return this.input.bufferedBytes + this.output.bufferedBytes;
  }

  get sharedBytes(): number {
    return this.output.sharedBytes;
  }

  get heapBytes(): number {
    return this.output.heapBytes + this.#unanswered.chargedBytes;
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
    if (this.output.isLarge) this.#timeSlice.checkSoon();
    if (this.output.isBackedUp() || this.isEngineBusy || this.isLoggingIn || this.#state === 'ended')
      return false;
    // A publisher goes on after its subscribers have been sent the message, so that it cannot outrun them.
    if (unsentPushes.takeHasShared() || this.#timeSlice.isOver()) this.#yield();
    return !this.#hasYielded && this.#unanswered.allowMore;
  }

  /** Runs the requests that have arrived. Returns true if it needs more input, and false if it is stalled. */
  protected abstract runRequests(): boolean;

  /** Writes the error that ends the connection, and returns the cause for the log. */
  protected abstract writeFatalError(error: SiderError): string;

  abstract onCommitFailed(replies: Buffer, error: SiderError, offset: number): void;

  end(reason: SiderError): void {
    this.close(() => this.options.clients.warn(this.client, this.writeFatalError(reason)));
  }

  trim(): void {
    this.output.trim();
  }

  onSent(): void {
    this.onBufferGrown();
  }

  onDrained(): void {
    if (this.#isStalled && !this.#hasYielded) this.#serve();
  }

  onBufferGrown(): void {
    this.options.clients.memory.update(this.client);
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

  readonly trackWait: Session['trackWait'] = (count, bytes, kind) => {
    if (kind !== 'extra') this.client.waits += count;
    if (kind === undefined) this.client.blockedCommands += count;
    this.client.waitBytes += count * bytes;
    this.options.clients.memory.measure(this.client);
  };

  readonly checkHeap = (bytes: number): void => this.options.clients.memory.checkHeap(bytes);

  readonly resume = (): void => {
    this.isEngineBusy = false;
    this.serveSoon();
  };

  /**
   * Calls `then` once the earlier requests are answered, and runs no other meanwhile. A node reads a request's user and
   * name only when it gets to that request, so neither may change before then.
   */
  protected afterEarlierRequests(session: Session, then: () => void): void {
    let isLate = false;
    this.isLoggingIn = true;
    const canRunNext = this.options.engine.inOrder(session, () => {
      this.isLoggingIn = false;
      if (!isLate) return;
      this.#finishLogin = then;
      this.serveSoon();
    });
    if (!canRunNext) this.isEngineBusy = true;
    isLate = this.isLoggingIn;
    if (!isLate) then();
  }

  /** Calls `then` with the outcome, at once if it is known. If `then` throws, the connection ends. */
  protected logIn(credentials: Credentials, then: (login: Login) => void): void {
    const { access } = this.options;
    const login = access.logIn(credentials);
    if (!(login instanceof Promise)) return then(login);
    this.isLoggingIn = true;
    void login.then((outcome) => {
      this.isLoggingIn = false;
      this.#finishLogin = () => then(outcome);
      this.#serve();
    });
  }

  /** Throws if the user may not run a decoded request, or the heap has no room for it. Call `execute` next. */
  protected checkRequest(request: Request): void {
    const { requestHeap } = this.options;
    const { route, waitSlot, mayLast } = request.command;
    authorize(this.client.user, request);
    if (mayLast) {
      const isIdle = this.client.waits === 0 && this.#unanswered.bytes === 0;
      (this.client.lastingRights ??= new LastingRights()).add(request, isIdle);
    }
    if (requestHeap.isNode) {
      const bytes = requestHeap.check(request);
      const mayWait = waitSlot >= 0 && request.number(waitSlot) > 0;
      if (mayWait || bytes > COVERED_BYTES) this.checkHeap(bytes);
    } else if (request.fieldCount > FEW_WORDS || route === 'batch') {
      requestHeap.check(request);
    }
  }

  protected execute(request: Request, session: Session): void {
    const { engine, requestHeap } = this.options;
    if (mayBeSlow(request)) this.#timeSlice.checkSoon();
    if (requestHeap.isNode) this.#unanswered.add(requestHeap.bytesOf(request));
    if (!engine.execute(request, session)) this.isEngineBusy = true;
  }

  /** Sends a reply that the door itself makes, after the engine's replies to the requests before it. */
  protected replyInOrder(session: Session, write: () => void): void {
    // It counts only behind a request that is unanswered, since it is otherwise sent at once.
    if (this.#unanswered.bytes > 0) this.#unanswered.add(COVERED_BYTES);
    if (!this.options.engine.inOrder(session, write)) this.isEngineBusy = true;
  }

  /** Serving calls the engine, so it waits for the next tick in case the engine is the caller. */
  protected serveSoon(): void {
    nextTick(() => this.#serve());
  }

  /** `writeFinalReply` runs after the replies that are due, and before the waiting commands are answered. */
  protected close(writeFinalReply?: () => void): void {
    if (this.#state === 'ended') return;
    this.#state = 'ended';
    const { session, socket } = this;
    const { engine } = this.options;
    const endSocket = (): void => {
      this.output.sendAll();
      if (!socket.destroyed) socket.resume().end(() => linger(socket));
    };
    if (writeFinalReply !== undefined) engine.inOrder(session ?? NULL_SESSION, writeFinalReply);
    if (session === undefined) endSocket();
    else engine.endSession(session, this.#endReason, endSocket);
  }

  #receive(chunk: Buffer): void {
    if (this.#state !== 'open') return;
    const stopTimer = this.options.latency.startTimer();
    this.input.push(chunk);
    this.#serve(this.#wasChunkFull);
    this.#wasChunkFull = chunk.length === FULL_CHUNK_BYTES;
    if (stopTimer !== undefined && this.session !== undefined) this.#afterReplies(this.session, stopTimer);
  }

  #afterReplies(session: Session, work: () => void): void {
    const { engine } = this.options;
    engine.inOrder(session, () =>
      engine.barrier.isPending ? engine.barrier.hold({ release: work }) : work(),
    );
  }

  #yield(): void {
    if (this.#hasYielded) return;
    this.#hasYielded = true;
    runInBackground(() => {
      this.#hasYielded = false;
      this.#serve();
    });
  }

  /** Stops counting the requests of this run once the engine has answered them, or made them wait. */
  #releaseWhenAnswered(): void {
    const bytes = this.#unanswered.takeNewBytes();
    if (bytes === 0) return;
    const canRunNext = this.options.engine.inOrder(this.session!, this.#release.bind(this, bytes));
    if (!canRunNext) this.isEngineBusy = true;
  }

  #release(bytes: number): void {
    this.#unanswered.remove(bytes);
    if (this.#isStalled && !this.isEngineBusy) this.serveSoon();
  }

  #serve(continuesSlice = false): void {
    if (this.#state === 'ended') return;
    if (!continuesSlice) this.#timeSlice.start();
    unsentPushes.takeHasShared();
    setReplyBounds(this.options.replyBounds);
    this.output.beginBatch();
    this.options.engine.readClock();
    try {
      const finishLogin = this.#finishLogin;
      this.#finishLogin = undefined;
      finishLogin?.();
      this.#isStalled = !this.runRequests();
      this.#releaseWhenAnswered();
      this.#applyBackpressure();
    } catch (error) {
      if (!(error instanceof SiderError)) throw error;
      this.end(error);
    }
    this.output.flush();
    this.options.clients.memory.update(this.client);
  }

  #applyBackpressure(): void {
    if (this.#state === 'ended') return;
    if (this.#isStalled && (this.#hasYielded || this.#unanswered.bytes > 0 || !this.readsAhead))
      this.socket.pause();
    else if (this.#state === 'ending' && !this.#isStalled) this.close();
    else if (this.socket.isPaused()) this.socket.resume();
  }
}
