import { randomBytes } from 'node:crypto';
import { PUBLISH } from '../../protocol/commands/index.js';
import { SiderError } from '../../protocol/errors.js';
import { REDIS } from '../../protocol/redis/table.js';
import type { Item } from '../../protocol/wire/items.js';
import { type Address, copyAddress, type Request } from '../../protocol/wire/request.js';
import type { Channels } from '../engine/channels.js';
import type { Naming } from './naming.js';
import { RedisLink, type Words } from './redis/link.js';
import { orThrow, type Shards } from './redis/shards.js';

/**
 * Messages between nodes: those of clients' channels, and notices that a key is worth a look. All go through the master
 * that has the prefix's own slot, on one connection, so every node hears them in one order.
 */
export class Relay {
  readonly #shards: Shards;
  readonly #naming: Naming;
  readonly #channels: Channels;
  readonly #onNotice: (key?: string) => void;
  /** Starts this node's notices, so that it can pass over their echoes. */
  readonly #signature = randomBytes(4).toString('hex');
  /** What Redis has been asked for: channels by name, and for patterns their whole scopes. */
  readonly #named = new Map<string, Address>();
  readonly #scopes = new Set<string>();
  readonly #notices = new Set<string>();
  #link: RedisLink | undefined = undefined;

  /** `onNotice` gets no key if some may have been missed. */
  constructor(shards: Shards, naming: Naming, channels: Channels, onNotice: (key?: string) => void) {
    this.#shards = shards;
    this.#naming = naming;
    this.#channels = channels;
    this.#onNotice = onNotice;
  }

  get isReady(): boolean {
    return this.#link?.isReady ?? false;
  }

  /** Moves to the master, if that has changed. Resolves when it is subscribed there, or has failed to be. */
  async follow(): Promise<void> {
    const master = this.#shards.linkOf(this.#naming.own('notices'));
    if (master === undefined || master.name === this.#link?.name) return;
    this.#link?.close();
    const events = {
      onReady: () => this.#subscribeAgain(),
      onMessage: (items: Buffer[]) => this.#hear(items),
    };
    const link = (this.#link = new RedisLink(
      master.address,
      { ...this.#shards.settings, scripts: [] },
      events,
    ));
    await link.ask('ping');
    await link.ask('ping');
  }

  close(): void {
    this.#link?.close();
  }

  /** One that is lost only delays what the next poll finds. */
  notify(key: string): void {
    if (this.#notices.add(key).size > 1) return;
    process.nextTick(() => {
      for (const each of this.#notices)
        void this.#ask('publish', this.#naming.own('notices'), this.#signature + each);
      this.#notices.clear();
    });
  }

  /** Gives the subscriptions on this node, and one for each other node with a subscriber. */
  async publish(request: Request): Promise<Item> {
    const key = this.#naming.keyOf(request);
    const own = Number(this.#named.has(key)) + Number(this.#scopes.has(this.#naming.startOf(request)));
    const nodes = orThrow(await this.#ask('publish', key, request.range(PUBLISH.slot.message))) as number;
    return Math.max(nodes - own, 0) + this.#channels.countReceivers(request);
  }

  /** Has Redis send what the channels or patterns of a request need. */
  async subscribe(request: Request, slots: readonly number[]): Promise<void> {
    if (request.command === REDIS.psubscribe) {
      const start = this.#naming.startOf(request);
      this.#scopes.add(start);
      return void orThrow(await this.#ask('psubscribe', `${start}*`));
    }
    const asked = slots.map((slot) => {
      const key = this.#naming.keyOf(request.at(slot));
      this.#named.set(key, copyAddress(request));
      return this.#ask('subscribe', key);
    });
    (await Promise.all(asked)).forEach(orThrow);
  }

  /** Stops hearing what nobody here is subscribed to. */
  prune(): void {
    for (const [key, address] of this.#named) {
      if (this.#channels.named.at(address) === undefined && this.#named.delete(key))
        void this.#ask('unsubscribe', key);
    }
    const wanted = new Set(this.#channels.patterns.all().map(({ address }) => this.#naming.startOf(address)));
    for (const start of this.#scopes)
      if (!wanted.has(start) && this.#scopes.delete(start)) void this.#ask('punsubscribe', `${start}*`);
  }

  #ask(...words: Words): Promise<Item> {
    this.#shards.calls++;
    return this.#link?.ask(...words) ?? Promise.resolve(new SiderError('ENGINE_AWAY', 'Redis is away'));
  }

  #subscribeAgain(): void {
    for (const key of this.#named.keys()) void this.#ask('subscribe', key);
    for (const start of this.#scopes) void this.#ask('psubscribe', `${start}*`);
    void this.#ask('subscribe', this.#naming.own('notices')).then(() => this.#onNotice());
  }

  #hear(items: Buffer[]): void {
    const [name, message] = items.slice(-2) as [Buffer, Buffer];
    const channel = this.#naming.addressOf(name.toString('latin1'));
    if (channel === undefined) {
      const text = message.toString('latin1');
      if (!text.startsWith(this.#signature)) this.#onNotice(text.slice(this.#signature.length));
    } else if (items.length === 3) {
      this.#channels.deliverByName(channel, message);
    } else {
      this.#channels.deliverByPattern(channel, message);
    }
  }
}
