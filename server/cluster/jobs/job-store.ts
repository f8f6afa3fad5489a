import { randomInt } from 'node:crypto';
import { SiderError } from '../../../protocol/errors.js';
import type { Item } from '../../../protocol/wire/items.js';
import { type Address, describeAddress } from '../../../protocol/wire/request.js';
import { Alarm } from '../../../runtime/alarm.js';
import { type Clock, systemClock } from '../../../runtime/clock.js';
import { nextTick, setTimeout } from '../../../runtime/real-timers.js';
import type { EventStore } from '../operator/event-store.js';
import { asReadError } from '../redis/errors.js';
import { FETCH_ROWS, STORE_ROWS } from '../redis/job-scripts.js';
import type { PubSub } from '../redis/pubsub.js';
import type { Redis } from '../redis/redis.js';
import { isTimeReply, type KeyContent, keyContentIn } from '../redis/scripts.js';
import type { EntrySandbox } from '../state/entry-sandbox.js';
import { type CachedState, contentOf, StateCache } from '../state/state-cache.js';
import { FetchedRows, type Miss } from './fetched-rows.js';
import { QueueAttempt, type QueueOperation } from './queue-attempt.js';
import type { QueueIndex } from './queue-index.js';

const CONFLICTS_BEFORE_RESERVING = 2;
const MAX_CALLS_PER_UPDATE = 2000;
const MAX_OPERATIONS_PER_UPDATE = 256;
/** If fetching has taken longer than this, the time is read again, so that a lease does not begin in the past. */
const MAX_TIME_AGE_MS = 250;

/** The work on one job queue. It exists while the node has operations or waiters for that queue. */
interface QueueWork {
  readonly key: string;
  readonly address: Address;
  /** For the next updates. */
  operations: QueueOperation[];
  readonly waiting: Set<QueueOperation>;
  readonly alarm: Alarm;
  /** Whether an update is running or about to start, and whether another must follow it. */
  isBusy: boolean;
  needsUpdate: boolean;
}

/** One moment, by Redis's clock and by this node's. */
interface Time {
  readonly nowMs: number;
  readonly localMs: number;
}

/** Some operations that are stored together. */
interface Update {
  readonly work: QueueWork;
  operations: readonly QueueOperation[];
  /** The header that the rows belong to. It is only a guess until Redis has answered. */
  content: KeyContent;
  isConfirmed: boolean;
  fetched: FetchedRows;
  /** Time stands still for one header, so that each run asks for the same ranges. */
  time: Time;
  hasRenewedTime: boolean;
  calls: number;
  conflicts: number;
  hasReserved: boolean;
  isTimeChecked: boolean;
}

export interface JobStoreOptions {
  readonly redis: Redis;
  readonly pubsub: PubSub;
  readonly sandbox: EntrySandbox;
  readonly index: QueueIndex;
  readonly events: EventStore;
  /** For waits. Deadlines use Redis's clock. */
  readonly clock: Clock;
}

const needsMemory = ({ request: { command } }: QueueOperation): boolean => command.writes && !command.frees;

/**
 * Stores job queues in Redis, by optimistic concurrency. A queue's operations run together on its last known
 * header. The rows that they turn out to need are fetched, and they run again. One compare-and-set then stores the
 * changed rows.
 */
export class JobStore {
  readonly #tag = randomInt(2 ** 32);
  readonly #options: JobStoreOptions;
  readonly #headers = new StateCache<CachedState & { deadlineMs: number }>();
  readonly #works = new Map<string, QueueWork>();

  constructor(options: JobStoreOptions) {
    this.#options = options;
  }

  add(key: string, operation: QueueOperation): void {
    const work = this.#works.get(key) ?? this.#beginWork(key, operation.request);
    work.operations.push(operation);
    this.#schedule(work);
  }

  /** The queues that this node is working on or waiting for. */
  keys(): Iterable<string> {
    return this.#works.keys();
  }

  /** Lets a queue's waiters look again. */
  recheck(key: string): void {
    const work = this.#works.get(key);
    if (work !== undefined) this.#schedule(work);
  }

  #beginWork(key: string, address: Address): QueueWork {
    const alarm = new Alarm(this.#options.clock, () => this.#schedule(work));
    const work: QueueWork = {
      key,
      address,
      alarm,
      operations: [],
      waiting: new Set(),
      isBusy: false,
      needsUpdate: false,
    };
    this.#works.set(key, work);
    return work;
  }

