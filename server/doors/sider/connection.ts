import type { Socket } from 'node:net';
import { NO_BYTES } from '../../../protocol/bytes.js';
import { HELLO } from '../../../protocol/commands.js';
import { SiderError } from '../../../protocol/errors.js';
import { FrameSplitter } from '../../../protocol/frame-splitter.js';
import { NO_ID } from '../../../protocol/frame.js';
import { type Limits, maxContentBytes } from '../../../protocol/limits.js';
import { Request } from '../../../protocol/request.js';
import type { Engine } from '../../engine/engine.js';
import { type Access, UNAUTHENTICATED_CONTENT_BYTES } from '../access.js';
import type { Clients } from '../clients.js';
import { MAX_UNREAD_BYTES, Output, type OutputListener } from '../output.js';
import type { Line, Peer } from '../peer.js';
import type { Dialect } from './dialect.js';
import { isShortLine, recognise, TELLING_BYTES } from './strangers.js';
import { Version1 } from './version-1.js';
import { Version2 } from './version-2.js';

/**
 * After its last reply has gone, a connection reads on for this long. Closing with input unread
 * would reset the connection, and the client could lose that reply.
 */
const LINGER_MS = 500;

const CLIENT_LEFT = new SiderError('CANCELLED', 'the connection is closing');
const SHUTTING_DOWN = new SiderError('SHUTTING_DOWN', 'the server is shutting down');

const NEEDS_PASSWORD = new SiderError(
  'AUTH_REQUIRED',
  'this server needs a password; give it in the URL, or as an option',
);
const WRONG_PASSWORD = new SiderError('AUTH_FAILED', 'the password is wrong');
const NO_VERSION_1 = new SiderError(
  'AUTH_REQUIRED',
  'this server needs a password, which version 1 cannot give; see --allow-v1-from',
);

export interface ConnectionOptions {
  readonly engine: Engine;
  readonly limits: Limits;
  readonly clients: Clients;
  readonly access: Access;
}

/** Turns one socket's bytes into commands, no faster than its client takes the replies. */
export class Connection implements Line, OutputListener {
  readonly #socket: Socket;
  readonly #peer: Peer;
  readonly #options: ConnectionOptions;
  readonly #splitter: FrameSplitter;
  readonly #output: Output;
  readonly #request = new Request();
  /** Content up to this length cannot hold a field that is over a limit. */
  readonly #smallestLimit: number;
  #dialect: Dialect | undefined = undefined;
  /** Once `ending`, no more input is taken, and what has been taken is still served. */
  #state: 'open' | 'ending' | 'ended' = 'open';
  #endReason = CLIENT_LEFT;
  /** Whether it has a seat, and has given the password if there is one. */
  #isAdmitted = false;
  /** Since the last output: the requests, and the ids of those that only read. */
  #unsent = 0;
  readonly #unsentReads: number[] = [];

