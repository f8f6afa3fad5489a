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
import { dial } from './dial.js';
import { afterInput } from './patient-timer.js';
import type { Settings } from './settings.js';

/** The id of the link's own requests. No call has one so high. */
const OWN_ID = 0x7fff_ffff;
const READ_BUFFER_BYTES = 64 * 1024;

export interface LinkListener {
  /** The server has answered the greeting. Throwing ends the link. */
  onReady(engineId: string): void;
  /** `content` is past the id, and valid only during the call. Throwing ends the link. */
  onReply(type: number, id: number, content: FieldReader): void;
  onPush(topic: string, items: Reply[]): void;
  onDrain(): void;
  /** Called once, and last. */
  onLost(cause: Error): void;
}

/** One connection from its greeting to its end, which it brings about itself if the server goes silent. */
export class Link {
  /** The server's limit, known once the link is ready. */
  maxValueSize = DEFAULT_SIZE_BOUNDS.maxValueSize;
  /** Whether the server keeps its data across a restart. */
  isDurable = false;
  readonly #settings: Settings;
  readonly #listener: LinkListener;
  readonly #socket: Socket;
  readonly #splitter = new FrameSplitter(maxContentBytes(MAX_VALUE_BYTES), 2);
  #state: 'greeting' | 'ready' | 'lost' = 'greeting';
  #heard = false;
  #watchdog: Timer;

  constructor(settings: Settings, listener: LinkListener) {
    this.#settings = settings;
    this.#listener = listener;
    const buffer = Buffer.allocUnsafeSlow(READ_BUFFER_BYTES);
    const callback = (length: number): boolean => this.#receive(buffer.subarray(0, length));
    this.#socket = dial(settings, { buffer, callback })
      .on('drain', () => listener.onDrain())
      .on('error', (error) => this.destroy(error))
      .on('close', () => this.destroy(new Error(`the server closed the connection${this.#hint}`)));
    this.#ask(HELLO, settings.greeting);
    this.#watchdog = afterInput(settings.clock, settings.timeoutMs, () => this.#giveUp());
  }

  /** Whether what is written now goes straight out, rather than piling up in this process. */
  get isWritable(): boolean {
    const socket = this.#socket;
    return (
      this.#state === 'ready' && socket.writable && !(socket.writableNeedDrain && socket.writableLength > 0)
    );
  }

  get #hint(): string {
    if (this.#state !== 'greeting') return '';
    return this.#settings.tls === undefined
      ? '; if it uses TLS, write siders://'
      : '; it may want a client certificate';
  }

  /** False if the socket still needs the memory of `bytes`. */
  write(bytes: Buffer): boolean {
    if (this.#socket.writable) this.#socket.write(bytes);
    return this.#socket.writableLength === 0;
  }

  /** Sends no more. The server answers what it has, and then closes. */
  end(): void {
    this.#socket.end();
  }

  destroy(cause: Error): void {
    if (this.#state === 'lost') return;
    this.#state = 'lost';
    this.#watchdog.cancel();
    this.#socket.destroy();
    this.#listener.onLost(cause);
  }

  #ask(command: Command, args: readonly unknown[] = []): void {
    const writer = new FrameWriter();
    writeRequest(writer, command, OWN_ID, args);
    this.write(writer.take());
  }

  #receive(chunk: Buffer): boolean {
    const splitter = this.#splitter;
    this.#heard = true;
    try {
      splitter.push(chunk);
      while (this.#state !== 'lost' && splitter.next()) this.#dispatch(splitter.type, splitter.content);
    } catch (error) {
      const isStranger = this.#state === 'greeting' && (error as SiderError).code === 'BAD_VERSION';
      this.destroy(
        isStranger ? new Error('what answers there does not speak Sider version 2') : (error as Error),
      );
    }
    return true;
  }

  #dispatch(type: number, content: FieldReader): void {
    const id = content.uint32('request id');
    if (id !== NO_ID && id !== OWN_ID) return this.#listener.onReply(type, id, content);
    if (type === ERROR) throw readError(content);
    if (type === PUSH) {
      const [topic, ...items] = readItems(content);
      if (Buffer.isBuffer(topic)) this.#listener.onPush(topic.toString(), items);
    } else if (this.#state === 'greeting') {
      if (type !== LIST) throw unexpectedReply(type);
      this.#greeted(readItems(content));
    }
  }

  #greeted(items: Reply[]): void {
    const facts = new Map(namedNumbers(items));
    const engineId = items.find(
      (_, at) => at % 2 === 1 && (items[at - 1] as Buffer).toString() === 'engineId',
    ) as Buffer | undefined;
    this.maxValueSize = facts.get('maxValueSize') ?? this.maxValueSize;
    this.isDurable = facts.get('durable') === 1;
    this.#state = 'ready';
    this.#watchdog.cancel();
    this.#watch();
    this.#listener.onReady(engineId?.toString() ?? '');
  }

  #watch(): void {
    this.#ifSilentFor(this.#settings.heartbeatMs, () => {
      this.#ask(PING);
      this.#ifSilentFor(this.#settings.timeoutMs, () => this.#giveUp());
    });
  }

  #ifSilentFor(spanMs: number, onSilence: () => void): void {
    this.#heard = false;
    this.#watchdog = afterInput(this.#settings.clock, spanMs, () =>
      this.#heard ? this.#watch() : onSilence(),
    );
  }

  #giveUp(): void {
    this.destroy(new Error(`the server did not answer within ${this.#settings.timeoutMs}ms`));
  }
}
