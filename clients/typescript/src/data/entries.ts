import type { Command } from '../../../../protocol/commands/declaration.js';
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
} from '../../../../protocol/commands/index.js';
import { type Duration, durationMs, positiveDurationMs } from '../../../../protocol/duration.js';
import { checkOptions, optionsError } from '../../../../protocol/options.js';
import { REDIS } from '../../../../protocol/redis/table.js';
import { readReply, type Reply } from '../../../../protocol/wire/replies.js';
import { nameBytes } from '../../../../protocol/wire/write-request.js';
import type { Decoder } from '../transport/call.js';
import { type CommandSender, prepareAndCall } from '../transport/command-sender.js';
import {
  asBoolean,
  asBuffer,
  asCounts,
  asIsOk,
  asNumber,
  asText,
  asTtl,
  asVoid,
} from '../transport/decoders.js';
import {
  findCommand,
  prepareCall,
  type PreparedCall,
  prepareRedisCall,
  takesScope,
} from '../transport/prepare-call.js';
import { signalError } from '../transport/signal.js';
import type { Data } from './data.js';
import { Hash } from './hash.js';
import { reasonIn, type ReasonOptions } from './reason.js';

export interface KeepOptions {
  /** How long the value lasts before it expires. By default, or with 0, it never expires. */
  ttl?: Duration | undefined;
}

export interface StepOptions {
  /** The amount to add, as a whole number from 0. Default 1. */
  step?: number | undefined;
  /** How long this step counts. Each step expires separately. By default, or with 0, it never expires. */
  ttl?: Duration | undefined;
}

export interface DequeueOptions {
  /** How long to wait for a value if the queue is empty. Waiters are served in order. Default: no wait. */
  wait?: Duration | undefined;
  /**
   * Aborts the wait, which then rejects with the signal's reason. A value that the server has already sent is
   * still delivered.
   */
  signal?: AbortSignal | undefined;
}

const KEEP_OPTIONS = ['ttl'];
const STEP_OPTIONS = ['step', 'ttl'];
const DEQUEUE_OPTIONS = ['wait', 'signal'];

/** The methods that read and write a scope's entries. They are the same on a scope and in a batch. */
export class Entries {
  /** @internal */
  protected readonly name: Buffer;
  readonly #sender: CommandSender;

  /** @internal */
  constructor(sender: CommandSender, name: Data) {
    this.#sender = sender;
    this.name = nameBytes('scope', name);
  }

  /** Stores a value, replacing the old value and its ttl. */
  keep(key: Data, value: Data, options?: KeepOptions): Promise<void> {
    return this.#callWithOptions(options, KEEP_OPTIONS, KEEP, [this.name, key, value, options?.ttl], asVoid);
  }

  /** Stores a value only if the key has no entry. Returns true if it was stored. */
  keepIfAbsent(key: Data, value: Data, options?: KeepOptions): Promise<boolean> {
    const redisArgs = (): unknown[] => {
      checkOptions(options, KEEP_OPTIONS);
      const ttlMs = durationMs('ttl', options?.ttl ?? 0);
      return [nameBytes('key', key), value, 'nx', ...(ttlMs > 0 ? ['px', ttlMs] : [])];
    };
    return this.#redis(REDIS.set, redisArgs, asIsOk);
  }

  /**
   * Returns a kept value, a counter's total, or a queue's oldest value (without removing it). For a rater, it
   * returns the percentage of the total that is in `partition`, rounded down. Returns null if there is no
   * entry.
   */
  get(key: Data, partition?: string): Promise<string | null> {
    return this.#sender.call(GET, [this.name, key, partition], asText);
  }

  /** Like {@link get}, but returns a buffer. Use it for values that are not UTF-8 text. */
  getBuffer(key: Data, partition?: string): Promise<Buffer | null> {
    return this.#sender.call(GET, [this.name, key, partition], asBuffer);
  }