  /** The socket must allow half-open connections. */
  constructor(peer: Peer, options: ConnectionOptions) {
    const { maxScopeSize, maxKeySize, maxValueSize } = options.limits;
    const { socket } = peer;
    this.#socket = socket;
    this.#peer = peer;
    this.#options = options;
    this.#splitter = new FrameSplitter(UNAUTHENTICATED_CONTENT_BYTES);
    this.#splitter.onVersion = (version) => this.#admitVersion(version);
    this.#output = new Output(socket, options.engine.gate, this);
    this.#smallestLimit = Math.min(maxScopeSize, maxKeySize, maxValueSize);
    socket.on('data', (chunk: Buffer) => this.#receive(chunk));
    socket.on('drain', () => socket.isPaused() && this.#serve());
    socket.on('end', () => this.finish());
    socket.on('close', () => this.#end());
  }

  get bufferedBytes(): number {
    return this.#splitter.bufferedBytes + this.#output.bufferedBytes;
  }

  get isOverdue(): boolean {
    if (this.#state !== 'open' || (!this.#isAdmitted && this.#options.access.needsPassword)) return true;
    return this.#splitter.unreadBytes > 0 && !this.#socket.isPaused();
  }

  end(reason: SiderError): void {
    if (this.#state !== 'ended') this.#refuse(reason);
  }

  trim(): void {
    this.#output.trim();
  }

  onUnstored(replies: Buffer, error: SiderError): void {
    this.#dialect?.withdraw(replies, error, this.#unsentReads, this.#unsent);
  }

  onSent(): void {
    this.#unsent = this.#unsentReads.length = 0;
    this.#options.clients.reweigh(this.#peer);
  }

  onOverrun(): void {
    this.#options.clients.warn(this.#peer, `it has left over ${MAX_UNREAD_BYTES} bytes unread`);
  }

  /** Asks the client to send no more. Whatever it has sent is still served. */
  announceShutdown(): void {
    this.#endReason = SHUTTING_DOWN;
    if (this.#state === 'open') this.#dialect?.push('shutdown', []);
  }

  /** Serves the requests that have been read, sends their replies, and closes. */
  finish(): void {
    if (this.#state !== 'open') return;
    this.#state = 'ending';
    this.#serve();
  }

  #receive(chunk: Buffer): void {
    if (this.#state !== 'open') return;
    this.#splitter.push(chunk);
    this.#serve();
  }

  #serve(): void {
    if (this.#state === 'ended') return;
    this.#output.beginBatch();
    this.#options.engine.beginBatch();
    try {
      if (this.#runFrames()) this.#awaitInput();
      else this.#socket.pause();
    } catch (error) {
      if (!(error instanceof SiderError)) throw error;
      const isPremature =
        error.code === 'BAD_LENGTH' && this.#splitter.maxContentBytes === UNAUTHENTICATED_CONTENT_BYTES;
      this.#refuse(isPremature && this.#options.access.needsPassword ? NEEDS_PASSWORD : error);
    }
    this.#request.bytes = NO_BYTES;
    this.#output.flush();
    this.#options.clients.reweigh(this.#peer);
  }

  /** False if it stopped because the client is not reading. */
  #runFrames(): boolean {
    const request = this.#request;
    while (!this.#output.isBackedUp() && !this.#socket.destroyed) {
      if (!this.#splitter.next()) return true;
      const dialect = this.#dialect ?? this.#chooseDialect();
      const isWhole = this.#decode(dialect);
      if (!this.#isAdmitted || request.command === HELLO)
        this.#admit(isWhole && request.command === HELLO ? request : undefined);
      this.#peer.requests++;
      this.#unsent++;
      if (!isWhole) continue;
      if (!request.command.writes) this.#unsentReads.push(request.id);
      this.#options.engine.execute(request, dialect);
    }
    return false;
  }

  #admitVersion(version: number): void {
    const { access, limits } = this.#options;
    this.#peer.version = version;
    if (version === 1 && !access.admitsVersion1(this.#socket.remoteAddress)) throw NO_VERSION_1;
    if (version === 1 || !access.needsPassword)
      this.#splitter.maxContentBytes = maxContentBytes(limits.maxValueSize);
  }

  /** Throws, and so ends the connection, unless the client may go on. */
  #admit(hello: Request | undefined): void {
    const { access, clients, limits } = this.#options;
    const { name, password, operator } = HELLO.slot;
    if (hello?.has(name)) this.#peer.name = hello.label(name);
    if (this.#isAdmitted) return;
    if (access.needsPassword && this.#splitter.version === 2) {
      if (!hello?.has(password) || hello.range(password).length === 0) throw NEEDS_PASSWORD;
      if (!access.isRight(hello.range(password))) throw WRONG_PASSWORD;
    }
    const refusal = clients.refusal(this.#peer, (hello?.number(operator) ?? 0) > 0);
    if (refusal !== undefined) throw refusal;
    this.#isAdmitted = true;
    this.#splitter.maxContentBytes = maxContentBytes(limits.maxValueSize);
  }

  /** A frame that is whole but wrong gets an error, and the connection lives. */
  #decode(dialect: Dialect): boolean {
    const { type, content } = this.#splitter;
    const length = content.remaining;
    try {
      dialect.read(type, content, this.#request);
      if (length > this.#smallestLimit && this.#request.command !== HELLO)
        this.#request.checkSizes(this.#options.limits);
      return true;
    } catch (error) {
      if (!(error instanceof SiderError)) throw error;
      dialect.error(this.#request.id, error);
      return false;
    }
  }

  #awaitInput(): void {
    const splitter = this.#splitter;
    const isUnknown = splitter.version === 0 && splitter.unreadBytes > 0;
    const isCut = this.#state === 'ending' && this.#endReason === CLIENT_LEFT && splitter.unreadBytes > 0;
    if (isCut || (isUnknown && isShortLine(splitter.peek(TELLING_BYTES)))) {
      throw new SiderError('BAD_LENGTH', `the stream ended ${splitter.unreadBytes} bytes into a frame`);
    }
    if (this.#state === 'ending') this.#end();
    else if (this.#socket.isPaused()) this.#socket.resume();
  }

  /** A client that has named no version gets plain text, as in version 1. */
  #chooseDialect(): Dialect {
    const charge = (count: number, bytes: number): void => {
      this.#peer.waits += count;
      this.#peer.waitBytes += count * bytes;
    };
    return (this.#dialect =
      this.#splitter.version === 2 ? new Version2(this.#output, charge) : new Version1(this.#output));
  }

  /** Nothing after an untrustworthy frame can be understood. */
  #refuse(error: SiderError): void {
    const stranger = this.#splitter.version === 0 ? recognise(this.#splitter.peek(TELLING_BYTES)) : undefined;
    if (stranger === undefined) (this.#dialect ?? this.#chooseDialect()).error(NO_ID, error);
    else this.#output.next().rawText(stranger.reply);
    this.#options.clients.warn(this.#peer, stranger?.cause ?? error.message);
    this.#end();
  }

  #end(): void {
    if (this.#state === 'ended') return;
    this.#state = 'ended';
    if (this.#dialect !== undefined) this.#options.engine.leave(this.#dialect, this.#endReason);
    this.#output.flushNow();
    const socket = this.#socket;
    if (socket.destroyed) return;
    socket.resume().end(() => setTimeout(() => socket.destroy(), LINGER_MS).unref());
  }
}
