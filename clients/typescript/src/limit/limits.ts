import type { Command } from '../../../../protocol/commands/declaration.js';
import type { SiderError } from '../../../../protocol/errors.js';
import type { Clock } from '../../../../runtime/clock.js';
import type { Decoder } from '../transport/call.js';
import type { Connection } from '../transport/connection.js';
import { isUnavailable, Reach } from '../transport/reach.js';
import { LocalAllowances } from './local-allowances.js';
import { WaitingLines } from './waiting-lines.js';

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
