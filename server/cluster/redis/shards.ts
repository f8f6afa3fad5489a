import { randomInt } from 'node:crypto';
import { badArgument, messageOf, SiderError } from '../../../protocol/errors.js';
import { printable } from '../../../protocol/quote.js';
import { RedisError } from '../../../protocol/redis/errors.js';
import type { Item } from '../../../protocol/wire/items.js';
import { hostAndPort } from '../../../runtime/address.js';
import { systemClock } from '../../../runtime/clock.js';
import { clearInterval, setInterval } from '../../../runtime/real-timers.js';
import type { Log } from '../../log.js';
import {
  FatalRedisError,
  type OnReply,
  type RedisArgs,
  RedisConnection,
  type RedisSettings,
} from './connection.js';
import { ReplicatedConnection } from './replicated-connection.js';
import { hashSlotOf, SLOTS } from './slots.js';
import type { RedisAddress } from './url.js';

/** A Cluster's slot map is refreshed every `REFRESH_TICKS` ticks, or every tick while part of it is unreachable. */
const [REFRESH_TICKS, TICK_MS] = [10, 100];
/** A server that has not been in the slot map for this long is forgotten. */
const UNSEEN_MS = 60_000;
const MAX_REDIRECTS = 5;

const REDIRECT = /^(MOVED|ASK) (\d+) (.*):(\d+)$/;
/** Errors which mean that Redis did not run the command, and that a later try may succeed. */
const RETRYABLE =
  /^(CLUSTERDOWN|TRYAGAIN|LOADING|MASTERDOWN|READONLY|BUSY|NOREPLICAS|NOSCRIPT|MISCONF|NOPERM|MOVED|ASK) /;

interface Shard {
  readonly connection: RedisConnection;
  /**
   * A second connection, for writes that wait for replicas, because WAIT blocks everything else on its connection.
   */
  replicated?: ReplicatedConnection;
  seenMs: number;
}

/** Commands to send, in order, to the server that owns `key`. */
export interface RedisCall {
  readonly key: string;
  readonly commands: readonly RedisArgs[];
  /** Receives the last command's reply, or an error if Redis rejected any of the commands and no redirect helped. */
  readonly onReply: OnReply;
  /** If `isWrite` accepts the reply, `count` replicas must confirm the write before `onReply` is called. */
  readonly replicas?: { readonly count: number; isWrite(reply: Item): boolean };
}

/**
 * The connections to one Redis server, or to all the servers of a Cluster. A command that a server redirects has
 * not been run, so it is sent again to the right server.
 */
export class Shards {
  /** How many commands have been sent to Redis, not counting those that maintain the connections. */
  calls = 0;
  isCluster = false;
  readonly settings: RedisSettings;
  readonly #log: Log;
  readonly #shards = new Map<string, Shard>();
  #owners: (Shard | undefined)[] = [];
  #masters: Shard[] = [];
  #hasEverySlot = false;
  #isDown = false;
  #ticks = 0;
  #timer: NodeJS.Timeout | undefined = undefined;
  #lastError: Error | undefined = undefined;

  constructor(settings: RedisSettings, log: Log) {
    this.settings = settings;
    this.#log = log;
  }

