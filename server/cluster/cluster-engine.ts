// A request flows down through these layers, and only its reply comes back up:
//
//   ClusterEngine -> Router -> RequestOrder -> Scans, NodeLocks and the like -> forward/, jobs/ -> state/ -> operator/ -> redis/
import type { SiderError } from '../../protocol/errors.js';
import { Request } from '../../protocol/wire/request.js';
import type { SizeBounds } from '../../protocol/wire/size-bounds.js';
import { type Clock, systemClock } from '../../runtime/clock.js';
import { clearInterval, setInterval } from '../../runtime/real-timers.js';
import { Channels } from '../engine/channels.js';
import { NO_BARRIER } from '../engine/commit-barrier.js';
import type { Engine } from '../engine/engine.js';
import type { NewEvent } from '../engine/event.js';
import { LeaseHolders } from '../engine/lease-holders.js';
import { LimitTraffic } from '../engine/limit-traffic.js';
import type { ClientRegistry, ServerInfo } from '../engine/server-info.js';
import type { Session } from '../engine/session.js';
import { Subscribers } from '../engine/subscribers.js';
import type { Log } from '../log.js';
import { Deleter } from './deleter.js';
import { BlockingCommands } from './forward/blocking-commands.js';
import { Forwarder } from './forward/forwarder.js';
import { KeyWaiters } from './forward/key-waiters.js';
import { JobStore } from './jobs/job-store.js';
import { QueueIndex } from './jobs/queue-index.js';
import { NodeBreakers } from './node-breakers.js';
import { NodeLocks } from './node-locks.js';
import { NodeStatus } from './node-status.js';
import { EventStore } from './operator/event-store.js';
import { OverrideStore } from './operator/override-store.js';
import { Rechecks, type Watched } from './rechecks.js';
import { KeyNames } from './redis/key-names.js';
import { PubSub } from './redis/pubsub.js';
import { RedisClock } from './redis/redis-clock.js';
import { SCRIPTS } from './redis/scripts.js';
import type { RedisSettings } from './redis/settings.js';
import { Shards } from './redis/shards.js';
import { Topology } from './redis/topology.js';
import { RequestOrder } from './request-order.js';
import { Router, type RouterParts } from './router.js';
import { Scans } from './scans.js';
import { BreakerIndex } from './state/breaker-index.js';
import { BreakerPushes } from './state/breaker-pushes.js';
import { EntrySandbox } from './state/entry-sandbox.js';
import { FormatGate } from './state/format-gate.js';
import { LockIndex } from './state/lock-index.js';
import { StateStore } from './state/state-store.js';

/** How often a node rechecks what its clients wait for, in case a notice was lost. It runs on real time. */
const POLL_MS = 1000;

export interface ClusterOptions {
  readonly redis: Omit<RedisSettings, 'scripts'>;
  readonly prefix: string;
  readonly waitReplicas: number;
  readonly sizeBounds: SizeBounds;
  readonly clients: ClientRegistry;
  /** If it is given, it is used in place of Redis's clock. */
  readonly clock: Clock | undefined;
  readonly log: Log;
}

const NO_REQUEST = new Request();

/** The engine of a node. It keeps all state in Redis, so that any number of nodes can serve the same data. */
export class ClusterEngine implements Engine {
  readonly barrier = NO_BARRIER;
  readonly traffic = new LimitTraffic();
  readonly #clock: Clock;
  readonly #parts: RouterParts;
  readonly #router: Router;
  readonly #formats: FormatGate;
  readonly #lockIndex: LockIndex;
  readonly #watched: readonly Watched[];
  readonly #rechecks: readonly Rechecks[];
  readonly #orders = new Map<Session, RequestOrder>();
  /** The clean-ups of sessions that have ended, which `close` waits for. */
  readonly #cleanups = new Set<Promise<unknown>>();
  #nowMs = 0;
  #poll: NodeJS.Timeout | undefined = undefined;

