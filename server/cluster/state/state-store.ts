import { randomInt } from 'node:crypto';
import type { Command } from '../../../protocol/commands/declaration.js';
import { LOCK_ACQUIRE, LOCK_EXTEND } from '../../../protocol/commands/index.js';
import { SiderError } from '../../../protocol/errors.js';
import { NO_BYTES } from '../../../protocol/wire/bytes.js';
import type { Item } from '../../../protocol/wire/items.js';
import { type Address, describeAddress, requestFor, scopeAndKeyOf } from '../../../protocol/wire/request.js';
import { Alarm } from '../../../runtime/alarm.js';
import type { Clock } from '../../../runtime/clock.js';
import { nextTick, setTimeout } from '../../../runtime/real-timers.js';
import type { Handler } from '../../commands/handler.js';
import type { LimitTraffic } from '../../engine/limit-traffic.js';
import type { EventStore } from '../operator/event-store.js';
import { asReadError, type OnReply } from '../redis/connection.js';
import type { PubSub } from '../redis/pubsub.js';
import type { Redis } from '../redis/redis.js';
import { isTimeReply, type KeyContent, keyContentIn, NODE_TAGS, READ, SWAP } from '../redis/scripts.js';
import { orThrow, type RedisCall } from '../redis/shards.js';
import { assignTokens, type Attempt, type Operation, runAttempt } from './attempt.js';
import type { BreakerIndex } from './breaker-index.js';
import type { BreakerPushes } from './breaker-pushes.js';
import type { EntrySandbox } from './entry-sandbox.js';
import type { LockIndex } from './lock-index.js';
import { StateCache } from './state-cache.js';

/** After this many conflicts in a row, a node reserves the entry for its next attempt. */
const ATTEMPTS_BEFORE_RESERVING = 2;
/** A reservation is made anew after this long, shortly before it expires in Redis. */
const RENEW_RESERVATION_MS = 200;
const MAX_ATTEMPTS = 2000;

/** The work on one entry. It exists while the node has operations or waiters for that entry. */
interface EntryQueue {
  readonly key: string;
  readonly address: Address;
  /** For the next update. */
  operations: Operation[];
  readonly blocked: Set<Operation>;
  /** Whether an update is running or about to start. */
  isBusy: boolean;
  /** Whether another update must follow it. */
  needsUpdate: boolean;
  /** Fires when the first waiter may get the lock. */
  alarm?: Alarm;
}

/** Some operations that are stored together. It takes attempts until one has no conflict. */
interface Update {
  readonly queue: EntryQueue;
  readonly operations: readonly Operation[];
  attempts: number;
  /** When it reserved the entry, or 0. */
  reservedMs: number;
  /** Whether Redis has compared the node's time with its own. Once is enough, and a slow Redis would never agree. */
  isTimeChecked: boolean;
}

export interface StateStoreOptions {
  readonly redis: Redis;
  readonly pubsub: PubSub;
  readonly sandbox: EntrySandbox;
  readonly breakerIndex: BreakerIndex;
  readonly breakerPushes: BreakerPushes;
  readonly lockIndex: LockIndex;
  readonly events: EventStore;
  readonly traffic: LimitTraffic;
  /** For waits. Deadlines use Redis's clock. */
  readonly clock: Clock;
  readonly waitReplicas: number;
}

/**
 * Stores counters, raters, limits, locks and breakers in Redis, by optimistic concurrency. All the operations that are
 * queued for an entry run together on its last known state. One compare-and-set then stores the result, or returns a
 * newer state to run them on again.
 */
export class StateStore {
  /** Marks this node's reservations. If two nodes pick the same tag, they merely share their reservations. */
  readonly #tag = randomInt(NODE_TAGS);
  readonly #options: StateStoreOptions;
  readonly #cache = new StateCache();
  readonly #queues = new Map<string, EntryQueue>();
  #scheduled: EntryQueue[] = [];

  constructor(options: StateStoreOptions) {
    this.#options = options;
  }

  add(key: string, operation: Operation): void {
    const queue = this.#queueAt(key, operation.request);
    queue.operations.push(operation);
    this.#schedule(queue);
  }

