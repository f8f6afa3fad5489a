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

/** The calls on a scope's entries, which are the same on the scope itself and in a batch. */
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

  /** Stores a value only if the key has no entry, and gives whether it did. */
  keepIfAbsent(key: Data, value: Data, options?: KeepOptions): Promise<boolean> {
    const redisArgs = (): unknown[] => {
      checkOptions(options, KEEP_OPTIONS);
      const ttlMs = durationMs('ttl', options?.ttl ?? 0);
      return [nameBytes('key', key), value, 'nx', ...(ttlMs > 0 ? ['px', ttlMs] : [])];
    };
    return this.#redis(REDIS.set, redisArgs, asIsOk);
  }

  /**
   * Reads a kept value, a counter's total, a queue's oldest value (leaving it in place), or the percentage
   * of a rater's total that is in `partition`, rounded down. Gives null if the entry is absent.
   */
  get(key: Data, partition?: string): Promise<string | null> {
    return this.#sender.call(GET, [this.name, key, partition], asText);
  }

  /** As {@link get}, for values that are not UTF-8 text. */
  getBuffer(key: Data, partition?: string): Promise<Buffer | null> {
    return this.#sender.call(GET, [this.name, key, partition], asBuffer);
  }

  /** Adds a step to a counter, and gives the new total. */
  count(key: Data, options?: StepOptions): Promise<number> {
    return this.#callWithOptions(
      options,
      STEP_OPTIONS,
      COUNT,
      [this.name, key, stepOf(options), options?.ttl],
      asNumber,
    );
  }

  /** Reads a counter's total, which is 0 if it is absent. */
  total(key: Data): Promise<number> {
    return this.#sender.call(TOTAL, [this.name, key], asNumber);
  }

  /** Adds a step to one of a rater's partitions, such as `ok` or `failed`. */
  rate(key: Data, partition: string, options?: StepOptions): Promise<void> {
    const args = [this.name, key, stepOf(options), partition, options?.ttl];
    return this.#callWithOptions(options, STEP_OPTIONS, RATE, args, asVoid);
  }

  /** Reads the count of each of a rater's partitions. Those at 0 are left out. */
  rates(key: Data): Promise<Record<string, number>> {
    return this.#sender.call(RATES, [this.name, key], asCounts);
  }

  /** Appends a value to a queue. */
  queue(key: Data, value: Data): Promise<void> {
    return this.#sender.call(QUEUE, [this.name, key, value], asVoid);
  }

  /** Takes a queue's oldest value. Gives null if there is none, or none comes within `wait`. */
  dequeue(key: Data, options?: DequeueOptions): Promise<string | null> {
    return this.#dequeue(key, options, asText);
  }

  /** As {@link dequeue}, for values that are not UTF-8 text. */
  dequeueBuffer(key: Data, options?: DequeueOptions): Promise<Buffer | null> {
    return this.#dequeue(key, options, asBuffer);
  }

  /** How many values a queue holds. */
  queueLength(key: Data): Promise<number> {
    return this.#redis(REDIS.llen, () => [nameBytes('key', key)], asNumber);
  }

  /** The hash at a key. This sends nothing. */
  hash(key: Data): Hash {
    return new Hash(this.#sender, this.name, key);
  }

  /** Whether there is an entry, of any type. */
  has(key: Data): Promise<boolean> {
    return this.#redis(REDIS.exists, () => [nameBytes('key', key)], asBoolean);
  }

  /** The milliseconds until an entry is gone: `Infinity` if it has no expiry, and null if it is absent. */
  ttl(key: Data): Promise<number | null> {
    return this.#redis(REDIS.pttl, () => [nameBytes('key', key)], asTtl);
  }

  /** Has a value, queue, hash or stream end after `ttl`. Gives whether there was one. */
  expire(key: Data, ttl: Duration): Promise<boolean> {
    return this.#redis(
      REDIS.pexpire,
      () => [nameBytes('key', key), positiveDurationMs('ttl', ttl)],
      asBoolean,
    );
  }

  /** Lifts its expiry, and gives whether it had one. */
  persist(key: Data): Promise<boolean> {
    return this.#redis(REDIS.persist, () => [nameBytes('key', key)], asBoolean);
  }

  /** Removes one entry, of any type. The empty string is a key like any other. */
  clear(key: Data): Promise<void> {
    return this.#sender.call(CLEAR, [this.name, key], asVoid);
  }

  /** Removes every entry of this scope at once. */
  clearAll(): Promise<void> {
    return this.#sender.call(CLEAR_SCOPE, [this.name], asVoid);
  }

  /** Sends a message to whoever is subscribed to the channel now, and gives how many clients that is. */
  publish(channel: Data, message: Data): Promise<number> {
    return this.#sender.call(PUBLISH, [this.name, channel, message], asNumber);
  }

  /**
   * Sends any command by name, Sider's or Redis's, in this scope. Values in the reply are bytes.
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
    // Nothing waits in a batch, so there is nothing for a signal to end.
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
