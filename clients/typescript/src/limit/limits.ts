import type { Command } from '../../../../protocol/commands/declaration.js';
import type { SiderError } from '../../../../protocol/errors.js';
import type { FieldReader } from '../../../../protocol/wire/field-reader.js';
import type { Clock } from '../../../../runtime/clock.js';
import type { Decoder } from '../transport/call.js';
import type { Connection } from '../transport/connection.js';
import { enterList, nextNumber } from '../transport/decoders.js';
import { isUnavailable, Reach } from '../transport/reach.js';
import { LocalAllowances } from './local-allowances.js';
import { WaitingLines } from './waiting-lines.js';

export interface LimitResult {
  allowed: boolean;
  /** How much more could be taken now, under the quota that has least. */
  remaining: number;
  /** If refused, the time after which the same cost fits, unless others take first. Otherwise 0. */
  retryAfterMs: number;
  /** The time until the key has its whole allowance again. */
  resetAfterMs: number;
  /** In an array of quotas, the position of the one with the longest wait, or else with the least remaining. */
  quotaIndex: number;
  /** True if the server was away, and `onUnavailable` gave this answer. */
  degraded: boolean;
}

export function asResult(type: number, content: FieldReader): LimitResult {
  enterList(type, content, 5);
  return {
    allowed: nextNumber(content) === 1,
    remaining: nextNumber(content),
    retryAfterMs: nextNumber(content),
    resetAfterMs: nextNumber(content),
    quotaIndex: nextNumber(content),
    degraded: false,
  };
}

/** What all the limiters of one client share. */
export class Limits {
  readonly clock: Clock;
  readonly local = new LocalAllowances();
  readonly lines: WaitingLines;
  readonly #connection: Connection;
  /** An answer from this process admits more than the fleet's, so it takes a whole timeout to count as slow. */
  readonly #reach: Reach;

  constructor(connection: Connection) {
    this.#connection = connection;
    this.clock = connection.settings.clock;
    this.#reach = new Reach(connection, connection.settings.timeoutMs);
    this.lines = new WaitingLines(connection);
  }

  /** Asks the server, or if it is away, `fallback`. */
  ask<Result>(
    command: Command,
    args: readonly unknown[],
    decode: Decoder<Result>,
    fallback: () => Result,
  ): Promise<Result> {
    if (this.#reach.isAway) return promiseOf(fallback);
    return this.#connection.pipeline.callOr(command, args, decode, (error: SiderError) => {
      if (!isUnavailable(error)) return Promise.reject(error);
      // Not from within the pipeline, which the ping calls back into.
      if (error.code === 'TIMEOUT' || error.code === 'NOT_SENT') queueMicrotask(() => this.#reach.markSlow());
      return promiseOf(fallback);
    });
  }
}

function promiseOf<Result>(work: () => Result): Promise<Result> {
  return new Promise((resolve) => resolve(work()));
}
