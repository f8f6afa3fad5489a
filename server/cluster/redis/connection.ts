import { connect, isIP, type Socket } from 'node:net';
import { connect as connectTls } from 'node:tls';
import { messageOf, SiderError } from '../../../protocol/errors.js';
import { printable } from '../../../protocol/quote.js';
import { RedisError } from '../../../protocol/redis/errors.js';
import { writeBulk, writeBulkLatin1, writeRespArray } from '../../../protocol/redis/resp/encode.js';
import { type ReplyForms, ReplyParser } from '../../../protocol/redis/resp/reply-parser.js';
import { FrameWriter } from '../../../protocol/wire/frame-writer.js';
import type { Item } from '../../../protocol/wire/items.js';
import { hostAndPort } from '../../../runtime/address.js';
import { systemClock } from '../../../runtime/clock.js';
import { clearInterval, setImmediate, setInterval } from '../../../runtime/real-timers.js';
import type { RedisAddress, RedisTarget } from './url.js';

/** A string is sent as Latin-1: one byte for each character. */
export type RedisArg = string | number | Uint8Array;
/** A command. Its reply is made of plain arrays unless `replyForm` says otherwise. */
export type RedisArgs = readonly RedisArg[] & { readonly replyForm?: ReplyForms };
/** A failure is passed as a reply that is a `SiderError`. */
export type OnReply = (reply: Item) => void;

// These timings concern the socket, so they use real time even if the engine has an injected clock.
const HEARTBEAT_MS = 250;
/** The timeout is counted in heartbeats, not in time, so that a long stall of this process counts as only one. */
const MAX_MISSED_HEARTBEATS = 10;
/** How far the estimated offset of Redis's clock may fall with each heartbeat. */
const DRIFT_MS = 0.25;
const MIN_VERSION = 7;

export interface RedisSettings {
  readonly target: RedisTarget;
  readonly ca: string | undefined;
  /** The Lua scripts to load during the handshake, before any other command is sent. */
  readonly scripts: readonly string[];
}

export interface RedisEvents {
  onReady?(): void;
  onLost?(cause: Error): void;
  /** If this is set, the connection uses RESP3, in which a subscriber may still send any command. */
  onMessage?(items: Buffer[]): void;
}

/** Redis is reachable but cannot be used, as when the password is wrong or it is too old. Retrying would not help. */
export class FatalRedisError extends Error {}

/**
 * A connection to one Redis server, which reconnects until it is closed. No command is ever sent twice. Each gets
 * its reply, or `ENGINE_AWAY` if it was not sent, or `ENGINE_LOST` if the connection was lost after it was sent.
 */
export class RedisConnection {
  readonly address: RedisAddress;
  readonly name: string;
  isReady = false;
  isCluster = false;
  /** When the connection last became ready, by the system's clock. */
  readyAtMs = 0;
  readonly #settings: RedisSettings;
  readonly #events: RedisEvents;
  readonly #writer = new FrameWriter();
  readonly #heartbeat = setInterval(() => this.#onHeartbeat(), HEARTBEAT_MS);
  #socket: Socket | undefined = undefined;
  #pending: (OnReply | undefined)[] = [];
  /** The form of each of those replies. */
  #forms: ReplyForms[] = [];
  #answered = 0;
  /**
   * Commands are queued only during the first attempt to connect. After that, they fail at once while disconnected.
   */
  #offlineQueue: [RedisArgs, OnReply][] | undefined = [];
  #lastError = 'not connected';
  #missedHeartbeats = 0;
  #offsetMs = -Infinity;

  constructor(address: RedisAddress, settings: RedisSettings, events: RedisEvents = {}) {
    this.address = address;
    this.name = hostAndPort(address.host, address.port);
    this.#settings = settings;
    this.#events = events;
    this.#connect();
  }

  /** How far this server's clock is ahead of the system's. It is never overstated, so no deadline passes early. */
  get offsetMs(): number {
    return this.#offsetMs === -Infinity ? 0 : Math.floor(this.#offsetMs);
  }

  send(args: RedisArgs, onReply: OnReply): void {
    if (this.isReady) this.#write(args, onReply);
    else if (this.#offlineQueue !== undefined) this.#offlineQueue.push([args, onReply]);
    else
      onReply(new SiderError('ENGINE_AWAY', printable(`Redis at ${this.name} is away: ${this.#lastError}`)));
  }

  request(...args: RedisArgs): Promise<Item> {
    return new Promise((resolve) => this.send(args, resolve));
  }

  loadScripts(): void {
    for (const script of this.#settings.scripts)
      this.#write(['script', 'load', script], (reply) => this.#checkHandshakeReply(reply));
  }

  close(): void {
    clearInterval(this.#heartbeat);
    this.#disconnect(new Error('the link is closed'));
  }

  #connect(): void {
    const { target, ca } = this.#settings;
    // A Cluster reports its servers by IP address, but their certificates are for the host name in the URL.
    const servername = [this.address.host, target.seeds[0]!.host].find((host) => isIP(host) === 0);
    const socket = (this.#socket = target.isTls
      ? connectTls({ ...this.address, ca, servername })
      : connect(this.address));
    const parser = new ReplyParser(
      (reply, isPush) => socket === this.#socket && this.#dispatch(reply, isPush),
      () => this.#forms[this.#answered],
    );
    const disconnect = (cause: Error): void => void (socket === this.#socket && this.#disconnect(cause));
    // Node aborts the TLS handshake if it does not trust the certificate, and sets `authorizationError`.
    const onError = (cause: Error): void =>
      disconnect(
        (socket as { authorizationError?: unknown }).authorizationError
          ? new FatalRedisError(`${cause.message}; see --engine-ca`)
          : cause,
      );
    socket
      .setNoDelay()
      .on('error', onError)
      .on('close', () => disconnect(new Error('it closed the connection')));
    socket.on('data', (chunk: Buffer) => {
      this.#missedHeartbeats = 0;
      try {
        parser.push(chunk);
      } catch (error) {
        disconnect(error as Error);
      }
    });
    this.#missedHeartbeats = 0;
    this.#handshake();
  }

  #handshake(): void {
    const { user, password, database } = this.#settings.target;
    const credentials = password === '' ? [] : ['auth', Buffer.from(user), Buffer.from(password)];
    this.#write(['hello', this.#events.onMessage ? 3 : 2, ...credentials], (reply) => {
      if (!this.#checkHandshakeReply(reply)) return;
      const fields = (reply as Buffer[]).map(String);
      const version = fields[fields.indexOf('version') + 1]!;
      this.isCluster = fields[fields.indexOf('mode') + 1] === 'cluster';
      if (parseInt(version) < MIN_VERSION)
        this.#disconnect(new FatalRedisError(`it is version ${version}, and Sider needs ${MIN_VERSION}.0`));
    });
    if (database > 0) this.#write(['select', database], (reply) => this.#checkHandshakeReply(reply));
    this.loadScripts();
    this.#offsetMs = -Infinity;
    this.#write(['time'], (reply) => {
      if (!this.#checkHandshakeReply(reply)) return;
      this.setTime(reply);
      this.isReady = true;
      this.readyAtMs = systemClock.now();
      this.#flushOfflineQueue();
      this.#events.onReady?.();
    });
  }

