import { connect, isIP, type Socket } from 'node:net';
import { connect as connectTls } from 'node:tls';
import { messageOf, SiderError } from '../../../protocol/errors.js';
import { printable } from '../../../protocol/quote.js';
import { RedisError } from '../../../protocol/redis/errors.js';
import { writeBulk, writeBulkLatin1, writeRespArray } from '../../../protocol/redis/resp/encode.js';
import { ReplyParser } from '../../../protocol/redis/resp/reply-parser.js';
import { FrameWriter } from '../../../protocol/wire/frame-writer.js';
import type { Item } from '../../../protocol/wire/items.js';
import { hostAndPort } from '../../../runtime/address.js';
import { systemClock } from '../../../runtime/clock.js';
import type { RedisAddress, RedisTarget } from './url.js';

/** Text has a character for each byte. */
export type Word = string | number | Uint8Array;
export type Words = readonly Word[];
/** A failure is an item too. */
export type OnReply = (reply: Item) => void;

// These pace sockets, so they run on real time whatever the engine's clock.
const BEAT_MS = 250;
/** Counted in beats, so that a spell in which this process is busy uses up only one. */
const SILENT_BEATS = 10;
/** How fast the estimate of Redis's clock may fall, for each beat. */
const DRIFT_MS = 0.25;
const LEAST_VERSION = 7;

export interface LinkSettings {
  readonly target: RedisTarget;
  readonly ca: string | undefined;
  /** Loaded before anything else is sent. */
  readonly scripts: readonly string[];
}

export interface LinkEvents {
  onReady?(): void;
  onLost?(cause: Error): void;
  /** With this, it speaks RESP3, in which a subscriber may send any command. */
  onMessage?(items: Buffer[]): void;
}

/** Redis has answered, and will not do. Waiting would not help. */
export class RedisRefusal extends Error {}

/**
 * A connection to one Redis server, redialled until it is closed. Nothing is ever sent twice: a command gets its reply,
 * or `ENGINE_AWAY` if it was not sent, or `ENGINE_LOST` if it was.
 */
export class RedisLink {
  readonly address: RedisAddress;
  readonly name: string;
  isReady = false;
  isCluster = false;
  /** By the system's clock. */
  readyAtMs = 0;
  readonly #settings: LinkSettings;
  readonly #events: LinkEvents;
  readonly #writer = new FrameWriter();
  readonly #beat = setInterval(() => this.#onBeat(), BEAT_MS);
  #socket: Socket | undefined = undefined;
  #pending: (OnReply | undefined)[] = [];
  #answered = 0;
  /** Commands may wait for the first attempt to connect, and for no other. */
  #early: [Words, OnReply][] | undefined = [];
  #outage = 'not connected';
  #silentBeats = 0;
  #offsetMs = -Infinity;

  constructor(address: RedisAddress, settings: LinkSettings, events: LinkEvents = {}) {
    this.address = address;
    this.name = hostAndPort(address.host, address.port);
    this.#settings = settings;
    this.#events = events;
    this.#dial();
  }

  /** How far this server's clock is ahead of the system's. It is never overstated, so no deadline passes early. */
  get offsetMs(): number {
    return this.#offsetMs === -Infinity ? 0 : Math.floor(this.#offsetMs);
  }