  /** Runs a command for the node itself, with another handler if one is given. Rejects if the reply is an error. */
  run(command: Command, address: Address, handler?: Handler): Promise<Item> {
    return this.runRequest({ request: requestFor(command, ...scopeAndKeyOf(address)), handler });
  }

  /** Like `run`, for a request that may be a client's. */
  runRequest(operation: Pick<Operation, 'request' | 'handler' | 'session'>): Promise<Item> {
    const key = this.#options.redis.names.keyOf(operation.request);
    return new Promise<Item>((finish) => this.add(key, { ...operation, finish })).then(orThrow);
  }

  /** Reads an entry again if this node is working on it or waiting for it. With an address, it does so in any case. */
  recheck(key: string, address?: Address): void {
    const queue = address === undefined ? this.#queues.get(key) : this.#queueAt(key, address);
    if (queue !== undefined) this.#schedule(queue);
  }

  recheckBlocked(): void {
    for (const queue of this.#queues.values()) if (queue.blocked.size > 0) this.#schedule(queue);
  }

  #queueAt(key: string, address: Address): EntryQueue {
    let queue = this.#queues.get(key);
    if (queue === undefined) {
      queue = { key, address, operations: [], blocked: new Set(), isBusy: false, needsUpdate: false };
      this.#queues.set(key, queue);
    }
    return queue;
  }

  /** The update starts at the next tick, so that the rest of a chunk's requests can join it. */
  #schedule(queue: EntryQueue): void {
    queue.needsUpdate = true;
    if (queue.isBusy) return;
    queue.isBusy = true;
    if (this.#scheduled.push(queue) === 1) nextTick(() => this.#startUpdates());
  }

