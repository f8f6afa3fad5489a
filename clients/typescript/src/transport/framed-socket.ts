import type { Socket } from 'node:net';
import type { Command } from '../../../../protocol/commands/declaration.js';
import { HELLO, PING } from '../../../../protocol/commands/index.js';
import type { SiderError } from '../../../../protocol/errors.js';
import type { FieldReader } from '../../../../protocol/wire/field-reader.js';
import { FrameSplitter } from '../../../../protocol/wire/frame-splitter.js';
import { FrameWriter } from '../../../../protocol/wire/frame-writer.js';
import { ERROR, LIST, NO_ID, PUSH } from '../../../../protocol/wire/frame.js';
import {
  namedNumbers,
  readError,
  readItems,
  type Reply,
  unexpectedReply,
} from '../../../../protocol/wire/replies.js';
import {
  DEFAULT_SIZE_BOUNDS,
  MAX_VALUE_BYTES,
  maxContentBytes,
} from '../../../../protocol/wire/size-bounds.js';
import { writeRequest } from '../../../../protocol/wire/write-request.js';
import type { Timer } from '../../../../runtime/clock.js';
import { setImmediate } from '../../../../runtime/real-timers.js';
import { withoutContext } from './async-context.js';
import { openSocket } from './open-socket.js';
import type { ClientSettings } from './settings.js';
import { timeoutAfterIo } from './timeouts.js';

/** The request id of HELLO and of heartbeat pings. No call has an id this high. */
const INTERNAL_REQUEST_ID = 0x7fff_ffff;
const READ_BUFFER_BYTES = 64 * 1024;

/** The servers that have just refused a HELLO with a user, as an older one does. The next HELLO names none. */
const withoutUsers = new WeakSet<ClientSettings>();

export interface FramedSocketListener {
  /** Called when the handshake is complete. If it throws, the socket is destroyed. */
  onReady(engineId: string): void;
  /** `content` starts after the id, and is valid only during the call. A throw destroys the socket. */
  onReply(type: number, id: number, content: FieldReader): void;
  onPush(topic: string, items: Reply[]): void;
  /** Called after each chunk of input. If it returns false, the next is read a turn of the event loop later. */
  mayReadOn?(): boolean;
  onDrain(): void;
  /** Called exactly once. No other method is called after it. */
  onLost(cause: Error): void;
}

/**
 * One socket to a server. It performs the handshake, splits the input into frames and sends heartbeats. It
 * destroys itself if the server stops answering, and it does not reconnect.
 */
export class FramedSocket {
  /** The server's limit on the size of a value. It is known after the handshake. */
  maxValueSize = DEFAULT_SIZE_BOUNDS.maxValueSize;
  /** Whether the server keeps its data across a restart. */
  isDurable = false;
  /** The server's `PROTOCOL_REVISION`. */
  revision = 0;
  chunksReceived = 0;
  listener: FramedSocketListener;
  readonly #settings: ClientSettings;
  readonly #socket: Socket;
  readonly #splitter = new FrameSplitter(maxContentBytes(MAX_VALUE_BYTES), 2);
  #state: 'handshake' | 'ready' | 'lost' = 'handshake';
  #unansweredPings = 0;
  #onPingsAnswered: (() => void) | undefined = undefined;
  #watchdog: Timer;

