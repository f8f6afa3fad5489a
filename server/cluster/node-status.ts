import { randomBytes } from 'node:crypto';
import type { Item } from '../../protocol/wire/items.js';
import type { Clock } from '../../runtime/clock.js';
import { type ClientRegistry, type ServerInfo, serverInfoOf } from '../engine/server-info.js';
import type { PubSub } from './redis/pubsub.js';
import type { Redis } from './redis/redis.js';

/** The engine's id stays in Redis for this long after the last node has renewed it. */
const ID_TTL_MS = 86_400_000;

/** Whether a node is ready, and the id that it shares with the other nodes of the same Redis and prefix. */
export class NodeStatus {
  /** Empty until the node has reached Redis. */
  engineId = '';
  readonly #redis: Redis;
  readonly #pubsub: PubSub;
  readonly #clients: ClientRegistry;
  readonly #clock: Clock;
  readonly #createdMs: number;

  constructor(redis: Redis, pubsub: PubSub, clients: ClientRegistry, clock: Clock) {
    this.#redis = redis;
    this.#pubsub = pubsub;
    this.#clients = clients;
    this.#clock = clock;
    this.#createdMs = clock.now();
  }

  info(): ServerInfo {
    const { shards } = this.#redis;
    return serverInfoOf(this.#clients, {
      engine: 'redis',
      engineId: this.engineId,
      ready: Number(shards.isFullyConnected && this.engineId !== '' && this.#pubsub.isReady),
      uptimeMs: this.#clock.now() - this.#createdMs,
      redisCalls: shards.calls,
    });
  }

  /**
   * Renews the id, and moves pub/sub to the current master. The first node chooses the id, and the others read it.
   * Returns whether the id has changed.
   */
  async refresh(): Promise<boolean> {
    const { shards, names } = this.#redis;
    const key = names.internalKey('id');
    const proposed = this.engineId || randomBytes(8).toString('hex');
    const commands = [
      ['set', key, proposed, 'nx', 'px', ID_TTL_MS],
      ['getex', key, 'px', ID_TTL_MS],
    ];
    const [id] = await Promise.all([
      new Promise<Item>((onReply) => shards.run({ key, commands, onReply })),
      this.#pubsub.followMaster(),
    ]);
    const before = this.engineId;
    if (Buffer.isBuffer(id)) this.engineId = id.toString();
    return this.engineId !== before;
  }
}
