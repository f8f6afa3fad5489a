import { randomInt } from 'node:crypto';
import type { Command } from '../../../protocol/commands/declaration.js';
import { LOCK_ACQUIRE, LOCK_EXTEND } from '../../../protocol/commands/index.js';
import { SiderError } from '../../../protocol/errors.js';
import type { Item } from '../../../protocol/wire/items.js';
import { type Address, describeAddress, requestFor, scopeAndKeyOf } from '../../../protocol/wire/request.js';
import { Alarm } from '../../../runtime/alarm.js';
import { ChurnMap } from '../../../runtime/churn-map.js';
import { type Clock, systemClock } from '../../../runtime/clock.js';
import { nextTick, setTimeout } from '../../../runtime/real-timers.js';
import type { Handler } from '../../commands/handler.js';
import { asReadError, orThrow } from '../redis/errors.js';
import type { Redis } from '../redis/redis.js';
import type { KeyContent } from '../redis/scripts.js';
import { NODE_TAGS } from '../redis/state-scripts.js';
import { assignTokens, type Attempt, runAttempt } from './attempt.js';
import { type BreakerIndex, needsIndexing } from './breaker-index.js';
import type { BreakerPushes } from './breaker-pushes.js';
import { announceCommit, type CommitListeners } from './commit-effects.js';
import type { EntrySandbox } from './entry-sandbox.js';
import { KnownStates } from './known-states.js';
import type { Operation } from './operation.js';
import { CHECKS_TIME, IS_REDIS_FULL, IS_WRITE, StateBatches, type StateResult } from './state-batches.js';
import { contentOf } from './state-cache.js';
import { EntryQueue, Update } from './update.js';

/** After this many conflicts in a row, a node reserves the entry for its next attempt. */
const ATTEMPTS_BEFORE_RESERVING = 2;
/** A reservation is made anew after this long, shortly before it expires in Redis. */
const RENEW_RESERVATION_MS = 200;
const MAX_ATTEMPTS = 2000;
/** After a server may have lost data, no lock is granted for this long. Meanwhile the holders find out what they have lost. */
export const HOLD_GRANTS_MS = 1000;

export interface StateStoreOptions extends CommitListeners {
  readonly redis: Redis;
  readonly sandbox: EntrySandbox;
  readonly breakerIndex: BreakerIndex;
  readonly breakerPushes: BreakerPushes;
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
  readonly #options: StateStoreOptions;
  readonly #known: KnownStates;
  readonly #batches: StateBatches<Update>;
  readonly #queues = new ChurnMap<string, EntryQueue>();
  #scheduled: EntryQueue[] = [];