  get isFullyConnected(): boolean {
    return this.#hasEverySlot && !this.#isDown && this.#masters.every(({ connection }) => connection.isReady);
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
    await Promise.all(
      this.settings.target.seeds.map((seed) => this.#shardAt(seed).connection.request('ping')),
    );
    this.#timer = setInterval(() => this.#onTick(), TICK_MS);
    await this.#refreshSlots();
    await Promise.all(this.masters.map((connection) => connection.request('ping')));
    if (this.#masters.length > 0 || !(this.#lastError instanceof FatalRedisError)) return;
    this.close();
    throw badArgument(printable(`the Redis of --engine cannot be used: ${this.#lastError.message}`));
  }

  close(): void {
    clearInterval(this.#timer);
    for (const shard of [...this.#shards.values()]) this.#removeShard(shard);
  }

  connectionFor(key: string): RedisConnection | undefined {
    return this.#ownerOf(key)?.connection;
  }

  call(key: string, args: RedisArgs, onReply: OnReply): void {
    this.run({ key, commands: [args], onReply });
  }

  /** Like `call`, but returns a promise, which rejects if the reply is an error. */
  request(key: string, ...args: RedisArgs): Promise<Item> {
    return new Promise<Item>((resolve) => this.call(key, args, resolve)).then(orThrow);
  }

  run(call: RedisCall): void {
    const shard = this.#ownerOf(call.key);
    if (shard !== undefined) this.#send(shard, call, false, 0);
    else
      call.onReply(
        new SiderError(
          'ENGINE_AWAY',
          printable(`Redis is away: ${this.#lastError?.message ?? 'no server has the slot'}`),
        ),
      );
  }

  #ownerOf(key: string): Shard | undefined {
    return this.#owners[this.isCluster ? hashSlotOf(key) : 0];
  }

  #send(shard: Shard, call: RedisCall, isAsking: boolean, redirects: number): void {
    const { connection } = call.replicas
      ? (shard.replicated ??= new ReplicatedConnection(shard.connection.address, this.settings))
      : shard;
    let left = call.commands.length;
    let rejection: RedisError | undefined;
    const onReply: OnReply = (reply) => {
      if (reply instanceof RedisError && RETRYABLE.test(reply.line)) rejection ??= reply;
      if (--left > 0) return;
      if (rejection !== undefined) this.#redirect(rejection, connection, call, redirects);
      else if (call.replicas?.isWrite(reply))
        shard.replicated!.confirm(call.replicas.count, (error) => call.onReply(error ?? reply));
      else call.onReply(reply);
    };
    this.calls += left;
    if (isAsking) connection.send(['asking'], () => {});
    for (const args of call.commands) connection.send(args, onReply);
  }

  #redirect({ line, message }: RedisError, from: RedisConnection, call: RedisCall, redirects: number): void {
    const [, kind, slot, host, port] = REDIRECT.exec(line) ?? [];
    if (kind === undefined || redirects === MAX_REDIRECTS) {
      if (line.startsWith('NOSCRIPT')) from.loadScripts();
      return call.onReply(
        new SiderError('ENGINE_AWAY', `Redis at ${from.name} cannot serve now: ${message}`),
      );
    }
    const shard = this.#shardAt({ host: host || from.address.host, port: Number(port) });
    if (kind === 'MOVED') this.#owners[Number(slot)] = shard;
    this.#send(shard, call, kind === 'ASK', redirects + 1);
  }

  #onTick(): void {
    if (++this.#ticks % REFRESH_TICKS === 0 || !this.isFullyConnected) void this.#refreshSlots();
  }

  /** Asks a random server each time, because any one of them may be cut off from the rest. */
  async #refreshSlots(): Promise<void> {
    const ready = [...this.#shards.values()].filter(({ connection }) => connection.isReady);
    const shard = ready[randomInt(ready.length || 1)];
    if (shard === undefined) return;
    const { connection } = shard;
    this.isCluster = connection.isCluster;
    if (!connection.isCluster) {
      // Only the first server is used, because servers that are not a Cluster would each hold different data.
      this.#owners = this.#masters = [this.#shardAt(this.settings.target.seeds[0]!)];
      this.#hasEverySlot = true;
      return;
    }
    const [ranges, info] = await Promise.all([
      connection.request('cluster', 'slots'),
      connection.request('cluster', 'info'),
    ]);
    if (!Array.isArray(ranges) || !Buffer.isBuffer(info) || this.#shards.size === 0) return;
    this.#isDown = !info.includes('cluster_state:ok');
    this.#setSlots(ranges as [number, number, ...[Buffer | null, number][]][], connection);
  }

  #setSlots(ranges: [number, number, ...[Buffer | null, number][]][], from: RedisConnection): void {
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
      if (systemClock.now() - shard.seenMs > UNSEEN_MS) this.#removeShard(shard);
  }

  #shardAt(address: RedisAddress): Shard {
    const name = hostAndPort(address.host, address.port);
    const shard = this.#shards.get(name) ?? { connection: this.#connect(address, name), seenMs: 0 };
    shard.seenMs = systemClock.now();
    this.#shards.set(name, shard);
    return shard;
  }

  #connect(address: RedisAddress, redis: string): RedisConnection {
    let isLost = false;
    return new RedisConnection(address, this.settings, {
      onReady: () => {
        if (isLost) this.#log.info('Redis is back', { redis });
        isLost = false;
      },
      onLost: (cause) => {
        if (!this.#shards.has(redis)) return;
        if (!isLost) this.#log.warn('Redis is away', { redis, cause: messageOf(cause) });
        [isLost, this.#lastError] = [true, cause];
      },
    });
  }

  #removeShard({ connection, replicated }: Shard): void {
    this.#shards.delete(connection.name);
    connection.close();
    replicated?.connection.close();
  }
}

export function orThrow(reply: Item): Item {
  if (reply instanceof SiderError) throw reply;
  return reply;
}
