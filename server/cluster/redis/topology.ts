import { randomInt } from 'node:crypto';
import { badArgument, messageOf } from '../../../protocol/errors.js';
import { printable } from '../../../protocol/quote.js';
import { hostAndPort } from '../../../runtime/address.js';
import { systemClock } from '../../../runtime/clock.js';
import { clearInterval, setInterval } from '../../../runtime/real-timers.js';
import type { Log } from '../../log.js';
import type { RedisConnection } from './connection.js';
import type { AnnouncedAddress } from './dial.js';
import { FatalRedisError } from './errors.js';
import { Sentinels } from './sentinels.js';
import type { RedisSettings } from './settings.js';
import { Shard } from './shard.js';
import { readSlotMap, type SlotRange, UNKNOWN_HOST } from './slot-map.js';
import { hashSlotOf, SLOTS } from './slots.js';

/** A Cluster's slot map is refreshed every `REFRESH_TICKS` ticks, or every tick while part of it is unreachable. */
const [REFRESH_TICKS, TICK_MS] = [10, 100];
/** A server that has not been in the slot map for this long is forgotten. */
const UNSEEN_MS = 60_000;

/** Knows which Redis server is the master of each key: the one in the URL, the sentinels' choice, or a Cluster's. */
export class Topology {
  isCluster = false;
  readonly settings: RedisSettings;
  /** Called when a master has come back, or another has taken its place. Either may have lost data. */
  onRecovered = (): void => {};
  readonly #log: Log;
  readonly #shards = new Map<string, Shard>();
  readonly #sentinels: Sentinels | undefined;
  #owners: (Shard | undefined)[] = [];
  #masters: Shard[] = [];
  #hasEverySlot = false;
  /** Why the sentinels have last named no master. */
  #sentinelProblem: Error | undefined = undefined;
  #isAskingSentinels = false;
  #ticks = 0;
  #timer: NodeJS.Timeout | undefined = undefined;
  #isClosed = false;

  constructor(settings: RedisSettings, log: Log) {
    this.settings = settings;
    this.#log = log;
    this.#sentinels = settings.target.masterName === undefined ? undefined : new Sentinels(settings);
  }

