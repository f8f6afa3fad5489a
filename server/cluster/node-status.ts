import { randomBytes } from 'node:crypto';
import { badArgument, SiderError } from '../../protocol/errors.js';
import type { Item } from '../../protocol/wire/items.js';
import type { Clock } from '../../runtime/clock.js';
import { type ClientRegistry, type ServerInfo, serverInfoOf } from '../engine/server-info.js';
import type { Log } from '../log.js';
import type { PubSub } from './redis/pubsub.js';
import type { Redis } from './redis/redis.js';
import { missingRights } from './redis/rights.js';
import { RENEW_ID } from './redis/scripts.js';

/** The engine's id stays in Redis for this long after the last node has renewed it. */
const ID_TTL_MS = 86_400_000;

export interface NodeStatusOptions {
  readonly redis: Redis;
  readonly pubsub: PubSub;
  readonly clients: ClientRegistry;
  readonly clock: Clock;
  readonly waitReplicas: number;
  readonly log: Log;
}

/** Whether a node is ready, and the id that it shares with the other nodes of the same Redis and prefix. */
export class NodeStatus {
  /** Empty until the node has reached Redis. */
  engineId = '';
  readonly idKey: string;
  readonly #options: NodeStatusOptions;
  readonly #createdMs: number;
  /** Renewing the id is a write, so it fails if Redis takes none. */
  #idProblem: string | undefined = 'the node has not reached Redis yet';
  #rightsProblem: string | undefined = undefined;
  #areRightsChecked = false;

  constructor(options: NodeStatusOptions) {
    this.#options = options;
    this.#createdMs = options.clock.now();
    this.idKey = options.redis.names.internalKey('id');
  }

  /** Why the node is not ready, or undefined if it is. */
  get problem(): string | undefined {
    const { redis, pubsub } = this.#options;
    return redis.topology.problem ?? this.#rightsProblem ?? this.#idProblem ?? pubsub.problem;
  }

  info(): ServerInfo {
    const { redis, clients, clock } = this.#options;
    return serverInfoOf(clients, {
      engine: 'redis',
      engineId: this.engineId,
      ready: Number(this.problem === undefined),
      uptimeMs: clock.now() - this.#createdMs,
      redisCalls: redis.shards.calls,
    });
  }

  /** Throws if the last `refresh` has found rights missing. */
  checkRights(): void {
    if (this.#rightsProblem !== undefined)
      throw badArgument(`the Redis of --engine cannot be used: ${this.#rightsProblem}`);
  }

  /**
   * Renews the id, and moves pub/sub to the current master. The first node chooses the id, and the others read it.
   * Returns whether an id that this node knew was gone, which means that Redis has lost data.
   */
  async refresh(): Promise<boolean> {
    const { redis, pubsub } = this.#options;
    const hadId = this.engineId !== '';
    const args = [
      'evalsha',
      RENEW_ID.sha,
      1,
      this.idKey,
      this.engineId || randomBytes(8).toString('hex'),
      ID_TTL_MS,
    ];
    const [reply] = await Promise.all([
      new Promise<Item>((resolve) => redis.shards.call(this.idKey, args, resolve)),
      pubsub.followMaster(),
    ]);
    const [id, wasSet] = reply instanceof SiderError ? [] : (reply as [Buffer, number]);
    this.engineId = id?.toString() ?? this.engineId;
    this.#idProblem = reply instanceof SiderError ? reply.message : undefined;
    await this.#refreshRights();
    return hadId && wasSet === 1;
  }

  /** The rights are checked at the first contact, and then only after Redis has denied something. */
  async #refreshRights(): Promise<void> {
    const { redis, pubsub, waitReplicas, log } = this.#options;
    const { masters } = redis.topology;
    const subscriber = pubsub.connection;
    const connection = masters.find(({ wasDenied }) => wasDenied) ?? masters[0];
    if (!connection?.isReady || !subscriber?.isReady) return;
    if (this.#areRightsChecked && !connection.wasDenied && !subscriber.wasDenied) return;
    connection.wasDenied = subscriber.wasDenied = false;
    this.#areRightsChecked = true;
    const roots = { keyRoot: redis.names.root, channelRoot: pubsub.root };
    const rules = await missingRights({
      connection,
      subscriber,
      ...roots,
      waitsForReplicas: waitReplicas > 0,
    });
    const problem =
      rules.length === 0 ? undefined : `the node's user in Redis lacks the ACL rules ${rules.join(' ')}`;
    if (problem !== undefined && problem !== this.#rightsProblem)
      log.warn("the node's user in Redis lacks rights", { rules: rules.join(' ') });
    this.#rightsProblem = problem;
  }
}