  constructor(options: StateStoreOptions) {
    this.#options = options;
    this.#known = new KnownStates(options.sandbox);
    // The tag marks this node's reservations. If two nodes pick the same one, they merely share their reservations.
    this.#batches = new StateBatches(options.redis, randomInt(NODE_TAGS), (update, result) =>
      this.#onResult(update, result),
    );
  }

  add(key: string, operation: Operation): void {
    const queue = this.#queueAt(key, operation.request);
    // Most updates have one operation, and the first push onto an empty array makes room for many.
    if (queue.operations === undefined) queue.operations = [operation];
    else queue.operations.push(operation);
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

  /** This also renews the waiters' places in their locks' queues. */
  recheckBlocked(): void {
    for (const queue of this.#queues.values()) if (queue.blocked?.size) this.#schedule(queue);
  }

  #queueAt(key: string, address: Address): EntryQueue {
    let queue = this.#queues.get(key);
    if (queue === undefined) {
      queue = new EntryQueue(key, this.#options.redis.topology.slotOf(key), address);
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
    const [systemMs, localMs] = [systemClock.now(), this.#options.clock.now()];
    this.#scheduled = [];
    this.#known.dropDecodedIfFull();
    for (const queue of scheduled)
      this.#attempt(new Update(queue, this.#known.find(queue.key)), undefined, false, systemMs, localMs);
  }

  /** With no `content`, it runs on the last known state. `isConfirmed` says that Redis has just returned the content. */
  #attempt(
    update: Update,
    content: KeyContent | undefined,
    isConfirmed: boolean,
    systemMs = systemClock.now(),
    localMs = this.#options.clock.now(),
  ): void {
    const { slot, address, fullError } = update;
    const { redis, sandbox } = this.#options;
    const shard = redis.topology.ownerAt(slot);
    const nowMs = redis.clock.nowOn(shard, systemMs);
    try {
      if (++update.attempts > MAX_ATTEMPTS)
        throw new SiderError('ENGINE_AWAY', `${describeAddress(address)} keeps changing in Redis`);
      if (content !== undefined) this.#known.load(address, content, nowMs);
      update.expected =
        content?.bytes.toString('latin1') ?? this.#known.loadGuess(update.known, address, nowMs);
    } catch (error) {
      if (!(error instanceof SiderError)) throw error;
      return this.#fail(update, error);
    }
    sandbox.startedMs = redis.clock.startOn(shard);
    const lastToken = sandbox.stored?.lastToken ?? 0;
    update.tokensAheadMs = redis.clock.tokensAheadOn(shard, lastToken, nowMs);
    // A server that is away now may be back by the time that the script is sent.
    update.holdMs = Math.max((shard?.isUp ? shard.recoveredMs : systemMs) + HOLD_GRANTS_MS - systemMs, 0);
    update.generation = this.#known.generation;
    const attempt = (update.attempt = runAttempt(sandbox, update, localMs));
    const { isWrite, grants, after } = attempt;
    if (!isWrite && isConfirmed) return this.#commit(update, update.expected);

    if (update.attempts > ATTEMPTS_BEFORE_RESERVING && nowMs - update.reservedMs > RENEW_RESERVATION_MS)
      update.reservedMs = nowMs;
    const checksTime = redis.clock.isChecked && !update.isTimeChecked;
    update.isTimeChecked ||= isWrite;
    const isPlain = grants === 0 && update.reservedMs === 0;
    update.flags = isWrite ? IS_WRITE | (checksTime ? CHECKS_TIME : 0) | (fullError ? IS_REDIS_FULL : 0) : 0;
    update.nowMs = nowMs;
    update.wanted = attempt.state;
    update.deadlineMs = after === undefined || after.deadlineMs === Infinity ? 0 : after.deadlineMs;
    update.more = isPlain
      ? ''
      : `${update.reservedMs} ${grants} ${Math.max(lastToken, update.tokensAheadMs * 1000)}`;
    update.replicas = this.#replicasFor(attempt);
    this.#batches.add(update);
  }

  #onResult(update: Update, result: StateResult): void {
    const { expected } = update;
    const attempt = update.attempt!;
    if (typeof result === 'number') {
      this.#commit(update, attempt.isWrite ? assignTokens(attempt, result) : expected);
    } else if (result === 'time') {
      this.#attempt(update, contentOf(expected), false);
    } else if (!(result instanceof SiderError)) {
      // If a write failed although the state is unchanged, another node has reserved the entry. It gets a moment to write.
      const isReserved =
        attempt.isWrite && result.redisType === 'zset' && result.bytes.toString('latin1') === expected;
      if (isReserved) setTimeout(() => this.#attempt(update, result, true), 1);
      else this.#attempt(update, result, true);
    } else if (result.code === 'OUT_OF_MEMORY' && update.fullError === undefined) {
      [update.fullError, update.isTimeChecked] = [result, false];
      this.#attempt(update, contentOf(expected), false);
    } else {
      this.#fail(update, attempt.isWrite ? result : asReadError(result), attempt);
    }
  }

  /** Only a lock's grant or extension waits for replicas. */
  #replicasFor({ isWrite, grants, outcomes }: Attempt): number {
    const count = this.#options.waitReplicas;
    if (count === 0 || !isWrite) return 0;
    return grants > 0 || outcomes.some(({ operation }) => operation.request.command === LOCK_EXTEND)
      ? count
      : 0;
  }

  /** Redis has confirmed the attempt, and now holds `state`. */
  #commit(update: Update, state: string): void {
    const { key, address } = update;
    const attempt = update.attempt!;
    const { before, after } = attempt;
    announceCommit(this.#options, key, address, attempt);
    // A new breaker is indexed before the reply, so that a list then shows it.
    if (needsIndexing(before, after))
      this.#options.breakerIndex.update(key, before, after, () => this.#reply(update));
    else this.#reply(update);
    this.#known.remember(key, update.known, state, attempt, update.generation);
  }

  #reply(update: Update): void {
    const attempt = update.attempt!;
    const { queue, operations } = update;
    const mayBlock = queue.blocked !== undefined || attempt.outcomes.length < operations.length;
    for (const { operation, reply } of attempt.outcomes) {
      queue.blocked?.delete(operation);
      operation.finish(reply);
    }
    if (mayBlock) this.#block(update, attempt);
    this.#endUpdate(queue);
    // The push follows the replies, because their views are older.
    this.#options.breakerPushes.pushIfChanged(queue.key, queue.address, attempt.view);
  }

  /** While grants are held back, a request waits for the end of that even if it asked not to wait. */
  #block({ queue, operations, holdMs }: Update, { outcomes, nextTryMs }: Attempt): void {
    const { redis, clock } = this.#options;
    const answered = new Set(outcomes.map(({ operation }) => operation));
    for (const operation of operations.filter((each) => !answered.has(each))) {
      const pending = operation.pending!;
      const heldForMs = holdMs && clock.now() - pending.arrivedMs + holdMs;
      (queue.blocked ??= new Set()).add(operation);
      pending.block(Math.max(operation.request.number(LOCK_ACQUIRE.slot.wait), heldForMs), null, () =>
        this.#schedule(queue),
      );
    }
    if (!queue.blocked?.size) return;
    queue.alarm ??= new Alarm(clock, () => this.#schedule(queue));
    queue.alarm.set(clock.now() + (holdMs || nextTryMs - redis.clock.nowAt(queue.key)));
  }

  /** A waiter keeps waiting, unless it has been interrupted or the lost write may have granted it the lock. */
  #fail({ queue, operations }: Update, error: SiderError, attempt?: Attempt): void {
    this.#known.forget(queue.key);
    const granted = error.outcomeUnknown
      ? attempt?.outcomes.filter(({ reply }) => Array.isArray(reply))
      : undefined;
    const inDoubt = new Set(granted?.map(({ operation }) => operation));
    for (const operation of queue.blocked ?? []) {
      const reply = inDoubt.has(operation) ? error : operation.pending!.interruptReply;
      if (reply !== undefined && queue.blocked!.delete(operation)) operation.finish(reply ?? error);
    }
    for (const operation of operations) operation.finish(error);
    this.#endUpdate(queue);
  }

  #endUpdate(queue: EntryQueue): void {
    queue.isBusy = false;
    if (queue.needsUpdate) return this.#schedule(queue);
    if (queue.blocked?.size) return;
    queue.alarm?.set(Infinity);
    this.#queues.delete(queue.key);
  }
}