  #startUpdates(): void {
    const scheduled = this.#scheduled;
    this.#scheduled = [];
    for (const queue of scheduled) {
      const { key, operations } = queue;
      queue.operations = [];
      queue.needsUpdate = false;
      const cached = this.#cache.get(key, this.#options.redis.clock.nowAt(key));
      this.#attempt({ queue, operations, attempts: 0, reservedMs: 0, isTimeChecked: false }, cached, true);
    }
  }

  /** `isFromCache` says that Redis has not confirmed the content. */
  #attempt(update: Update, content: KeyContent, isFromCache = false): void {
    const { key, address, blocked } = update.queue;
    const { redis, sandbox, clock } = this.#options;
    const { nowMs, connectedMs } = redis.clock.timesAt(key);
    update.attempts++;
    let attempt: Attempt;
    try {
      if (update.attempts > MAX_ATTEMPTS)
        throw new SiderError('ENGINE_AWAY', `${describeAddress(address)} keeps changing in Redis`);
      sandbox.load(address, content, nowMs);
      sandbox.startedMs = connectedMs;
      attempt = runAttempt(sandbox, address, update.operations, blocked, clock);
    } catch (error) {
      if (!(error instanceof SiderError)) throw error;
      return this.#fail(update, error);
    }
    if (!attempt.isWrite && !isFromCache) return this.#commit(update, attempt, content.bytes);
    const onReply: OnReply = (reply) => {
      if (isSwapped(reply)) this.#commit(update, attempt, assignTokens(attempt, Number(reply)));
      else if (reply instanceof SiderError)
        this.#fail(update, attempt.isWrite ? reply : asReadError(reply), attempt);
      else if (isTimeReply(reply)) {
        redis.clock.correct(key, reply);
        this.#attempt(update, content, true);
      } else this.#retry(update, content, keyContentIn(reply)!, attempt.isWrite);
    };
    if (!attempt.isWrite) return redis.shards.call(key, ['evalsha', READ.sha, 1, key], onReply);
    if (update.attempts > ATTEMPTS_BEFORE_RESERVING && nowMs - update.reservedMs > RENEW_RESERVATION_MS)
      update.reservedMs = nowMs;
    const deadlineMs = attempt.after?.deadlineMs ?? Infinity;
    const numbers = [
      deadlineMs === Infinity ? 0 : deadlineMs,
      nowMs,
      this.#tag,
      update.reservedMs,
      attempt.grants,
      attempt.before?.lastToken ?? 0,
      update.isTimeChecked ? 0 : redis.clock.latestFor(nowMs),
    ];
    update.isTimeChecked = true;
    const args = ['evalsha', SWAP.sha, 1, key, content.bytes, attempt.state, ...numbers];
    redis.shards.run({ key, commands: [args], onReply, replicas: this.#replicasFor(attempt) });
  }

  /** If a write failed although the state is unchanged, another node has reserved the entry. It gets a moment to write. */
  #retry(update: Update, expected: KeyContent, actual: KeyContent, wasWrite: boolean): void {
    if (wasWrite && actual.redisType === 'zset' && actual.bytes.equals(expected.bytes))
      setTimeout(() => this.#attempt(update, actual), 1);
    else this.#attempt(update, actual);
  }

  /** Only a lock's grant or extension waits for replicas. */
  #replicasFor({ grants, replies }: Attempt): RedisCall['replicas'] {
    const count = this.#options.waitReplicas;
    if (count === 0) return undefined;
    const isLease = grants > 0 || [...replies.keys()].some(({ request }) => request.command === LOCK_EXTEND);
    return isLease ? { count, isWrite: isSwapped } : undefined;
  }

  /** Redis has confirmed the attempt, so its effects can now be made known. */
  #commit(update: Update, attempt: Attempt, state: Buffer): void {
    const { key, address } = update.queue;
    const { traffic, sandbox, pubsub, breakerIndex, breakerPushes, lockIndex, events } = this.#options;
    this.#cache.set(key, attempt.after?.deadlineMs ?? 0, state);
    const { admitted, refused, shadowRefused } = attempt.takes;
    if (admitted + refused > 0) traffic.count(address, admitted, refused);
    if (shadowRefused > 0) traffic.count(address, 0, shadowRefused, true);
    for (const event of attempt.events) events.record(event);
    lockIndex.update(key, ...attempt.lockEndsMs);
    if (attempt.hasRevokedLeases) sandbox.leaseHolders.revoke(address);
    if (attempt.shouldNotify) pubsub.notify(key);
    // A new breaker is indexed before the reply, so that a list then shows it. The push follows the replies, because
    // their views are older.
    breakerIndex.update(key, attempt.before, attempt.after, () => {
      this.#reply(update, attempt);
      breakerPushes.pushIfChanged(key, address, attempt.view);
    });
  }

  #reply({ queue, operations }: Update, { replies, nextTryMs }: Attempt): void {
    const { redis, clock } = this.#options;
    for (const [operation, reply] of replies) {
      queue.blocked.delete(operation);
      operation.finish(reply);
    }
    for (const operation of operations) {
      if (replies.has(operation)) continue;
      queue.blocked.add(operation);
      operation.pending!.block(operation.request.number(LOCK_ACQUIRE.slot.wait), null, () =>
        this.#schedule(queue),
      );
    }
    if (queue.blocked.size > 0) {
      queue.alarm ??= new Alarm(clock, () => this.#schedule(queue));
      queue.alarm.set(clock.now() + nextTryMs - redis.clock.nowAt(queue.key));
    }
    this.#endUpdate(queue);
  }

  /** A waiter keeps waiting, unless it has been interrupted or the lost write may have granted it the lock. */
  #fail({ queue, operations }: Update, error: SiderError, attempt?: Attempt): void {
    this.#cache.set(queue.key, 0, NO_BYTES);
    for (const operation of queue.blocked) {
      const mayBeGranted = error.outcomeUnknown && Array.isArray(attempt?.replies.get(operation));
      const reply = mayBeGranted ? error : operation.pending!.interruptReply;
      if (reply !== undefined && queue.blocked.delete(operation)) operation.finish(reply ?? error);
    }
    for (const operation of operations) operation.finish(error);
    this.#endUpdate(queue);
  }

  #endUpdate(queue: EntryQueue): void {
    queue.isBusy = false;
    if (queue.needsUpdate) return this.#schedule(queue);
    if (queue.blocked.size > 0) return;
    queue.alarm?.set(Infinity);
    this.#queues.delete(queue.key);
  }
}

/** SWAP returns a number if it has stored the state. */
function isSwapped(reply: Item): boolean {
  return typeof reply === 'number' || typeof reply === 'bigint';
}
