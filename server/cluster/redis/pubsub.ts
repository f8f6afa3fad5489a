import { randomBytes } from 'node:crypto';
import { PUBLISH } from '../../../protocol/commands/index.js';
import { SiderError } from '../../../protocol/errors.js';
import { REDIS } from '../../../protocol/redis/table.js';
import type { Item } from '../../../protocol/wire/items.js';
import { type Address, copyAddress, type Request } from '../../../protocol/wire/request.js';
import { nextTick } from '../../../runtime/real-timers.js';
import type { Channels } from '../../engine/channels.js';
import { subscriptionBytes } from '../../engine/subscribers.js';
import { type RedisArgs, RedisConnection } from './connection.js';
import { orThrow } from './errors.js';
import type { KeyNames } from './key-names.js';
import type { Redis } from './redis.js';

const PRUNE_AFTER_BYTES = 512 * 1024;

const ignore = (): void => {};

/** Nothing is published here. A node subscribes to say that it reads format 4. */
const FORMAT_CHANNEL = 'format-4';
/** A notice with this key says that others were lost. */
const ANY_KEY = '';

/**
 * Carries messages between nodes: those that clients publish to channels, and notices that tell other nodes to
 * recheck a key. Each node uses one connection, to the master that owns the slot of the `notices` key, so every
 * node receives the messages in the same order.
 */
export class PubSub {
  connection: RedisConnection | undefined = undefined;
  readonly #redis: Redis;
  readonly #names: KeyNames;
  readonly #channels: Channels;
  readonly #onNotice: (key?: string) => void;
  /** Prefixes this node's notices, so that it can ignore them when Redis sends them back. */
  readonly #senderId = randomBytes(4).toString('hex');
  /** This node's subscriptions in Redis. A channel is subscribed to by name, and a pattern by its whole scope. */
  readonly #named = new Map<string, Address>();
  readonly #scopes = new Set<string>();
  readonly #notices = new Set<string>();
  /** The heap that the subscriptions since the last `prune` take. */
  #newBytes = 0;
  /** Why the node is not subscribed to the notices, although it is connected. */
  #refusal: SiderError | undefined = undefined;
  /** Set if a notice may not have reached Redis. */
  #hasLostNotice = false;

  /** `onNotice` is called with no key if notices may have been missed. */
  constructor(redis: Redis, names: KeyNames, channels: Channels, onNotice: (key?: string) => void) {
    this.#redis = redis;
    this.#names = names;
    this.#channels = channels;
    this.#onNotice = onNotice;
  }

  /** What the names of the channels start with. */
  get root(): string {
    return this.#names.root;
  }