  constructor(settings: ClientSettings, listener: FramedSocketListener) {
    this.#settings = settings;
    this.listener = listener;
    const buffer = Buffer.allocUnsafeSlow(READ_BUFFER_BYTES);
    const callback = (length: number): boolean => this.#receive(buffer.subarray(0, length));
    this.#socket = withoutContext(() => openSocket(settings, { buffer, callback }))
      .on('drain', () => this.listener.onDrain())
      .on('error', (error) => this.destroy(error))
      .on('close', () => this.destroy(new Error(`the server closed the connection${this.#hint}`)));
    this.#send(
      HELLO,
      withoutUsers.delete(settings) ? settings.helloArgs.slice(0, HELLO.slot.user) : settings.helloArgs,
    );
    this.#watchdog = timeoutAfterIo(settings.clock, settings.timeoutMs, () => this.#timeOut());
  }

  get isInHandshake(): boolean {
    return this.#state === 'handshake';
  }

  /** Whether a write would be sent now, instead of being buffered in this process. */
  get isWritable(): boolean {
    const socket = this.#socket;
    return (
      this.#state === 'ready' && socket.writable && !(socket.writableNeedDrain && socket.writableLength > 0)
    );
  }

  get #hint(): string {
    if (this.#state !== 'handshake') return '';
    return this.#settings.tls === undefined
      ? '; if it uses TLS, write siders://'
      : '; it may want a client certificate';
  }

  /** Returns false if the socket still refers to `bytes`, in which case the caller must not reuse them. */
  write(bytes: Buffer): boolean {
    if (this.#socket.writable) this.#socket.write(bytes);
    return this.#socket.writableLength === 0;
  }

  /** Stops sending. The server answers the requests that it has received, and then closes the connection. */
  end(): void {
    this.#socket.end();
  }

  /** Sends a ping, ahead of any calls that wait to be written. Calls back when it is answered. */
  ping(onAnswer = this.#onPingsAnswered): void {
    this.#onPingsAnswered = onAnswer;
    this.#unansweredPings++;
    this.#send(PING);
  }

  destroy(cause: Error): void {
    if (this.#state === 'lost') return;
    this.discard();
    this.listener.onLost(cause);
  }

  /** Like `destroy`, but the listener is not told. */
  discard(): void {
    this.#state = 'lost';
    this.#watchdog.cancel();
    this.#socket.destroy();
  }

  #send(command: Command, args: readonly unknown[] = []): void {
    const writer = new FrameWriter();
    writeRequest(writer, command, INTERNAL_REQUEST_ID, args);
    this.write(writer.take());
  }

  #receive(chunk: Buffer): boolean {
    const splitter = this.#splitter;
    this.chunksReceived++;
    try {
      splitter.push(chunk);
      while (this.#state !== 'lost' && splitter.next()) this.#dispatch(splitter.type, splitter.content);
    } catch (error) {
      const isOtherProtocol = this.#state === 'handshake' && (error as SiderError).code === 'BAD_VERSION';
      this.destroy(
        isOtherProtocol ? new Error('what answers there does not speak Sider version 2') : (error as Error),
      );
    }
    if (this.listener.mayReadOn?.() !== false) return true;
    setImmediate(() => this.#socket.resume());
    return false;
  }

  #dispatch(type: number, content: FieldReader): void {
    const id = content.uint32('request id');
    if (id !== NO_ID && id !== INTERNAL_REQUEST_ID) return this.listener.onReply(type, id, content);
    if (type === ERROR) {
      const error = readError(content);
      if (this.#state === 'handshake' && error.code === 'BAD_ARGUMENT') withoutUsers.add(this.#settings);
      throw error;
    }
    if (type === PUSH) {
      const [topic, ...items] = readItems(content);
      if (Buffer.isBuffer(topic)) this.listener.onPush(topic.toString(), items);
    } else if (this.#state === 'handshake') {
      if (type !== LIST) throw unexpectedReply(type);
      this.#onHelloReply(readItems(content));
    } else if (--this.#unansweredPings === 0) {
      const onAnswer = this.#onPingsAnswered;
      this.#onPingsAnswered = undefined;
      onAnswer?.();
    }
  }

  #onHelloReply(items: Reply[]): void {
    const info = new Map(namedNumbers(items));
    const engineId = items.find(
      (_, at) => at % 2 === 1 && (items[at - 1] as Buffer).toString() === 'engineId',
    ) as Buffer | undefined;
    this.maxValueSize = info.get('maxValueSize') ?? this.maxValueSize;
    this.isDurable = info.get('durable') === 1;
    this.revision = info.get('revision') ?? 0;
    this.#state = 'ready';
    this.#watchdog.cancel();
    this.#scheduleHeartbeat();
    this.listener.onReady(engineId?.toString() ?? '');
  }

  #scheduleHeartbeat(): void {
    this.#ifSilentFor(this.#settings.heartbeatMs, () => {
      this.ping();
      this.#ifSilentFor(this.#settings.timeoutMs, () => this.#timeOut());
    });
  }

  #ifSilentFor(spanMs: number, onSilence: () => void): void {
    const { chunksReceived } = this;
    this.#watchdog = timeoutAfterIo(this.#settings.clock, spanMs, () =>
      this.chunksReceived > chunksReceived ? this.#scheduleHeartbeat() : onSilence(),
    );
  }

  #timeOut(): void {
    this.destroy(new Error(`the server did not answer within ${this.#settings.timeoutMs}ms`));
  }
}
