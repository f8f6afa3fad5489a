import type { Socket } from 'node:net';
import { messageOf, SiderError } from '../../../protocol/errors.js';
import { printable } from '../../../protocol/quote.js';
import { RedisError } from '../../../protocol/redis/errors.js';
import {
  writeBulk,
  writeBulkLatin1,
  writeBulkNumber,
  writeRespArray,
} from '../../../protocol/redis/resp/encode.js';
import { type ReplyForms, ReplyParser } from '../../../protocol/redis/resp/reply-parser.js';
import { isBytes } from '../../../protocol/wire/bytes.js';
import { FrameWriter } from '../../../protocol/wire/frame-writer.js';
import type { Item } from '../../../protocol/wire/items.js';
import { hostAndPort } from '../../../runtime/address.js';
import { systemClock } from '../../../runtime/clock.js';
import { clearInterval, setImmediate, setInterval } from '../../../runtime/real-timers.js';
import { ClockOffset } from './clock-offset.js';
import { type AnnouncedAddress, dial, explainSocketError, withTlsHint } from './dial.js';
import { classify, FatalRedisError, isDenial, isRefusal, reasonFor } from './errors.js';
import { helloArgs, readHello } from './hello.js';
import type { RedisSettings } from './settings.js';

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

const NOT_YET = new Error('the node has not connected yet');

export interface RedisEvents {
  /** Called after each handshake. */
  onReady?(): void;
  /** Called whenever `problem` is set, and when it is cleared. */
  onHealth?(): void;
  onClockStep?(backMs: number): void;
  /** If this is set, the connection uses RESP3, in which a subscriber may still send any command. */
  onMessage?(items: Buffer[]): void;
}

/**
 * A connection to one Redis server, which reconnects until it is closed. No command is ever sent twice. Each gets
 * its reply, or `ENGINE_AWAY` if it was not sent, or `ENGINE_LOST` if the connection was lost after it was sent.
 */
export class RedisConnection {
  readonly address: AnnouncedAddress;
  readonly name: string;
  readonly clockOffset = new ClockOffset();
  /** Whether commands are sent. */
  isReady = false;
  /** Why the server cannot serve data. It may be ready all the same, as while it loads or its cluster is down. */
  problem: Error | undefined = NOT_YET;
  /** Undefined until the server has answered HELLO. */
  isCluster: boolean | undefined = undefined;
  /** Set whenever Redis's ACL denies a command. Whoever checks the node's rights resets it. */
  wasDenied = false;
  readonly #settings: RedisSettings;
  readonly #events: RedisEvents;
  readonly #writer = new FrameWriter();
  readonly #heartbeat = setInterval(() => this.#onHeartbeat(), HEARTBEAT_MS);
  #socket: Socket | undefined = undefined;
  #pending: (OnReply | undefined)[] = [];
  /** The form of each of those replies. */
  #forms: ReplyForms[] = [];
  #answered = 0;
  /** Commands are queued only during the first attempt to connect. After that, they fail at once while disconnected. */
  #offlineQueue: [RedisArgs, OnReply][] | undefined = [];
  #missedHeartbeats = 0;
  /** Set while the socket only waits for its last replies. */
  #isEnding = false;
  /** Set while a server that has never answered has accepted the socket, and sent nothing. */
  #isMute = false;

  constructor(address: AnnouncedAddress, settings: RedisSettings, events: RedisEvents = {}) {
    this.address = address;
    this.name = hostAndPort(address.host, address.port);
    this.#settings = settings;
    this.#events = events;
    this.#connect();
  }

  get isFirstAttempt(): boolean {
    return this.#offlineQueue !== undefined;
  }

  /** The error for a command that is not sent because of `problem`. */
  get awayError(): SiderError {
    return new SiderError(
      'ENGINE_AWAY',
      printable(`Redis at ${this.name} is away: ${messageOf(this.problem)}`),
    );
  }

