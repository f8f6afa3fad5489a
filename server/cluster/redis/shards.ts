import { randomInt } from 'node:crypto';
import { badArgument, messageOf, SiderError } from '../../../protocol/errors.js';
import { printable } from '../../../protocol/quote.js';
import { RedisError } from '../../../protocol/redis/errors.js';
import type { Item } from '../../../protocol/wire/items.js';
import { hostAndPort } from '../../../runtime/address.js';
import { systemClock } from '../../../runtime/clock.js';
import type { Log } from '../../log.js';
import { type LinkSettings, type OnReply, RedisLink, RedisRefusal, type Words } from './link.js';
import { ReplicatingLink } from './replicating-link.js';
import { hashSlotOf, SLOTS } from './slots.js';
import type { RedisAddress } from './url.js';

/** How often a Cluster is asked where its slots are: usually, and while a part of it is away. */
const [SURVEY_TICKS, TICK_MS] = [10, 100];
/** A server that no survey names for this long is forgotten. */
const UNSEEN_MS = 60_000;
const MAX_REDIRECTS = 5;

const REDIRECT = /^(MOVED|ASK) (\d+) (.*):(\d+)$/;
/** Redis has run nothing, and may do better soon. */
const NOT_NOW =
  /^(CLUSTERDOWN|TRYAGAIN|LOADING|MASTERDOWN|READONLY|BUSY|NOREPLICAS|NOSCRIPT|MISCONF|NOPERM|MOVED|ASK) /;

interface Shard {
  readonly link: RedisLink;
  /** For writes that wait for replicas, which holds up all else on a connection. */
  patient?: ReplicatingLink;
  seenMs: number;
}

/** Commands that go to the server that has a key, one after another. */
export interface Errand {
  readonly key: string;
  readonly commands: readonly Words[];
  /** Gets the last reply, or the first that turns the commands away. */
  readonly onReply: OnReply;
  /** If the reply is one that `isWrite` accepts, this many replicas must have it. */
  readonly replicas?: { readonly count: number; isWrite(reply: Item): boolean };
}

/** One Redis server, or all those of a Cluster. A command that a server has turned away, and so not run, goes on to the right one. */
export class Shards {
  /** Commands sent for clients. */
  calls = 0;
  isCluster = false;
  readonly settings: LinkSettings;
  readonly #log: Log;
  readonly #shards = new Map<string, Shard>();
  #owners: (Shard | undefined)[] = [];
  #masters: Shard[] = [];
  #hasEverySlot = false;
  #isDown = false;
  #ticks = 0;
  #timer: NodeJS.Timeout | undefined = undefined;
  #outage: Error | undefined = undefined;

  constructor(settings: LinkSettings, log: Log) {
    this.settings = settings;
    this.#log = log;
  }

  get isWhole(): boolean {
    return this.#hasEverySlot && !this.#isDown && this.#masters.every(({ link }) => link.isReady);
  }

  get isCutOff(): boolean {
    return !this.#masters.some(({ link }) => link.isReady);
  }

  /** In the order of their slots. */
  get masters(): RedisLink[] {
    return this.#masters.map(({ link }) => link);
  }