  /** Returns whether a step of the handshake succeeded. If Redis rejected it, the connection is closed. */
  #checkHandshakeReply(reply: Item): boolean {
    if (reply instanceof RedisError)
      this.#disconnect(
        new (/^(LOADING|BUSY|ERR max)/.test(reply.line) ? Error : FatalRedisError)(reply.message),
      );
    return !(reply instanceof SiderError);
  }

  /** A reply that is read late makes Redis's clock look slow, so the highest reading is the most accurate. */
  /** Takes a reply to TIME. */
  setTime(reply: Item): void {
    if (!Array.isArray(reply)) return;
    const ms = Number(String(reply[0])) * 1000 + Math.floor(Number(String(reply[1])) / 1000);
    this.#offsetMs = Math.max(ms - systemClock.now(), this.#offsetMs - DRIFT_MS);
  }

  #onHeartbeat(): void {
    if (this.#socket === undefined) this.#connect();
    else if (++this.#missedHeartbeats > MAX_MISSED_HEARTBEATS)
      this.#disconnect(new Error(`it did not answer within ${MAX_MISSED_HEARTBEATS * HEARTBEAT_MS}ms`));
    else if (this.isReady) this.#write(['time'], (reply) => this.setTime(reply));
  }

  #write(args: RedisArgs, onReply: OnReply): void {
    const writer = this.#writer;
    if (writer.length === 0) setImmediate(() => this.#flush());
    writeRespArray(writer, args.length);
    for (const arg of args) {
      if (typeof arg === 'object') writeBulk(writer, arg, 0, arg.length);
      else writeBulkLatin1(writer, typeof arg === 'string' ? arg : String(arg));
    }
    this.#pending.push(onReply);
    this.#forms.push(args[0] === 'scan' ? 'names' : args.replyForm);
  }

  #flush(): void {
    if (this.#writer.length === 0) return;
    this.#socket!.write(this.#writer.take());
    if (this.#socket!.writableLength > 0) this.#writer.release();
  }

  #dispatch(reply: Item, isPush: boolean): void {
    // RESP3 confirms a subscribe or an unsubscribe with a push, which stands in for the command's reply.
    if (isPush && !String(Array.isArray(reply) && reply[0]).endsWith('subscribe')) {
      if (Array.isArray(reply)) this.#events.onMessage?.(reply as Buffer[]);
      return;
    }
    const onReply = this.#pending[this.#answered];
    if (onReply === undefined) throw new Error('it sent a reply that answers no command');
    this.#pending[this.#answered++] = undefined;
    if (this.#answered * 2 >= this.#pending.length)
      [this.#pending, this.#forms, this.#answered] = [
        this.#pending.slice(this.#answered),
        this.#forms.slice(this.#answered),
        0,
      ];
    onReply(reply);
  }

  #flushOfflineQueue(): void {
    const queued = this.#offlineQueue ?? [];
    this.#offlineQueue = undefined;
    for (const [args, onReply] of queued) this.send(args, onReply);
  }

  #disconnect(cause: Error): void {
    if (this.#socket === undefined) return;
    const pending = this.#pending;
    this.#socket.destroy();
    [this.#socket, this.#pending, this.#answered, this.isReady, this.#lastError] = [
      undefined,
      [],
      0,
      false,
      messageOf(cause),
    ];
    this.#forms = [];
    this.#writer.length = 0;
    this.#writer.release();
    const lost = new SiderError(
      'ENGINE_LOST',
      printable(`Redis at ${this.name} was lost before it answered: ${this.#lastError}`),
    );
    for (const onReply of pending) onReply?.(lost);
    this.#flushOfflineQueue();
    this.#events.onLost?.(cause);
  }
}

export function withReplyForm(args: readonly RedisArg[], replyForm: ReplyForms): RedisArgs {
  return Object.assign([...args], { replyForm });
}

/** A read whose reply was lost changed nothing, so it gets the error that is safe to retry. */
export function asReadError(error: SiderError): SiderError {
  return error.code === 'ENGINE_LOST' ? new SiderError('ENGINE_AWAY', error.message) : error;
}
