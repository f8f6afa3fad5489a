import { SiderError } from '../../../protocol/errors.js';
import type { Item } from '../../../protocol/wire/items.js';
import { systemClock } from '../../../runtime/clock.js';
import { setImmediate } from '../../../runtime/real-timers.js';
import type { RedisArg } from '../redis/connection.js';
import { isRefusal } from '../redis/errors.js';
import type { Redis } from '../redis/redis.js';
import { isTimeReply, type KeyContent, keyContentIn } from '../redis/scripts.js';
import { COMPARE, SWAP, SWAP_WHEN_FULL } from '../redis/state-scripts.js';

/** A script is sent once it has this much, so that Redis works on it while the node prepares the next. */
const [MAX_ENTRIES, MAX_BYTES] = [64, 256 * 1024];

/** The bits of a call's `flags`. Only calls with the same flags share a script. */
export const [IS_WRITE, CHECKS_TIME, IS_REDIS_FULL] = [1, 2, 4];
const FLAG_COUNT = 3;

/** One entry's part of a script. A read only compares `expected`. */
export interface StateCall {
  readonly key: string;
  readonly slot: number;
  readonly flags: number;
  readonly nowMs: number;
  readonly expected: string;
  readonly wanted: string;
  /** 0 stands for none. */
  readonly deadlineMs: number;
  /** Empty, or `since grants token` as SWAP takes them. */
  readonly more: string;
  /** How many replicas must confirm the write. */
  readonly replicas: number;
}

/**
 * A number if the key held the expected state: the first fencing token, or 0. Otherwise it is what the key holds, an
 * error, or `time` if the node's time was off and has been corrected.
 */
export type StateResult = number | KeyContent | SiderError | 'time';

interface Batch<Call> {
  readonly calls: Call[];
  bytes: number;
}

/** Joins the calls of one turn of the event loop into few scripts. On a Cluster, a script's keys must share a slot. */
export class StateBatches<Call extends StateCall> {
  readonly #redis: Redis;
  readonly #tag: number;
  readonly #onResult: (call: Call, result: StateResult) => void;
  /** By slot and flags. */
  #open = new Map<number, Batch<Call>>();
  #isFlushDue = false;

  constructor(redis: Redis, tag: number, onResult: (call: Call, result: StateResult) => void) {
    this.#redis = redis;
    this.#tag = tag;
    this.#onResult = onResult;
  }

  add(call: Call): void {
    if (call.replicas > 0) return this.#send([call]);
    const id = (call.slot << FLAG_COUNT) | call.flags;
    let batch = this.#open.get(id);
    if (batch === undefined) this.#open.set(id, (batch = { calls: [], bytes: 0 }));
    batch.bytes += call.key.length + call.expected.length + call.wanted.length;
    if (batch.calls.push(call) === MAX_ENTRIES || batch.bytes >= MAX_BYTES) {
      this.#open.delete(id);
      this.#send(batch.calls);
      this.#redis.shards.flush();
    } else if (!this.#isFlushDue) {
      this.#isFlushDue = true;
      setImmediate(() => this.#flush());
    }
  }

  #flush(): void {
    const batches = this.#open;
    this.#open = new Map();
    this.#isFlushDue = false;
    for (const { calls } of batches.values()) this.#send(calls);
    this.#redis.shards.flush();
  }

  #send(calls: readonly Call[]): void {
    const { key, flags, nowMs, replicas } = calls[0]!;
    const { sha } = flags & IS_REDIS_FULL ? SWAP_WHEN_FULL : flags & IS_WRITE ? SWAP : COMPARE;
    const args: RedisArg[] = ['evalsha', sha, calls.length];
    for (const call of calls) args.push(call.key);
    if (flags & IS_WRITE) {
      args.push(nowMs, this.#tag, flags & CHECKS_TIME ? 1 : 0);
      for (const { expected, wanted, deadlineMs, more } of calls)
        args.push(expected, wanted, deadlineMs, more);
    } else {
      for (const { expected } of calls) args.push(expected);
    }
    const sentMs = flags & CHECKS_TIME ? systemClock.now() : 0;
    this.#redis.shards.run({
      key,
      commands: [args],
      onReply: (reply) => this.#onReply(calls, reply, sentMs),
      replicas: replicas > 0 ? { count: replicas, isWrite: isStored } : undefined,
      maySplit: calls.length > 1,
    });
  }

  #onReply(calls: readonly Call[], reply: Item, sentMs: number): void {
    if (calls.length > 1 && isRefusal(reply, 'TRYAGAIN')) {
      for (const call of calls) this.#send([call]);
    } else if (reply instanceof SiderError) {
      for (const call of calls) this.#onResult(call, reply);
    } else if (isTimeReply(reply)) {
      this.#redis.clock.correct(calls[0]!.key, reply, sentMs);
      for (const call of calls) this.#onResult(call, 'time');
    } else {
      const results = reply as Item[];
      for (let at = 0, next = 0; at < calls.length; at++) {
        const result = results[next] === at ? results[(next += 2) - 1]! : 0;
        this.#onResult(
          calls[at]!,
          typeof result === 'number' ? result : (keyContentIn(result) ?? Number(result)),
        );
      }
    }
  }
}

/** For the reply to a script with one key. */
function isStored(reply: Item): boolean {
  return !isTimeReply(reply) && !Array.isArray((reply as Item[])[1]);
}