  send(args: RedisArgs, onReply: OnReply): void {
    if (this.isReady) this.#write(args, onReply);
    else if (this.#offlineQueue !== undefined) this.#offlineQueue.push([args, onReply]);
    else onReply(this.awayError);
  }

  request(...args: RedisArgs): Promise<Item> {
    return new Promise((resolve) => this.send(args, resolve));
  }

  /** Writes the commands now, and not at the end of this turn of the event loop. */
  flush(): void {
    if (this.#writer.length === 0) return;
    this.#socket!.write(this.#writer.take());
    if (this.#socket!.writableLength > 0) this.#writer.release();
  }

  /** Takes a reply to TIME, which was asked for at `sentMs` or later. */
  setTime(reply: Item, sentMs: number): void {
    if (!Array.isArray(reply)) return;
    const ms = Number(String(reply[0])) * 1000 + Math.floor(Number(String(reply[1])) / 1000);
    const backMs = this.clockOffset.add(ms, sentMs, systemClock.now());
    if (backMs > 0) this.#events.onClockStep?.(backMs);
  }

  close(): void {
    clearInterval(this.#heartbeat);
    this.#disconnect(new Error('the node has stopped using it'));
  }

  #connect(): void {
    const socket = (this.#socket = dial(this.address, this.#settings));
    const parser = new ReplyParser(
      (reply, isPush) => socket === this.#socket && this.#dispatch(reply, isPush),
      () => this.#forms[this.#answered],
    );
    const disconnect = (cause: Error): void => void (socket === this.#socket && this.#disconnect(cause));
    socket
      .on('error', (error) => disconnect(explainSocketError(error, socket)))
      .on('close', () => disconnect(new Error('it closed the connection')))
      .on('connect', () => (this.#isMute = this.isCluster === undefined))
      .on('data', (chunk: Buffer) => {
        this.#isMute = false;
        this.#missedHeartbeats = 0;
        try {
          parser.push(chunk);
        } catch (error) {
          disconnect(error as Error);
        }
      });
    this.#missedHeartbeats = 0;
    this.#ask(helloArgs(this.#settings.target, this.#events.onMessage ? 3 : 2), (reply) =>
      this.#onHello(reply),
    );
  }

  #onHello(reply: Item): void {
    const hello = readHello(reply);
    if (hello instanceof Error) return this.#disconnect(hello);
    this.isCluster = hello.isCluster;
    if (hello.isReplica && !hello.isCluster) return this.#disconnect(new Error(reasonFor('READONLY')));
    const { target, scripts } = this.#settings;
    const check = (result: Item): void => {
      if (isRefusal(result, 'LOADING', 'BUSY')) this.#disconnect(new Error(reasonFor(result.kind)));
      else if (result instanceof SiderError) this.#disconnect(new FatalRedisError(result.message));
    };
    if (target.database > 0) this.#ask(['select', target.database], check);
    for (const { source } of scripts) this.#ask(['script', 'load', source], check);
    this.#probe(check);
  }

  #onHeartbeat(): void {
    if (this.#socket === undefined) this.#connect();
    else if (++this.#missedHeartbeats > MAX_MISSED_HEARTBEATS)
      this.#disconnect(new Error(`it did not answer within ${MAX_MISSED_HEARTBEATS * HEARTBEAT_MS}ms`));
    else if (this.isReady) this.#probe();
  }

  /** Asks for the server's health and time. The first probe ends the handshake, unless `check` has disconnected. */
  #probe(check?: OnReply): void {
    let problem: Error | undefined;
    const sentMs = systemClock.now();
    this.#ask(['ping'], (reply) => {
      if (isRefusal(reply, 'LOADING', 'BUSY', 'MASTERDOWN')) problem = new Error(reasonFor(reply.kind));
    });
    // Pub/sub works while the cluster is down.
    if (this.isCluster && this.#events.onMessage === undefined)
      this.#ask(['cluster', 'info'], (reply) => {
        check?.(reply);
        if (isBytes(reply) && !String(reply).includes('cluster_state:ok'))
          problem ??= new Error(reasonFor('CLUSTERDOWN'));
      });
    else if (!this.isCluster)
      this.#ask(['hello'], (reply) => {
        const hello = readHello(reply);
        if (!(hello instanceof Error) && hello.isReplica) this.#leaveReplica();
      });
    this.#ask(['time'], (reply) => {
      check?.(reply);
      if (this.#socket === undefined || this.#isEnding) return;
      this.setTime(reply, sentMs);
      const isHandshake = !this.isReady;
      this.isReady = true;
      this.#setProblem(problem);
      this.#flushOfflineQueue();
      if (isHandshake) this.#events.onReady?.();
    });
  }

  /** After a failover, the same address may lead to the new master. The replies that are due are read first. */
  #leaveReplica(): void {
    if (this.#isEnding || this.isCluster) return;
    const cause = new Error(reasonFor('READONLY'));
    this.#ask(['ping'], () => this.#disconnect(cause));
    [this.#isEnding, this.isReady] = [true, false];
    this.#setProblem(cause);
  }

  #setProblem(problem: Error | undefined): void {
    if (problem === this.problem) return;
    this.problem = problem;
    this.#events.onHealth?.();
  }

  /** For the connection's own commands. `onReply` is not called if the socket is lost. */
  #ask(args: RedisArgs, onReply: OnReply): void {
    const socket = this.#socket;
    this.#write(args, (reply) => socket === this.#socket && onReply(reply));
  }

  #write(args: RedisArgs, onReply: OnReply): void {
    const writer = this.#writer;
    if (writer.length === 0) setImmediate(() => this.flush());
    writeRespArray(writer, args.length);
    for (const arg of args) {
      if (typeof arg === 'object') writeBulk(writer, arg, 0, arg.length);
      else if (typeof arg === 'string') writeBulkLatin1(writer, arg);
      else writeBulkNumber(writer, arg);
    }
    this.#pending.push(onReply);
    this.#forms.push(args[0] === 'scan' ? 'names' : args.replyForm);
  }

  #dispatch(given: Item, isPush: boolean): void {
    // RESP3 confirms a subscribe or an unsubscribe with a push, which stands in for the command's reply.
    if (isPush && !String(Array.isArray(given) && given[0]).endsWith('subscribe')) {
      if (Array.isArray(given)) this.#events.onMessage?.(given as Buffer[]);
      return;
    }
    const onReply = this.#pending[this.#answered];
    if (onReply === undefined) throw new Error('it sent a reply that answers no command');
    this.#pending[this.#answered++] = undefined;
    if (this.#answered * 2 >= this.#pending.length) {
      this.#pending = this.#pending.slice(this.#answered);
      this.#forms = this.#forms.slice(this.#answered);
      this.#answered = 0;
    }
    if (!(given instanceof RedisError)) return onReply(given);
    const error = classify(given, this.name);
    this.wasDenied ||= isDenial(given);
    if (this.isReady && isRefusal(error, 'READONLY', 'MASTERDOWN')) this.#leaveReplica();
    onReply(error);
  }

  #flushOfflineQueue(): void {
    const queued = this.#offlineQueue ?? [];
    this.#offlineQueue = undefined;
    for (const [args, onReply] of queued) this.send(args, onReply);
  }

  #disconnect(given: Error): void {
    if (this.#socket === undefined) return;
    const cause = this.#isMute ? withTlsHint(given, this.#settings.target.isTls) : given;
    const pending = this.#pending;
    this.#socket.destroy();
    this.#socket = undefined;
    this.isReady = this.#isEnding = this.#isMute = false;
    [this.#pending, this.#forms, this.#answered] = [[], [], 0];
    this.#writer.length = 0;
    this.#writer.release();
    this.#setProblem(cause);
    const lost = new SiderError(
      'ENGINE_LOST',
      printable(`Redis at ${this.name} was lost before it answered: ${messageOf(cause)}`),
    );
    for (const onReply of pending) onReply?.(lost);
    this.#flushOfflineQueue();
  }
}

export function withReplyForm(args: readonly RedisArg[], replyForm: ReplyForms): RedisArgs {
  return Object.assign([...args], { replyForm });
}
