import { LIMIT_OVERRIDES, LOCK_LIST, LOCK_SHOW } from '../../../protocol/commands/index.js';
import { checkFunction } from '../../../protocol/options.js';
import { REDIS } from '../../../protocol/redis/table.js';
import { type Address, addressFrom } from '../../../protocol/wire/request.js';
import { nameBytes } from '../../../protocol/wire/write-request.js';
import { Breaker } from './breaker/breaker.js';
import type { BreakerOptions } from './breaker/options.js';
import type { Subscription } from './channel/subscriptions.js';
import { type BatchBuilder, type BatchResults, runBatch } from './data/batch.js';
import type { Data } from './data/data.js';
import { Entries } from './data/entries.js';
import { asStrings, type ListOptions, scanNames } from './data/scan.js';
import { JobQueue } from './jobs/job-queue.js';
import type { JobsOptions } from './jobs/options.js';
import { Limiter } from './limit/limiter.js';
import type { LimiterOptions, LimiterSettings, Quota } from './limit/options.js';
import { type Take, takeAll, type TakeAllResult } from './limit/take-all.js';
import type { HeldLock } from './lock/held-lock.js';
import type { LockAction, LockActionOptions, LockOptions } from './lock/locks.js';
import { type EventsOptions, readEvents, type SiderEvent } from './operator/events.js';
import { type ListedLimit, type ListedOverride, listLimits } from './operator/limits.js';
import type { ListedLock, LockClient } from './operator/locks.js';
import { listRecords } from './operator/records.js';
import type { EveryOptions, Schedule } from './schedule/options.js';
import { ScheduledTask, type TaskAction } from './schedule/scheduled-task.js';
import type { Services } from './services.js';

/** A namespace of entries. Calls take effect in the order they are made, and fail with a `SiderError`. */
export class Scope extends Entries {
  readonly #services: Services;

  /** @internal */
  constructor(services: Services, name: Data) {
    super(services.sender, name);
    this.#services = services;
  }

  /**
   * Lists the keys, fetching a page at a time. Every key that exists for the whole listing is included. A key
   * that is added or removed during the listing may or may not be.
   *
   * @example
   * for await (const key of shop.keys({ match: 'user:*' })) console.log(key);
   */
  keys(options?: ListOptions): AsyncGenerator<string, void> {
    return asStrings(this.keyBuffers(options));
  }

