import type { Socket } from 'node:net';
import { NO_BYTES } from '../../../protocol/bytes.js';
import { SiderError } from '../../../protocol/errors.js';
import { FrameSplitter } from '../../../protocol/frame-splitter.js';
import { NO_ID } from '../../../protocol/frame.js';
import { type Limits, maxContentBytes } from '../../../protocol/limits.js';
import { Request } from '../../../protocol/request.js';
import type { Engine } from '../../engine/engine.js';
import { MAX_UNREAD_BYTES, Output } from '../output.js';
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

export interface ConnectionOptions {
  readonly engine: Engine;
  readonly limits: Limits;
  /** Hears why a connection is being closed for its client's fault. */
  readonly onRefused: (cause: string) => void;
}

/** Turns one socket's bytes into commands, no faster than its client takes the replies. */
export class Connection {
  readonly #socket: Socket;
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

  /** The socket must allow half-open connections. */
  constructor(socket: Socket, options: ConnectionOptions) {
    const { maxScopeSize, maxKeySize, maxValueSize } = options.limits;
    this.#socket = socket;
    this.#options = options;
    this.#splitter = new FrameSplitter(maxContentBytes(maxValueSize));
    this.#output = new Output(socket, () =>
      options.onRefused(`it has left over ${MAX_UNREAD_BYTES} bytes unread`),
    );
    this.#smallestLimit = Math.min(maxScopeSize, maxKeySize, maxValueSize);
    socket.on('data', (chunk: Buffer) => this.#receive(chunk));
    socket.on('drain', () => socket.isPaused() && this.#serve());
    socket.on('end', () => this.finish());
    socket.on('close', () => this.#end());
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
      this.#refuse(error);
    }
    this.#request.bytes = NO_BYTES;
    this.#output.flush();
  }

  /** False if it stopped because the client is not reading. */
  #runFrames(): boolean {
    while (!this.#output.isBackedUp()) {
      if (!this.#splitter.next()) return true;
      const dialect = this.#dialect ?? this.#chooseDialect();
      if (this.#decode(dialect)) this.#options.engine.execute(this.#request, dialect);
    }
    return false;
  }

  /** A frame that is whole but wrong gets an error, and the connection lives. */
  #decode(dialect: Dialect): boolean {
    const { type, content } = this.#splitter;
    const length = content.remaining;
    try {
      dialect.read(type, content, this.#request);
      if (length > this.#smallestLimit) this.#request.checkSizes(this.#options.limits);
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
    return (this.#dialect =
      this.#splitter.version === 2 ? new Version2(this.#output) : new Version1(this.#output));
  }

  /** Nothing after an untrustworthy frame can be understood. */
  #refuse(error: SiderError): void {
    const stranger = this.#splitter.version === 0 ? recognise(this.#splitter.peek(TELLING_BYTES)) : undefined;
    if (stranger === undefined) (this.#dialect ?? this.#chooseDialect()).error(NO_ID, error);
    else this.#output.next().rawText(stranger.reply);
    this.#options.onRefused(stranger?.cause ?? error.message);
    this.#end();
  }

  #end(): void {
    if (this.#state === 'ended') return;
    this.#state = 'ended';
    if (this.#dialect !== undefined) this.#options.engine.leave(this.#dialect, this.#endReason);
    this.#output.flush();
    const socket = this.#socket;
    if (socket.destroyed) return;
    socket.resume().end(() => setTimeout(() => socket.destroy(), LINGER_MS).unref());
  }
}