  /** Throws if Redis refuses this node. One that is merely away is waited for in the background. */
  async open(): Promise<void> {
    await Promise.all(this.settings.target.seeds.map((seed) => this.#shardAt(seed).link.ask('ping')));
    this.#timer = setInterval(() => this.#onTick(), TICK_MS);
    await this.#survey();
    await Promise.all(this.masters.map((link) => link.ask('ping')));
    if (this.#masters.length > 0 || !(this.#outage instanceof RedisRefusal)) return;
    this.close();
    throw badArgument(printable(`the Redis of --engine cannot be used: ${this.#outage.message}`));
  }

  close(): void {
    clearInterval(this.#timer);
    for (const shard of [...this.#shards.values()]) this.#forget(shard);
  }

  linkOf(key: string): RedisLink | undefined {
    return this.#ownerOf(key)?.link;
  }

  call(key: string, words: Words, onReply: OnReply): void {
    this.run({ key, commands: [words], onReply });
  }

  /** Rejects with a failure. */
  ask(key: string, ...words: Words): Promise<Item> {
    return new Promise<Item>((resolve) => this.call(key, words, resolve)).then(orThrow);
  }

  run(errand: Errand): void {
    const shard = this.#ownerOf(errand.key);
    if (shard !== undefined) this.#send(shard, errand, false, 0);
    else
      errand.onReply(
        new SiderError(
          'ENGINE_AWAY',
          printable(`Redis is away: ${this.#outage?.message ?? 'no server has the slot'}`),
        ),
      );
  }

  #ownerOf(key: string): Shard | undefined {
    return this.#owners[this.isCluster ? hashSlotOf(key) : 0];
  }

  #send(shard: Shard, errand: Errand, isAsking: boolean, redirects: number): void {
    const { link } = errand.replicas
      ? (shard.patient ??= new ReplicatingLink(shard.link.address, this.settings))
      : shard;
    let left = errand.commands.length;
    let turnedAway: RedisError | undefined;
    const onReply: OnReply = (reply) => {
      if (reply instanceof RedisError && NOT_NOW.test(reply.line)) turnedAway ??= reply;
      if (--left > 0) return;
      if (turnedAway !== undefined) this.#redirect(turnedAway, link, errand, redirects);
      else if (errand.replicas?.isWrite(reply))
        shard.patient!.confirm(errand.replicas.count, (error) => errand.onReply(error ?? reply));
      else errand.onReply(reply);
    };
    this.calls += left;
    if (isAsking) link.send(['asking'], () => {});
    for (const words of errand.commands) link.send(words, onReply);
  }

  #redirect({ line, message }: RedisError, from: RedisLink, errand: Errand, redirects: number): void {
    const [, kind, slot, host, port] = REDIRECT.exec(line) ?? [];
    if (kind === undefined || redirects === MAX_REDIRECTS) {
      if (line.startsWith('NOSCRIPT')) from.loadScripts();
      return errand.onReply(
        new SiderError('ENGINE_AWAY', `Redis at ${from.name} cannot serve now: ${message}`),
      );
    }
    const shard = this.#shardAt({ host: host || from.address.host, port: Number(port) });
    if (kind === 'MOVED') this.#owners[Number(slot)] = shard;
    this.#send(shard, errand, kind === 'ASK', redirects + 1);
  }

  #onTick(): void {
    if (++this.#ticks % SURVEY_TICKS === 0 || !this.isWhole) void this.#survey();
  }

  /** Asks the servers in turn, since one may be cut off from the rest. */
  async #survey(): Promise<void> {
    const ready = [...this.#shards.values()].filter(({ link }) => link.isReady);
    const shard = ready[randomInt(ready.length || 1)];
    if (shard === undefined) return;
    const { link } = shard;
    this.isCluster = link.isCluster;
    if (!link.isCluster) {
      // Several servers that are no Cluster would each have data of their own.
      this.#owners = this.#masters = [this.#shardAt(this.settings.target.seeds[0]!)];
      this.#hasEverySlot = true;
      return;
    }
    const [ranges, info] = await Promise.all([link.ask('cluster', 'slots'), link.ask('cluster', 'info')]);
    if (!Array.isArray(ranges) || !Buffer.isBuffer(info) || this.#shards.size === 0) return;
    this.#isDown = !info.includes('cluster_state:ok');
    this.#adopt(ranges as [number, number, ...[Buffer | null, number][]][], link);
  }

  #adopt(ranges: [number, number, ...[Buffer | null, number][]][], from: RedisLink): void {
    const owners = new Array<Shard | undefined>(SLOTS).fill(undefined);
    const masters = new Set<Shard>();
    for (const [first, last, ...servers] of ranges.sort((a, b) => a[0] - b[0])) {
      const [master] = servers.map(([host, port]) =>
        this.#shardAt({ host: host?.toString() || from.address.host, port }),
      );
      owners.fill(master, first, last + 1);
      masters.add(master!);
    }
    [this.#owners, this.#masters, this.#hasEverySlot] = [owners, [...masters], !owners.includes(undefined)];
    for (const seed of this.settings.target.seeds) this.#shardAt(seed);
    for (const shard of this.#shards.values())
      if (systemClock.now() - shard.seenMs > UNSEEN_MS) this.#forget(shard);
  }

  #shardAt(address: RedisAddress): Shard {
    const name = hostAndPort(address.host, address.port);
    const shard = this.#shards.get(name) ?? { link: this.#connect(address, name), seenMs: 0 };
    shard.seenMs = systemClock.now();
    this.#shards.set(name, shard);
    return shard;
  }

  #connect(address: RedisAddress, redis: string): RedisLink {
    let isAway = false;
    return new RedisLink(address, this.settings, {
      onReady: () => {
        if (isAway) this.#log.info('Redis is back', { redis });
        isAway = false;
      },
      onLost: (cause) => {
        if (!this.#shards.has(redis)) return;
        if (!isAway) this.#log.warn('Redis is away', { redis, cause: messageOf(cause) });
        [isAway, this.#outage] = [true, cause];
      },
    });
  }

  #forget({ link, patient }: Shard): void {
    this.#shards.delete(link.name);
    link.close();
    patient?.link.close();
  }
}

export function orThrow(reply: Item): Item {
  if (reply instanceof SiderError) throw reply;
  return reply;
}