  send(words: Words, onReply: OnReply): void {
    if (this.isReady) this.#write(words, onReply);
    else if (this.#early !== undefined) this.#early.push([words, onReply]);
    else onReply(new SiderError('ENGINE_AWAY', printable(`Redis at ${this.name} is away: ${this.#outage}`)));
  }

  ask(...words: Words): Promise<Item> {
    return new Promise((resolve) => this.send(words, resolve));
  }

  loadScripts(): void {
    for (const script of this.#settings.scripts)
      this.#write(['script', 'load', script], (reply) => this.#require(reply));
  }

  close(): void {
    clearInterval(this.#beat);
    this.#drop(new Error('the link is closed'));
  }

  #dial(): void {
    const { target, ca } = this.#settings;
    // A Cluster names its servers by address, and their certificates are for the name in the URL.
    const servername = [this.address.host, target.seeds[0]!.host].find((host) => isIP(host) === 0);
    const socket = (this.#socket = target.isTls
      ? connectTls({ ...this.address, ca, servername })
      : connect(this.address));
    const parser = new ReplyParser(
      (reply, isPush) => socket === this.#socket && this.#dispatch(reply, isPush),
    );
    const drop = (cause: Error): void => void (socket === this.#socket && this.#drop(cause));
    // Node stops a handshake whose certificate it does not trust.
    const refuse = (cause: Error): void =>
      drop(
        (socket as { authorizationError?: unknown }).authorizationError
          ? new RedisRefusal(`${cause.message}; see --engine-ca`)
          : cause,
      );
    socket
      .setNoDelay()
      .on('error', refuse)
      .on('close', () => drop(new Error('it closed the connection')));
    socket.on('data', (chunk: Buffer) => {
      this.#silentBeats = 0;
      try {
        parser.push(chunk);
      } catch (error) {
        drop(error as Error);
      }
    });
    this.#silentBeats = 0;
    this.#greet();
  }

  #greet(): void {
    const { user, password, database } = this.#settings.target;
    const credentials = password === '' ? [] : ['auth', Buffer.from(user), Buffer.from(password)];
    this.#write(['hello', this.#events.onMessage ? 3 : 2, ...credentials], (reply) => {
      if (!this.#require(reply)) return;
      const facts = (reply as Buffer[]).map(String);
      const version = facts[facts.indexOf('version') + 1]!;
      this.isCluster = facts[facts.indexOf('mode') + 1] === 'cluster';
      if (parseInt(version) < LEAST_VERSION)
        this.#drop(new RedisRefusal(`it is version ${version}, and Sider needs ${LEAST_VERSION}.0`));
    });
    if (database > 0) this.#write(['select', database], (reply) => this.#require(reply));
    this.loadScripts();
    this.#offsetMs = -Infinity;
    this.#write(['time'], (reply) => {
      if (!this.#require(reply)) return;
      this.#setTime(reply);
      this.isReady = true;
      this.readyAtMs = systemClock.now();
      this.#sendEarly();
      this.#events.onReady?.();
    });
  }

  /** Ends the connection if a step of the greeting has failed. */
  #require(reply: Item): boolean {
    if (reply instanceof RedisError)
      this.#drop(new (/^(LOADING|BUSY|ERR max)/.test(reply.line) ? Error : RedisRefusal)(reply.message));
    return !(reply instanceof SiderError);
  }

  /** A reply that is read late makes Redis's clock look slow, so the highest reading is the best. */
  #setTime(reply: Item): void {
    if (!Array.isArray(reply)) return;
    const ms = Number(String(reply[0])) * 1000 + Math.floor(Number(String(reply[1])) / 1000);
    this.#offsetMs = Math.max(ms - systemClock.now(), this.#offsetMs - DRIFT_MS);
  }

  #onBeat(): void {
    if (this.#socket === undefined) this.#dial();
    else if (++this.#silentBeats > SILENT_BEATS)
      this.#drop(new Error(`it did not answer within ${SILENT_BEATS * BEAT_MS}ms`));
    else if (this.isReady) this.#write(['time'], (reply) => this.#setTime(reply));
  }

  #write(words: Words, onReply: OnReply): void {
    const writer = this.#writer;
    if (writer.length === 0) setImmediate(() => this.#flush());
    writeRespArray(writer, words.length);
    for (const word of words) {
      if (typeof word === 'object') writeBulk(writer, word, 0, word.length);
      else writeBulkLatin1(writer, typeof word === 'string' ? word : String(word));
    }
    this.#pending.push(onReply);
  }

  #flush(): void {
    if (this.#writer.length === 0) return;
    this.#socket!.write(this.#writer.take());
    if (this.#socket!.writableLength > 0) this.#writer.release();
  }

  #dispatch(reply: Item, isPush: boolean): void {
    // That a subscription has begun or ended comes as a push, in the place of a reply.
    if (isPush && !String(Array.isArray(reply) && reply[0]).endsWith('subscribe')) {
      if (Array.isArray(reply)) this.#events.onMessage?.(reply as Buffer[]);
      return;
    }
    const onReply = this.#pending[this.#answered];
    if (onReply === undefined) throw new Error('it sent a reply that answers no command');
    this.#pending[this.#answered++] = undefined;
    if (this.#answered * 2 >= this.#pending.length)
      [this.#pending, this.#answered] = [this.#pending.slice(this.#answered), 0];
    onReply(reply);
  }

  #sendEarly(): void {
    const early = this.#early ?? [];
    this.#early = undefined;
    for (const [words, onReply] of early) this.send(words, onReply);
  }

  #drop(cause: Error): void {
    if (this.#socket === undefined) return;
    const pending = this.#pending;
    this.#socket.destroy();
    [this.#socket, this.#pending, this.#answered, this.isReady, this.#outage] = [
      undefined,
      [],
      0,
      false,
      messageOf(cause),
    ];
    this.#writer.length = 0;
    this.#writer.release();
    const lost = new SiderError(
      'ENGINE_LOST',
      printable(`Redis at ${this.name} was lost before it answered: ${this.#outage}`),
    );
    for (const onReply of pending) onReply?.(lost);
    this.#sendEarly();
    this.#events.onLost?.(cause);
  }
}