  constructor(options: ClusterOptions) {
    const { prefix, waitReplicas, sizeBounds, clients, log } = options;
    const clock = (this.#clock = options.clock ?? systemClock);
    const { target } = options.redis;
    const topology = new Topology({ ...options.redis, scripts: SCRIPTS }, log);
    const shards = new Shards(topology, log);
    const redis = {
      topology,
      shards,
      names: new KeyNames(prefix),
      clock: new RedisClock(topology, options.clock),
    };
    const channels = new Channels();
    const breakerClients = new Subscribers<number>('breakers');
    // Redis's databases share their channels, so the database goes into a channel's name.
    const channelNames = target.database === 0 ? redis.names : new KeyNames(`${prefix}@${target.database}`);
    const pubsub = new PubSub(redis, channelNames, channels, (key) => this.#onNotice(key));
    const status = new NodeStatus({ redis, pubsub, clients, clock, waitReplicas, log });

    const info = (): ServerInfo => status.info();
    const leaseHolders = new LeaseHolders(clock);
    const events = new EventStore(redis, log);
    const overrides = new OverrideStore(redis, pubsub, leaseHolders);
    const formats = (this.#formats = new FormatGate(pubsub, clock, log));
    const lockIndex = (this.#lockIndex = new LockIndex(redis));
    const sandbox = new EntrySandbox({
      sizeBounds,
      channels,
      breakerClients,
      leaseHolders,
      overrides: overrides.overrides,
      eventLog: events.events,
      formats,
      clients,
      info,
      log,
    });
    const breakerIndex = new BreakerIndex(redis);
    const breakerPushes = new BreakerPushes(breakerClients);
    const { traffic } = this;
    const states = new StateStore({
      redis,
      pubsub,
      sandbox,
      breakerIndex,
      breakerPushes,
      leaseHolders,
      lockIndex,
      events,
      traffic,
      clock,
      waitReplicas,
    });

    const queueIndex = new QueueIndex(redis);
    const jobs = new JobStore({ redis, pubsub, sandbox, index: queueIndex, events, clock });

    const keyWaiters = new KeyWaiters(pubsub);
    const forwarder = new Forwarder(redis, sandbox, keyWaiters);
    const blocking = new BlockingCommands(shards, forwarder, keyWaiters);

    const deleter = new Deleter(shards, states, events);
    const scans = new Scans(redis, { deleter, states, overrides, events });
    const breakers = new NodeBreakers(redis.names, breakerClients, breakerIndex, breakerPushes, states);
    this.#parts = {
      redis,
      status,
      channels,
      pubsub,
      sandbox,
      states,
      jobs,
      queueIndex,
      keyWaiters,
      forwarder,
      blocking,
      deleter,
      scans,
      breakers,
      locks: new NodeLocks(lockIndex, states),
      events,
      overrides,
      log,
    };
    this.#router = new Router(this.#parts);
    this.#watched = [
      breakers,
      jobs,
      { keys: () => keyWaiters.keys(), recheck: (key) => keyWaiters.wake(key) },
    ];
    this.#rechecks = this.#watched.map((watched) => new Rechecks(watched));
  }

  /** Throws if Redis refuses this node, or denies it a right that it needs. */
  async open(): Promise<void> {
    const { redis, status, pubsub, events, locks, states } = this.#parts;
    await redis.topology.open();
    await this.#refreshStatus();
    try {
      status.checkRights();
    } catch (error) {
      await this.close();
      throw error;
    }
    redis.topology.onRecovered = () => {
      this.#askClientsToResync();
      void this.#refreshStatus();
    };
    this.#poll = setInterval(() => {
      void this.#refreshStatus();
      pubsub.prune();
      void events.flush();
      locks.expireLeases().catch(() => {});
      states.recheckBlocked();
      for (const rechecks of this.#rechecks) rechecks.poll();
    }, POLL_MS);
  }

  get problem(): string | undefined {
    return this.#parts.status.problem;
  }

  info(): ServerInfo {
    return this.#parts.status.info();
  }

  recordEvent(event: NewEvent): void {
    this.#parts.events.record(event);
  }

  readClock(): void {
    this.#nowMs = this.#clock.now();
  }

  prefetch(): void {}

  execute(given: Request, session: Session): boolean {
    const request = given.copy();
    try {
      const task = this.#router.taskOf(request);
      return this.#orderOf(session).add(request, task, this.#nowMs);
    } catch (thrown) {
      const error = this.#router.errorFor(request, thrown);
      return this.inOrder(session, () => session.error(request.id, error));
    }
  }

  inOrder(session: Session, work: () => void): boolean {
    const order = this.#orders.get(session);
    if (order !== undefined)
      return order.add(NO_REQUEST, { concurrency: 'local', key: '', start: work }, this.#nowMs);
    work();
    return true;
  }

  endSession(session: Session, reason: SiderError, done: () => void): void {
    const order = this.#orders.get(session);
    if (order === undefined) return done();
    const cleanup = new Promise<void>((resolve) => order.end(reason, resolve)).then(async () => {
      this.#orders.delete(session);
      this.#parts.channels.unsubscribeAll(session);
      const leaving = this.#parts.breakers.leaveAll(session);
      done();
      await leaving;
      this.#cleanups.delete(cleanup);
    });
    this.#cleanups.add(cleanup);
  }

  async close(): Promise<void> {
    clearInterval(this.#poll);
    await Promise.all(this.#cleanups);
    await Promise.all([this.#parts.events.flush(), this.#lockIndex.flush()]);
    this.#parts.sandbox.leaseHolders.close();
    this.#parts.pubsub.close();
    this.#parts.redis.topology.close();
  }

  #orderOf(session: Session): RequestOrder {
    let order = this.#orders.get(session);
    if (order === undefined) this.#orders.set(session, (order = new RequestOrder(session, this.#clock)));
    return order;
  }

  /** Another node has changed this key. With no key, it may have changed any. */
  #onNotice(key?: string): void {
    const { redis, status, overrides, sandbox, states } = this.#parts;
    if (key === undefined || key === overrides.key) overrides.refresh().catch(() => {});
    if (key === undefined) {
      states.recheckBlocked();
      for (const rechecks of this.#rechecks) rechecks.catchUp();
      return;
    }
    if (key === status.idKey) return this.#askClientsToResync();
    const address = redis.names.addressOf(key);
    // A notice about a limit is sent only when its leases are revoked.
    if (address !== undefined) sandbox.leaseHolders.revoke(address);
    states.recheck(key);
    for (const watched of this.#watched) watched.recheck(key);
  }

  /** Redis may have lost data. So clients confirm their locks and restore their breakers, as after a reconnection. */
  #askClientsToResync(): void {
    for (const session of this.#orders.keys()) session.push('resync', []);
  }

  /** Tells the clients if the engine's id has changed, or if this node has lost Redis and they should use another. */
  async #refreshStatus(): Promise<void> {
    const { redis, status, overrides, pubsub } = this.#parts;
    const { engineId } = status;
    const [wasIdGone] = await Promise.all([
      status.refresh(),
      overrides.refresh().catch(() => {}),
      this.#formats.refresh(),
    ]);
    if (wasIdGone) {
      this.#askClientsToResync();
      pubsub.notify(status.idKey);
    }
    const { isDisconnected } = redis.topology;
    if (!isDisconnected && status.engineId === engineId) return;
    for (const session of this.#orders.keys())
      session.push('node', [status.engineId, Number(!isDisconnected)]);
  }
}