  /** Why this node hears no notices, or undefined if it does. */
  get problem(): string | undefined {
    const { connection } = this;
    if (connection === undefined) return 'the node has not subscribed in Redis yet';
    return (connection.problem === undefined ? this.#refusal : connection.awayError)?.message;
  }

  /**
   * Connects to the current master, if it has changed, and makes up for what has failed since the last call. Resolves
   * once the node has subscribed there, or has failed to.
   */
  async followMaster(): Promise<void> {
    const { topology } = this.#redis;
    const master = topology.ownerOf(this.#names.internalKey('notices'))?.connection;
    if (master === undefined) return;
    if (master.name === this.connection?.name) {
      if (this.connection.isReady && this.#refusal !== undefined) this.#resubscribe();
      else if (this.connection.isReady && this.#hasLostNotice) this.#notifyOfLoss();
      return;
    }
    this.connection?.close();
    const events = {
      onReady: () => this.#resubscribe(),
      onMessage: (items: Buffer[]) => this.#onMessage(items),
    };
    const connection = (this.connection = new RedisConnection(
      master.address,
      { ...topology.settings, scripts: [] },
      events,
    ));
    // The first ping waits for the connection, and the second for the subscriptions that `onReady` then sends.
    await connection.request('ping');
    await connection.request('ping');
  }

  close(): void {
    this.connection?.close();
  }

  /** Returns how many nodes take notices and do not read format 4, or undefined if Redis does not say. */
  async countOlderNodes(): Promise<number | undefined> {
    const channels = ['notices', FORMAT_CHANNEL].map((name) => this.#names.internalKey(name));
    // This node's own connection has subscribed, so it may send no such command.
    const counts = await new Promise<Item>((resolve) =>
      this.#redis.shards.call(channels[0]!, ['pubsub', 'numsub', ...channels], resolve),
    );
    return Array.isArray(counts) ? Math.max((counts[1] as number) - (counts[3] as number), 0) : undefined;
  }

  /** Tells the other nodes to recheck a key. A lost notice only delays them. */
  notify(key: string): void {
    if (this.#notices.add(key).size > 1) return;
    nextTick(() => {
      for (const each of this.#notices) this.#publishNotice(each);
      this.#notices.clear();
    });
  }

  /**
   * Resolves to the number of receivers: each matching subscription on this node, plus each subscription that
   * another node has made in Redis for this channel or its scope.
   */
  async publish(request: Request): Promise<Item> {
    const key = this.#names.keyOf(request);
    const ownSubscriptions =
      Number(this.#named.has(key)) + Number(this.#scopes.has(this.#names.scopePrefix(request)));
    const nodes = orThrow(await this.#request('publish', key, request.range(PUBLISH.slot.message))) as number;
    return Math.max(nodes - ownSubscriptions, 0) + this.#channels.countReceivers(request);
  }

  /** Subscribes in Redis to the request's channels, or to its whole scope if it names patterns. */
  async subscribe(request: Request, slots: readonly number[]): Promise<void> {
    this.#pruneAfterChurn(request, slots);
    if (request.command === REDIS.psubscribe) {
      const prefix = this.#names.scopePrefix(request);
      this.#scopes.add(prefix);
      return void orThrow(await this.#request('psubscribe', `${prefix}*`));
    }
    const replies = slots.map((slot) => {
      const key = this.#names.keyOf(request.at(slot));
      this.#named.set(key, copyAddress(request));
      return this.#request('subscribe', key);
    });
    (await Promise.all(replies)).forEach(orThrow);
  }

  /** Unsubscribes in Redis from the channels and scopes that no client of this node subscribes to. */
  prune(): void {
    this.#newBytes = 0;
    for (const [key, address] of this.#named) {
      if (this.#channels.named.at(address) === undefined && this.#named.delete(key))
        this.#send('unsubscribe', key);
    }
    const wanted = new Set(
      this.#channels.patterns.all().map(({ address }) => this.#names.scopePrefix(address)),
    );
    for (const prefix of this.#scopes)
      if (!wanted.has(prefix) && this.#scopes.delete(prefix)) this.#send('punsubscribe', `${prefix}*`);
  }

  /** A subscription that a client has ended is charged to nobody, so many must not be left for the next poll. */
  #pruneAfterChurn(request: Request, slots: readonly number[]): void {
    const { named, patterns } = this.#channels;
    const isKnown = this.#named.size + slots.length <= named.size && this.#scopes.size <= patterns.size;
    if (this.#newBytes > PRUNE_AFTER_BYTES && !isKnown) this.prune();
    for (const slot of slots) this.#newBytes += subscriptionBytes(request.at(slot));
  }

  #request(...args: RedisArgs): Promise<Item> {
    this.#redis.shards.calls++;
    return (
      this.connection?.request(...args) ?? Promise.resolve(new SiderError('ENGINE_AWAY', 'Redis is away'))
    );
  }

  /** For a command whose reply does not matter. It makes no promise, since there may be one for each subscription. */
  #send(...args: RedisArgs): void {
    this.#redis.shards.calls++;
    this.connection?.send(args, ignore);
  }

  #publishNotice(key: string): void {
    void this.#request('publish', this.#names.internalKey('notices'), this.#senderId + key).then((reply) => {
      this.#hasLostNotice ||= reply instanceof SiderError;
    });
  }

  #notifyOfLoss(): void {
    this.#hasLostNotice = false;
    this.#publishNotice(ANY_KEY);
  }

  #resubscribe(): void {
    for (const key of this.#named.keys()) this.#send('subscribe', key);
    for (const prefix of this.#scopes) this.#send('psubscribe', `${prefix}*`);
    this.#send('subscribe', this.#names.internalKey(FORMAT_CHANNEL));
    void this.#request('subscribe', this.#names.internalKey('notices')).then((reply) => {
      this.#refusal = reply instanceof SiderError ? reply : undefined;
      if (this.#refusal === undefined) this.#onNotice();
    });
  }

  #onMessage(items: Buffer[]): void {
    const [name, message] = items.slice(-2) as [Buffer, Buffer];
    const channel = this.#names.addressOf(name.toString('latin1'));
    if (channel === undefined) {
      const text = message.toString('latin1');
      if (!text.startsWith(this.#senderId)) this.#onNotice(text.slice(this.#senderId.length) || undefined);
    } else if (items.length === 3) {
      this.#channels.deliverByName(channel, message);
    } else {
      this.#channels.deliverByPattern(channel, message);
    }
  }
}
