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
import { Limiter } from './limit/limiter.js';
import type { LimiterOptions, LimiterSettings, Quota } from './limit/options.js';
import type { HeldLock } from './lock/lease.js';
import type { LockAction, LockOptions } from './lock/locks.js';
import type { Services } from './services.js';

/** A named set of entries. Calls take effect in the order they are made, and fail with a `SiderError`. */
export class Scope extends Entries {
  readonly #services: Services;

  /** @internal */
  constructor(services: Services, name: Data) {
    super(services.pipeline, name);
    this.#services = services;
  }

  /**
   * Lists the keys, a page at a time. Each that exists throughout is given; one that comes or goes meanwhile may be.
   *
   * @example
   * for await (const key of shop.keys({ match: 'user:*' })) console.log(key);
   */
  keys(options?: ListOptions): AsyncGenerator<string, void> {
    return asStrings(this.keyBuffers(options));
  }

  /** As {@link keys}, for keys that are not UTF-8 text. */
  keyBuffers(options?: ListOptions): AsyncGenerator<Buffer, void> {
    return scanNames(this.#services.pipeline, REDIS.scan, this.name, options);
  }

  /**
   * Runs calls with no other client's between them, and stores all or none of them across a crash. If one is malformed
   * none is sent. If the server refuses one, the rest still take effect, and the batch rejects with its error.
   *
   * @example
   * const [, orders] = await shop.batch((tx) => [tx.queue('jobs', job), tx.count('orders')]);
   */
  batch<const Calls extends readonly unknown[]>(
    build: BatchBuilder<Entries, Calls>,
  ): Promise<BatchResults<Calls>> {
    return runBatch(this.#services.pipeline, (sender) => build(new Entries(sender, this.name)));
  }

  /**
   * Calls `listener` with each message of the channel, from when this resolves. The subscription outlasts
   * a reconnection, but what is published during one is missed.
   */
  async subscribe(channel: Data, listener: (message: string) => void): Promise<Subscription> {
    checkFunction('listener', listener);
    return this.subscribeBuffer(channel, (message) => listener(message.toString()));
  }

  /** As {@link subscribe}, for messages that are not UTF-8 text. */
  async subscribeBuffer(channel: Data, listener: (message: Buffer) => void): Promise<Subscription> {
    checkFunction('listener', listener);
    return this.#services.subscriptions.add(this.#addressOf('channel', channel), listener);
  }

  /**
   * A circuit breaker that every client with this scope and name shares.
   *
   * @throws A `SiderError` with the code `BAD_ARGUMENT` if an option is wrong.
   * @example
   * const payments = shop.breaker('payments', { failureRate: 50, minimumCalls: 20, openFor: '10s' });
   * await payments.run((signal) => charge(order, signal));
   */
  breaker<Fallback = never>(name: Data, options?: BreakerOptions<Fallback>): Breaker<Fallback> {
    return new Breaker(this.#services.breakers, this.#addressOf('name', name), options);
  }

  /**
   * A rate limit that every client with this scope and name shares. An array of quotas is charged all or nothing.
   *
   * @throws A `SiderError` with the code `BAD_ARGUMENT` if a quota is wrong.
   * @example
   * const api = shop.limiter('api', { limit: 100, per: '1m' });
   * const { allowed, retryAfterMs } = await api.take(userId);
   */
  limiter(name: string, quota: LimiterOptions | readonly Quota[], settings?: LimiterSettings): Limiter {
    return new Limiter(this.#services.limiterContext, this.name, name, quota, settings);
  }

  /**
   * Takes a lock, whose lease extends itself until it is released. Gives null if the lock is taken, and is not
   * granted within `wait`.
   *
   * @example
   * await using held = await shop.acquire('report', { lease: '10s' });
   */
  async acquire(name: Data, options?: LockOptions): Promise<HeldLock | null> {
    return this.#services.locks.acquire(this.#addressOf('name', name), options);
  }

  /**
   * Runs `action` under a lock, and releases it however that ends. Rejects with `LOCK_BUSY` if the lock is not
   * granted within `wait`, which here defaults to `10s`.
   *
   * @example
   * await shop.lock('invoice:42', { wait: '5s' }, ({ token, signal }) => send(invoice, token, signal));
   */
  lock<Result>(name: Data, action: LockAction<Result>): Promise<Result>;
  lock<Result>(name: Data, options: LockOptions, action: LockAction<Result>): Promise<Result>;
  async lock<Result>(
    name: Data,
    second: LockOptions | LockAction<Result>,
    third?: LockAction<Result>,
  ): Promise<Result> {
    const [options, action] = typeof second === 'function' ? [undefined, second] : [second, third!];
    checkFunction('the action', action);
    return this.#services.locks.withLock(this.#addressOf('name', name), options, action);
  }

  #addressOf(what: string, key: Data): Address {
    return addressFrom(this.name, nameBytes(what, key));
  }
}