  /** Adds a step to a counter, and returns the new total. */
  count(key: Data, options?: StepOptions): Promise<number> {
    return this.#callWithOptions(
      options,
      STEP_OPTIONS,
      COUNT,
      [this.name, key, stepOf(options), options?.ttl],
      asNumber,
    );
  }

  /** Returns a counter's total, or 0 if the counter does not exist. */
  total(key: Data): Promise<number> {
    return this.#sender.call(TOTAL, [this.name, key], asNumber);
  }

  /** Adds a step to one of a rater's partitions, such as `ok` or `failed`. */
  rate(key: Data, partition: string, options?: StepOptions): Promise<void> {
    const args = [this.name, key, stepOf(options), partition, options?.ttl];
    return this.#callWithOptions(options, STEP_OPTIONS, RATE, args, asVoid);
  }

  /** Returns the count of each of a rater's partitions. Partitions whose count is 0 are left out. */
  rates(key: Data): Promise<Record<string, number>> {
    return this.#sender.call(RATES, [this.name, key], asCounts);
  }

  /** Appends a value to a queue. */
  queue(key: Data, value: Data): Promise<void> {
    return this.#sender.call(QUEUE, [this.name, key, value], asVoid);
  }

  /**
   * Removes and returns a queue's oldest value. Returns null if the queue is empty and no value arrives
   * within `wait`. A value is delivered at most once. One that arrives after the call has timed out is put back.
   */
  dequeue(key: Data, options?: DequeueOptions): Promise<string | null> {
    return this.#dequeue(key, options, asText);
  }

  /** Like {@link dequeue}, but returns a buffer. Use it for values that are not UTF-8 text. */
  dequeueBuffer(key: Data, options?: DequeueOptions): Promise<Buffer | null> {
    return this.#dequeue(key, options, asBuffer);
  }

  /** Returns the number of values in a queue. */
  queueLength(key: Data): Promise<number> {
    return this.#redis(REDIS.llen, () => [nameBytes('key', key)], asNumber);
  }

  /** Returns an object for working with the hash at a key. It sends no request. */
  hash(key: Data): Hash {
    return new Hash(this.#sender, this.name, key);
  }

  /** Returns true if the key has an entry of any type. */
  has(key: Data): Promise<boolean> {
    return this.#redis(REDIS.exists, () => [nameBytes('key', key)], asBoolean);
  }

  /**
   * Returns the milliseconds until an entry expires, `Infinity` if it has no expiry, or null if there is no
   * entry.
   */
  ttl(key: Data): Promise<number | null> {
    return this.#redis(REDIS.pttl, () => [nameBytes('key', key)], asTtl);
  }

  /** Makes a value, queue, hash or stream expire after `ttl`. Returns true if there was such an entry. */
  expire(key: Data, ttl: Duration): Promise<boolean> {
    return this.#redis(
      REDIS.pexpire,
      () => [nameBytes('key', key), positiveDurationMs('ttl', ttl)],
      asBoolean,
    );
  }

  /** Removes an entry's expiry. Returns true if it had one. */
  persist(key: Data): Promise<boolean> {
    return this.#redis(REDIS.persist, () => [nameBytes('key', key)], asBoolean);
  }

  /** Removes one entry, of any type. The empty string is a key like any other. */
  clear(key: Data, options?: ReasonOptions): Promise<void> {
    return this.#sender.call(CLEAR, [this.name, key, reasonIn(options)], asVoid);
  }

  /** Removes every entry and override of this scope at once. It needs the role `admin`. */
  clearAll(options?: ReasonOptions): Promise<void> {
    return this.#sender.call(CLEAR_SCOPE, [this.name, reasonIn(options)], asVoid);
  }

  /** Sends a message to the channel's current subscribers, and returns the number of subscribed clients. */
  publish(channel: Data, message: Data): Promise<number> {
    return this.#sender.call(PUBLISH, [this.name, channel, message], asNumber);
  }

  /**
   * Sends any Sider or Redis command by name, in this scope. Values in the reply are buffers.
   *
   * @example
   * await shop.send('XADD', 'events', '*', 'kind', 'login');
   */
  send(name: string, ...args: (Data | number | bigint)[]): Promise<Reply> {
    const prepare = (command: Command): PreparedCall =>
      prepareCall(command, takesScope(command) ? [this.name, ...args] : args);
    return prepareAndCall(this.#sender, () => prepare(findCommand(name)), readReply);
  }

  #redis<Result>(command: Command, redisArgs: () => unknown[], decode: Decoder<Result>): Promise<Result> {
    return prepareAndCall(this.#sender, () => prepareRedisCall(command, this.name, redisArgs()), decode);
  }

  #dequeue<Result>(key: Data, options: DequeueOptions | undefined, decode: Decoder<Result>): Promise<Result> {
    const args = [this.name, key, options?.wait];
    const signal = options?.signal;
    // Calls in a batch never wait, so a signal has nothing to abort there.
    if (signal === undefined || this.#sender.callWithSignal === undefined)
      return this.#callWithOptions(options, DEQUEUE_OPTIONS, DEQUEUE, args, decode);
    const error = optionsError(options, DEQUEUE_OPTIONS) ?? signalError(signal);
    return error
      ? this.#sender.rejectCall(error)
      : this.#sender.callWithSignal(signal, DEQUEUE, args, decode);
  }

  #callWithOptions<Result>(
    options: unknown,
    known: readonly string[],
    command: Command,
    args: readonly unknown[],
    decode: Decoder<Result>,
  ): Promise<Result> {
    const error = optionsError(options, known);
    return error ? this.#sender.rejectCall(error) : this.#sender.call(command, args, decode);
  }
}

function stepOf(options: StepOptions | undefined): number {
  const step = options?.step;
  return step === undefined ? 1 : step;
}
