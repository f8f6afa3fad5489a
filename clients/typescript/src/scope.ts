import {
  CLEAR,
  CLEAR_SCOPE,
  COUNT,
  DEQUEUE,
  GET,
  KEEP,
  PUBLISH,
  QUEUE,
  RATE,
  RATES,
  TOTAL,
} from '../../../protocol/commands.js';
import type { Command } from '../../../protocol/declaration.js';
import type { Duration } from '../../../protocol/duration.js';
import { checkFunction, optionsError } from '../../../protocol/options.js';
import { type Address, addressFrom } from '../../../protocol/request.js';
import { nameBytes } from '../../../protocol/write-request.js';
import { Breaker } from './breaker/breaker.js';
import type { BreakerOptions } from './breaker/options.js';
import type { Decoder } from './call.js';
import { asBuffer, asCounts, asNothing, asNumber, asText } from './decoders.js';
import { Limiter } from './limit/limiter.js';
import type { LimiterOptions, LimiterSettings, Quota } from './limit/options.js';
import type { HeldLock } from './lock/lease.js';
import type { LockAction, LockOptions } from './lock/locks.js';
import type { Pipeline } from './pipeline.js';
import type { Services } from './services.js';
import { signalError } from './signal.js';
import type { Subscription } from './subscriptions.js';

/** Text, which is stored as UTF-8, or bytes. Bytes are copied before the call returns. */
export type Data = string | Uint8Array;

export interface KeepOptions {
  /** How long the value lasts. Default, or 0: for ever. */
  ttl?: Duration;
}

export interface StepOptions {
  /** A whole number from 0. Default 1. */
  step?: number;
  /** When this step alone is taken off again. Default, or 0: never. */
  ttl?: Duration;
}

export interface DequeueOptions {
  /** How long to wait for a value if the queue is empty. Waiters are served in order. Default: no wait. */
  wait?: Duration;
  /** Ends the wait, rejecting with the signal's reason. A value that is already on its way is still delivered. */
  signal?: AbortSignal;
}

const KEEP_OPTIONS = ['ttl'];
const STEP_OPTIONS = ['step', 'ttl'];
const DEQUEUE_OPTIONS = ['wait', 'signal'];

/** A named set of entries. Calls take effect in the order they are made, and fail with a `SiderError`. */
export class Scope {
  readonly #pipeline: Pipeline;
  readonly #services: Services;
  readonly #name: Buffer;

  /** @internal */
  constructor(services: Services, name: Data) {
    this.#pipeline = services.pipeline;
    this.#services = services;
    this.#name = nameBytes('scope', name);
  }

  /** Stores a value, replacing the old value and its ttl. */
  keep(key: Data, value: Data, options?: KeepOptions): Promise<void> {
    return this.#callWith(options, KEEP_OPTIONS, KEEP, [this.#name, key, value, options?.ttl], asNothing);
  }

  /**
   * Reads a kept value, a counter's total, a queue's oldest value (leaving it in place), or the percentage
   * of a rater's total that is in `partition`, rounded down. Gives null if the entry is absent.
   */
  get(key: Data, partition?: string): Promise<string | null> {
    return this.#pipeline.call(GET, [this.#name, key, partition], asText);
  }

  /** As {@link get}, for values that are not UTF-8 text. */
  getBuffer(key: Data, partition?: string): Promise<Buffer | null> {
    return this.#pipeline.call(GET, [this.#name, key, partition], asBuffer);
  }

  /** Adds a step to a counter, and gives the new total. */
  count(key: Data, options?: StepOptions): Promise<number> {
    return this.#callWith(
      options,
      STEP_OPTIONS,
      COUNT,
      [this.#name, key, stepOf(options), options?.ttl],
      asNumber,
    );
  }

  /** Reads a counter's total, which is 0 if it is absent. */
  total(key: Data): Promise<number> {
    return this.#pipeline.call(TOTAL, [this.#name, key], asNumber);
  }

  /** Adds a step to one of a rater's partitions, such as `ok` or `failed`. */
  rate(key: Data, partition: string, options?: StepOptions): Promise<void> {
    const args = [this.#name, key, stepOf(options), partition, options?.ttl];
    return this.#callWith(options, STEP_OPTIONS, RATE, args, asNothing);
  }

  /** Reads the count of each of a rater's partitions. Those at 0 are left out. */
  rates(key: Data): Promise<Record<string, number>> {
    return this.#pipeline.call(RATES, [this.#name, key], asCounts);
  }

  /** Appends a value to a queue. */
  queue(key: Data, value: Data): Promise<void> {
    return this.#pipeline.call(QUEUE, [this.#name, key, value], asNothing);
  }

  /** Takes a queue's oldest value. Gives null if there is none, or none comes within `wait`. */
  dequeue(key: Data, options?: DequeueOptions): Promise<string | null> {
    return this.#dequeue(key, options, asText);
  }

  /** As {@link dequeue}, for values that are not UTF-8 text. */
  dequeueBuffer(key: Data, options?: DequeueOptions): Promise<Buffer | null> {
    return this.#dequeue(key, options, asBuffer);
  }

  /** Removes one entry, of any type. The empty string is a key like any other. */
  clear(key: Data): Promise<void> {
    return this.#pipeline.call(CLEAR, [this.#name, key], asNothing);
  }

  /** Removes every entry of this scope at once. */
  clearAll(): Promise<void> {
    return this.#pipeline.call(CLEAR_SCOPE, [this.#name], asNothing);
  }

  /** Sends a message to whoever is subscribed to the channel now, and gives how many clients that is. */
  publish(channel: Data, message: Data): Promise<number> {
    return this.#pipeline.call(PUBLISH, [this.#name, channel, message], asNumber);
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
    return new Limiter(this.#services.limits, this.#name, name, quota, settings);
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
    return this.#services.locks.runUnder(this.#addressOf('name', name), options, action);
  }

  #addressOf(what: string, key: Data): Address {
    return addressFrom(this.#name, nameBytes(what, key));
  }

  #dequeue<Result>(key: Data, options: DequeueOptions | undefined, decode: Decoder<Result>): Promise<Result> {
    const args = [this.#name, key, options?.wait];
    const signal = options?.signal;
    if (signal === undefined) return this.#callWith(options, DEQUEUE_OPTIONS, DEQUEUE, args, decode);
    const error = optionsError(options, DEQUEUE_OPTIONS) ?? signalError(signal);
    return error ? Promise.reject(error) : this.#pipeline.callUntil(signal, DEQUEUE, args, decode);
  }

  #callWith<Result>(
    options: unknown,
    known: readonly string[],
    command: Command,
    args: readonly unknown[],
    decode: Decoder<Result>,
  ): Promise<Result> {
    const error = optionsError(options, known);
    return error ? Promise.reject(error) : this.#pipeline.call(command, args, decode);
  }
}

function stepOf(options: StepOptions | undefined): number {
  const step = options?.step;
  return step === undefined ? 1 : step;
}