  /** Like {@link keys}, but yields buffers. Use it for keys that are not UTF-8 text. */
  keyBuffers(options?: ListOptions): AsyncGenerator<Buffer, void> {
    return scanNames(this.#services.sender, REDIS.scan, this.name, options);
  }

  /**
   * Runs several calls together, with no other client's call between them. After a crash, either all of them
   * are stored or none is. If one call has invalid arguments, nothing is sent. If the server refuses one
   * call, the others still take effect, and the batch rejects with that call's error.
   *
   * @example
   * const [, orders] = await shop.batch((tx) => [tx.queue('jobs', job), tx.count('orders')]);
   */
  batch<const Calls extends readonly unknown[]>(
    build: BatchBuilder<Entries, Calls>,
  ): Promise<BatchResults<Calls>> {
    return runBatch(this.#services.sender, (sender) => build(new Entries(sender, this.name)));
  }

  /**
   * Calls `listener` with each message published to the channel after this resolves. The subscription is
   * restored after a reconnection, but messages published while the client is disconnected are missed.
   */
  async subscribe(channel: Data, listener: (message: string) => unknown): Promise<Subscription> {
    checkFunction('listener', listener);
    return this.subscribeBuffer(channel, (message) => listener(message.toString()));
  }

  /** Like {@link subscribe}, but passes buffers. Use it for messages that are not UTF-8 text. */
  async subscribeBuffer(channel: Data, listener: (message: Buffer) => unknown): Promise<Subscription> {
    checkFunction('listener', listener);
    return this.#services.subscriptions.add(this.#addressOf('channel', channel), listener);
  }

  /**
   * Returns a circuit breaker. Every client that uses the same scope and name shares its state.
   *
   * @throws A `SiderError` with the code `BAD_ARGUMENT` if an option is invalid.
   * @example
   * const payments = shop.breaker('payments', { failureRate: 50, minimumCalls: 20, openFor: '10s' });
   * await payments.run((signal) => charge(order, signal));
   */
  breaker<Fallback = never>(name: Data, options?: BreakerOptions<Fallback>): Breaker<Fallback> {
    return new Breaker(this.#services.breakers, this.#addressOf('name', name), options);
  }

  /**
   * Returns a rate limiter. Every client that uses the same scope and name shares its counts. With an array
   * of quotas, a call is charged to all of them or to none.
   *
   * @throws A `SiderError` with the code `BAD_ARGUMENT` if a quota is invalid.
   * @example
   * const api = shop.limiter('api', { limit: 100, per: '1m' });
   * const { allowed, retryAfterMs } = await api.take(userId);
   */
  limiter(name: string, quota: LimiterOptions | readonly Quota[], settings?: LimiterSettings): Limiter {
    return new Limiter(this.#services.limits, this.name, name, quota, settings);
  }

  /**
   * Charges several limiters and keys in one round trip. If any take does not fit, none is charged. The limiters may
   * be from any scope of this client.
   *
   * @example
   * const { allowed } = await shop.takeAll([{ limiter: api, key: tenant }, { limiter: perIp, key: ip, cost: 2 }]);
   */
  takeAll(takes: readonly Take[]): Promise<TakeAllResult> {
    return takeAll(this.#services.limits, takes);
  }

  /**
   * Acquires a lock, and keeps extending its lease until you release it. Returns null if another holder has
   * the lock and it is not granted within `wait`.
   *
   * @example
   * await using held = await shop.acquire('report', { lease: '10s' });
   */
  async acquire(name: Data, options?: LockOptions): Promise<HeldLock | null> {
    return this.#services.locks.acquire(this.#addressOf('name', name), options);
  }

  /**
   * Acquires a lock, runs `action`, and releases the lock whether `action` returns or throws. Rejects with
   * `LOCK_BUSY` if the lock is not granted within `wait`, which defaults to `10s` here.
   *
   * @example
   * await shop.lock('invoice:42', { wait: '5s' }, ({ token, signal }) => send(invoice, token, signal));
   */
  lock<Result>(name: Data, action: LockAction<Result>): Promise<Result>;
  lock<Result>(name: Data, options: LockActionOptions, action: LockAction<Result>): Promise<Result>;
  async lock<Result>(
    name: Data,
    second: LockActionOptions | LockAction<Result>,
    third?: LockAction<Result>,
  ): Promise<Result> {
    const [options, action] = typeof second === 'function' ? [undefined, second] : [second, third!];
    checkFunction('the action', action);
    return this.#services.locks.withLock(this.#addressOf('name', name), options, action);
  }

  /**
   * Returns a job queue. Every client that uses the same scope and name shares its jobs. It sends no request.
   *
   * @throws A `SiderError` with the code `BAD_ARGUMENT` if an option is invalid.
   * @example
   * const mail = shop.jobs<{ to: string }>('mail', { attempts: 5, backoff: '1s' });
   * await mail.add({ to: 'ada@example.com' });
   * const worker = mail.work(({ data, signal }) => send(data.to, signal), { concurrency: 8 });
   */
  jobs<JobData = unknown>(name: Data, options?: JobsOptions): JobQueue<JobData> {
    return new JobQueue(this.#services.background, this.#addressOf('name', name), options);
  }

  /**
   * Runs `action` once in each period, in one of the clients that call this with the same scope and name. Runs do not
   * overlap, and missed periods lead to one run.
   *
   * @throws A `SiderError` with the code `BAD_ARGUMENT` if the period or an option is invalid. The server checks a cron
   * expression, so await the task's `ready()` to learn of a mistake in one.
   * @example
   * const task = shop.every('report', '1m', ({ signal }) => report(signal));
   */
  every(name: Data, schedule: Schedule, action: TaskAction, options?: EveryOptions): ScheduledTask {
    return new ScheduledTask(
      this.#services.background,
      this.#addressOf('name', name),
      schedule,
      action,
      options,
    );
  }

  /**
   * Lists this scope's events, oldest first.
   *
   * @example
   * for await (const event of shop.events({ since: '1h' })) console.log(event.at, event.type, event.key);
   */
  events(options?: EventsOptions): AsyncGenerator<SiderEvent, void> {
    return readEvents(this.#services.connection, this.name, options);
  }

  /** Lists the keys of every limiter that are in use, blocked or overridden. It scans as {@link keys} does. */
  limits(options?: ListOptions): AsyncGenerator<ListedLimit, void> {
    return listLimits(this.#services.sender, this.name, options);
  }

  overrides(): Promise<ListedOverride[]> {
    return listRecords(this.#services.sender, LIMIT_OVERRIDES, [this.name]);
  }

  /** Lists up to 1,000 locks, the longest held first. */
  locks(): Promise<ListedLock[]> {
    return listRecords(this.#services.sender, LOCK_LIST, [this.name]);
  }

  /** Lists a lock's holders, and then its waiters in order. */
  showLock(name: Data): Promise<LockClient[]> {
    return listRecords(this.#services.sender, LOCK_SHOW, [this.name, name]);
  }

  #addressOf(what: string, key: Data): Address {
    return addressFrom(this.name, nameBytes(what, key));
  }
}