  /** The update starts at the next tick, so that the rest of a chunk's requests can join it. */
  #schedule(work: QueueWork): void {
    work.needsUpdate = true;
    if (work.isBusy) return;
    work.isBusy = true;
    nextTick(() => this.#startUpdate(work));
  }

  #startUpdate(work: QueueWork): void {
    work.needsUpdate = false;
    const operations = work.operations.splice(0, MAX_OPERATIONS_PER_UPDATE);
    if (operations.length + work.waiting.size === 0) return this.#endUpdate(work);
    const time = this.#timeAt(work.key);
    const known = this.#headers.get(work.key);
    this.#attempt({
      work,
      operations,
      content: contentOf(known !== undefined && known.deadlineMs > time.nowMs ? known.text : ''),
      isConfirmed: false,
      fetched: new FetchedRows(),
      time,
      hasRenewedTime: false,
      calls: 0,
      conflicts: 0,
      hasReserved: false,
      isTimeChecked: false,
    });
  }

  #timeAt(key: string): Time {
    const { redis, clock } = this.#options;
    return { localMs: clock.now(), nowMs: redis.clock.nowAt(key) };
  }

  #attempt(update: Update): void {
    const { address, waiting } = update.work;
    const { sandbox, clock } = this.#options;
    // Once is enough, and with a slow Redis the ranges would never settle.
    if (!update.hasRenewedTime && clock.now() - update.time.localMs > MAX_TIME_AGE_MS)
      [update.time, update.hasRenewedTime] = [this.#timeAt(update.work.key), true];
    try {
      if (++update.calls > MAX_CALLS_PER_UPDATE)
        throw new SiderError('ENGINE_AWAY', `${describeAddress(address)} keeps changing in Redis`);
      sandbox.load(address, update.content, update.time.nowMs);
    } catch (error) {
      if (!(error instanceof SiderError)) throw error;
      return this.#fail(update, error);
    }
    const attempt = new QueueAttempt(sandbox, address, update.fetched, update.time.localMs);
    attempt.run(update.operations, waiting);
    if (attempt.rows.hasMisses) this.#fetch(update, attempt.rows.misses);
    else if (attempt.header !== undefined) this.#store(update, attempt);
    else if (!update.isConfirmed) this.#fetch(update, []);
    else this.#commit(update, attempt, update.content.bytes, sandbox.stored?.deadlineMs ?? 0);
  }

  #fetch(update: Update, misses: readonly Miss[]): void {
    const { key } = update.work;
    const { shards, clock } = this.#options.redis;
    update.hasReserved = update.conflicts >= CONFLICTS_BEFORE_RESERVING;
    const ranges = misses.flatMap(({ from, to, limit }) => [from, to, limit]);
    const args = [this.#tag, clock.nowAt(key), Number(update.hasReserved), ...ranges];
    shards.call(key, ['evalsha', FETCH_ROWS.sha, 1, key, ...args], (reply) => {
      if (reply instanceof SiderError) return this.#fail(update, asReadError(reply));
      const [found, ...results] = reply as Item[];
      this.#useContent(update, keyContentIn(found!)!);
      update.fetched.add(misses, results);
      this.#attempt(update);
    });
  }

  /** Returns false if the header is the one that the update had. */
  #useContent(update: Update, content: KeyContent): boolean {
    const hasChanged =
      content.redisType !== update.content.redisType || !content.bytes.equals(update.content.bytes);
    if (hasChanged && update.isConfirmed) update.conflicts++;
    update.isConfirmed = true;
    if (!hasChanged) return false;
    update.content = content;
    update.fetched = new FetchedRows();
    update.time = this.#timeAt(update.work.key);
    return true;
  }

  #store(update: Update, attempt: QueueAttempt): void {
    const { key } = update.work;
    const { shards, clock } = this.#options.redis;
    const [state, { deadlineMs }] = [attempt.packHeader(), attempt.header!];
    const args = [
      this.#tag,
      clock.nowAt(key),
      update.content.bytes,
      state,
      deadlineMs === Infinity ? 0 : deadlineMs,
      Number(clock.isChecked && !update.isTimeChecked),
      Number(update.operations.some(needsMemory)),
    ];
    update.isTimeChecked = true;
    const sentMs = systemClock.now();
    shards.call(key, ['evalsha', STORE_ROWS.sha, 1, key, ...args, ...attempt.changeArgs()], (reply) => {
      if (reply === 1) return this.#commit(update, attempt, state, deadlineMs);
      if (reply instanceof SiderError) return this.#onStoreFailed(update, reply, attempt);
      if (isTimeReply(reply)) {
        clock.correct(key, reply, sentMs);
        update.time = this.#timeAt(key);
        this.#attempt(update);
      } else this.#onConflict(update, keyContentIn(reply)!);
    });
  }

  /** If the header is unchanged, another node has reserved the queue. It gets a moment to write. */
  #onConflict(update: Update, content: KeyContent): void {
    if (!this.#useContent(update, content)) setTimeout(() => this.#attempt(update), 1);
    // An add needs no row, so it would otherwise never make the fetch that reserves the queue.
    else if (update.conflicts >= CONFLICTS_BEFORE_RESERVING) this.#fetch(update, []);
    else this.#attempt(update);
  }

  /** A full Redis refuses only the adds. */
  #onStoreFailed(update: Update, error: SiderError, attempt: QueueAttempt): void {
    const adds = update.operations.filter(needsMemory);
    if (error.code !== 'OUT_OF_MEMORY' || adds.length === 0) return this.#fail(update, error, attempt);
    update.operations = update.operations.filter((operation) => !needsMemory(operation));
    for (const add of adds) add.finish(error);
    this.#attempt(update);
  }

  /** Redis has confirmed the attempt, so its effects can now be made known. */
  #commit(update: Update, attempt: QueueAttempt, state: Buffer, deadlineMs: number): void {
    const { key } = update.work;
    const { redis, pubsub, index, events } = this.#options;
    for (const event of attempt.events) events.record(event);
    const known = this.#headers.get(key) ?? { text: '', cacheGeneration: 0 };
    this.#headers.set(key, Object.assign(known, { deadlineMs }), state.toString('latin1'));
    if (attempt.header !== undefined) {
      pubsub.notify(key);
      return index.add(key, update.content.bytes.length === 0, () => this.#reply(update, attempt));
    }
    if (update.hasReserved) {
      const args = [this.#tag, redis.clock.nowAt(key), state, state, 0, 0, 0];
      redis.shards.call(key, ['evalsha', STORE_ROWS.sha, 1, key, ...args], () => {});
    }
    this.#reply(update, attempt);
  }

  #reply({ work, operations }: Update, { replies, blocked, nextTryMs, isCutShort }: QueueAttempt): void {
    const { redis, clock } = this.#options;
    work.operations.unshift(...operations.filter((each) => !replies.has(each) && !blocked.has(each)));
    for (const [operation, reply] of replies) {
      work.waiting.delete(operation);
      operation.finish(reply);
    }
    for (const [operation, { ms, timeoutReply = null }] of blocked) {
      if (replies.has(operation)) continue;
      work.waiting.add(operation);
      operation.pending!.block(ms, timeoutReply, () => this.#schedule(work));
    }
    work.needsUpdate ||= isCutShort;
    work.alarm.set(clock.now() + nextTryMs - redis.clock.nowAt(work.key));
    this.#endUpdate(work);
  }

  /** A waiter keeps waiting, unless it has been interrupted or the lost write may have leased it a job. */
  #fail({ work, operations }: Update, error: SiderError, attempt?: QueueAttempt): void {
    this.#headers.delete(work.key);
    for (const operation of work.waiting) {
      const mayBeServed = error.outcomeUnknown && attempt?.replies.has(operation);
      const reply = mayBeServed ? error : operation.pending!.interruptReply;
      if (reply !== undefined && work.waiting.delete(operation)) operation.finish(reply);
    }
    for (const operation of operations)
      operation.finish(operation.request.command.writes ? error : asReadError(error));
    this.#endUpdate(work);
  }

  #endUpdate(work: QueueWork): void {
    work.isBusy = false;
    if (work.needsUpdate || work.operations.length > 0) return this.#schedule(work);
    if (work.waiting.size > 0) return;
    work.alarm.set(Infinity);
    this.#works.delete(work.key);
  }
}
