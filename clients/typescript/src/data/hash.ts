import type { Command } from '../../../../protocol/commands/declaration.js';
import { REDIS } from '../../../../protocol/redis/table.js';
import { nameBytes } from '../../../../protocol/wire/write-request.js';
import type { Decoder } from '../transport/call.js';
import { type CommandSender, prepareAndCall } from '../transport/command-sender.js';
import { asBoolean, asBuffer, asNumber, asText, asTextRecord } from '../transport/decoders.js';
import { prepareRedisCall } from '../transport/prepare-call.js';
import type { Data } from './data.js';

/**
 * A map of fields to values, stored under one key. Get one with `scope.hash`. It exists as long as it has at
 * least one field.
 */
export class Hash {
  readonly #sender: CommandSender;
  readonly #scope: Buffer;
  readonly #key: Buffer;

  /** @internal */
  constructor(sender: CommandSender, scope: Buffer, key: Data) {
    this.#sender = sender;
    this.#scope = scope;
    this.#key = nameBytes('key', key);
  }

  /** Sets one field, or all the fields of an object at once. Returns the number of fields that are new. */
  set(field: Data, value: Data | number): Promise<number>;
  set(values: Readonly<Record<string, Data | number>>): Promise<number>;
  set(first: Data | Readonly<Record<string, Data | number>>, ...rest: unknown[]): Promise<number> {
    const isObject =
      rest.length === 0 && typeof first === 'object' && first !== null && !ArrayBuffer.isView(first);
    return this.#call(REDIS.hset, isObject ? Object.entries(first).flat() : [first, rest[0]], asNumber);
  }

  /** Sets a field only if it does not exist. Returns true if it was set. */
  setIfAbsent(field: Data, value: Data | number): Promise<boolean> {
    return this.#call(REDIS.hsetnx, [field, value], asBoolean);
  }

  get(field: Data): Promise<string | null> {
    return this.#call(REDIS.hget, [field], asText);
  }

  /** Like {@link get}, but returns a buffer. Use it for values that are not UTF-8 text. */
  getBuffer(field: Data): Promise<Buffer | null> {
    return this.#call(REDIS.hget, [field], asBuffer);
  }

  getAll(): Promise<Record<string, string>> {
    return this.#call(REDIS.hgetall, [], asTextRecord);
  }

  has(field: Data): Promise<boolean> {
    return this.#call(REDIS.hexists, [field], asBoolean);
  }

  /**
   * Adds a whole number, which may be negative, to a field, and returns the sum. A sum beyond 2^53 is stored
   * exactly, but the returned number is rounded.
   */
  increment(field: Data, step = 1): Promise<number> {
    return this.#call(REDIS.hincrby, [field, step], (type, content) => Number(asText(type, content)));
  }

  /** Removes fields, and returns how many of them existed. */
  delete(field: Data, ...more: Data[]): Promise<number> {
    return this.#call(REDIS.hdel, [field, ...more], asNumber);
  }

  size(): Promise<number> {
    return this.#call(REDIS.hlen, [], asNumber);
  }

  #call<Result>(command: Command, args: readonly unknown[], decode: Decoder<Result>): Promise<Result> {
    return prepareAndCall(
      this.#sender,
      () => prepareRedisCall(command, this.#scope, [this.#key, ...args]),
      decode,
    );
  }
}