  /** Why some keys cannot be served, or undefined if all can. */
  get problem(): string | undefined {
    const known = this.#masters.length > 0 ? this.#masters : [...this.#shards.values()];
    const away = known.find(({ connection }) => connection.problem !== undefined);
    if (away !== undefined) return away.connection.awayError.message;
    if (this.#hasEverySlot) return undefined;
    return printable(`Redis is away: ${this.#sentinelProblem?.message ?? 'a slot has no master'}`);
  }

  get isDisconnected(): boolean {
    return !this.#masters.some(({ connection }) => connection.isReady);
  }

  /** The masters, in the order of their slots. */
  get masters(): RedisConnection[] {
    return this.#masters.map(({ connection }) => connection);
  }

  /** Throws if Redis refuses this node. If Redis is only unreachable, the node keeps trying in the background. */
  async open(): Promise<void> {
    if (this.#sentinels !== undefined) await this.#askSentinels();
    else {
      await Promise.all(
        this.settings.target.seeds.map((seed) => this.#shardAt(seed).connection.request('ping')),
      );
      await this.#refreshSlots();
    }
    this.#timer = setInterval(() => this.#onTick(), TICK_MS);
    await Promise.all(this.masters.map((connection) => connection.request('ping')));
    const problems = [...this.#shards.values()].map(({ connection }) => connection.problem);
    const fatal = [this.#sentinelProblem, ...problems].find((problem) => problem instanceof FatalRedisError);
    if (fatal === undefined || !this.isDisconnected) return;
    this.close();
    throw badArgument(printable(`the Redis of --engine cannot be used: ${fatal.message}`));
  }

  close(): void {
    this.#isClosed = true;
    clearInterval(this.#timer);
    this.#sentinels?.close();
    this.#keepOnly(() => false);
  }

  slotOf(key: string): number {
    return this.isCluster ? hashSlotOf(key) : 0;
  }

  ownerOf(key: string): Shard | undefined {
    return this.ownerAt(this.slotOf(key));
  }

  ownerAt(slot: number): Shard | undefined {
    return this.#owners[slot];
  }

  /** Returns the server that a redirection names, or undefined if that cannot be told. */
  shardNamed(host: string, port: number, from: RedisConnection): Shard | undefined {
    if (this.#isClosed) return undefined;
    if (host !== UNKNOWN_HOST) return this.#shardAt({ host: host || from.address.host, port });
    const matches = this.#masters.filter(({ connection }) => connection.address.port === port);
    return matches.length === 1 ? matches[0] : undefined;
  }

  moveSlot(slot: number, owner: Shard): void {
    this.#owners[slot] = owner;
    // A new master may stand for a failover, which the next tick should find.
    if (!this.#masters.includes(owner)) this.#ticks = -1;
  }

  #onTick(): void {
    const isAway = this.problem !== undefined;
    if (this.#sentinels === undefined) {
      if (++this.#ticks % REFRESH_TICKS === 0 || isAway) void this.#refreshSlots();
    } else if (
      !this.#isAskingSentinels &&
      this.#sentinels.isDue(isAway || this.#sentinelProblem !== undefined)
    )
      void this.#askSentinels();
  }

  /** While no sentinel answers, the node stays with the master that it has. */
  async #askSentinels(): Promise<void> {
    const before = this.#sentinelProblem;
    this.#isAskingSentinels = true;
    const found = await this.#sentinels!.findMaster().catch((error: Error) => error);
    this.#isAskingSentinels = false;
    if (this.#isClosed) return;
    this.#sentinelProblem = found instanceof Error ? found : undefined;
    if (!(found instanceof Error)) {
      if (before !== undefined) this.#log.info('the sentinels lead to a master again');
      this.#useOnly(this.#shardAt(found));
    } else if (found.message !== before?.message) {
      this.#log.warn('the sentinels lead to no master', { cause: printable(messageOf(found)) });
    }
  }

  /** Asks a random server each time, because any one of them may be cut off from the rest. */
  async #refreshSlots(): Promise<void> {
    const connections = [...this.#shards.values()].map(({ connection }) => connection);
    const ready = connections.filter(({ isReady, isCluster }) => isReady && isCluster);
    if (ready.length === 0) {
      // Only the first server is used, because servers that are not a Cluster would each hold different data.
      if (connections.some(({ isCluster }) => isCluster === false))
        this.#useOnly(this.#shardAt(this.settings.target.seeds[0]!));
      return;
    }
    const healthy = ready.filter(({ problem }) => problem === undefined);
    const candidates = healthy.length > 0 ? healthy : ready;
    const asked = candidates[randomInt(candidates.length)]!;
    const reply = await asked.request('cluster', 'slots');
    if (Array.isArray(reply) && !this.#isClosed) this.#useSlots(readSlotMap(reply, asked.address.host));
  }

  #useOnly(master: Shard): void {
    [this.#owners, this.#hasEverySlot, this.isCluster] = [[master], true, false];
    this.#setMasters([master]);
    this.#keepOnly((shard) => shard === master);
  }

  #useSlots(ranges: readonly SlotRange[]): void {
    const owners = new Array<Shard | undefined>(SLOTS).fill(undefined);
    const masters = new Set<Shard>();
    for (const { first, last, servers } of ranges) {
      const [master] = servers.map((address) => this.#shardAt(address));
      owners.fill(master, first, last + 1);
      masters.add(master!);
    }
    [this.#owners, this.#hasEverySlot, this.isCluster] = [owners, !owners.includes(undefined), true];
    for (const seed of this.settings.target.seeds) this.#shardAt(seed);
    this.#keepOnly(({ seenMs }) => systemClock.now() - seenMs <= UNSEEN_MS);
    this.#setMasters([...masters]);
  }

  #setMasters(masters: Shard[]): void {
    const replaced = this.#masters.filter((shard) => !masters.includes(shard));
    const added = masters.filter((shard) => !this.#masters.includes(shard));
    this.#masters = masters;
    if (replaced.length === 0) return;
    for (const shard of added) {
      this.#log.info('Redis has a new master', { redis: shard.connection.name });
      if (replaced.some(({ isUp }) => !isUp))
        this.#log.info('Redis is back', { redis: shard.connection.name });
      shard.markRecovered();
    }
    if (added.length > 0) this.onRecovered();
  }

  #shardAt(address: AnnouncedAddress): Shard {
    const name = hostAndPort(address.host, address.port);
    let shard = this.#shards.get(name);
    if (shard === undefined) {
      shard = new Shard(address, this.settings, this.#log, (recovered) => {
        if (this.#masters.includes(recovered)) this.onRecovered();
      });
      this.#shards.set(name, shard);
    }
    shard.seenMs = systemClock.now();
    return shard;
  }

  #keepOnly(isKept: (shard: Shard) => boolean): void {
    for (const [name, shard] of this.#shards) if (!isKept(shard) && this.#shards.delete(name)) shard.close();
  }
}
