import type { Command } from '../../../../protocol/commands/declaration.js';
import type { SiderError } from '../../../../protocol/errors.js';
import type { Clock } from '../../../../runtime/clock.js';
import type { Decoder } from '../transport/call.js';
import type { ConnectionManager } from '../transport/connection-manager.js';
import { isUnavailableError, ServerHealth } from '../transport/server-health.js';
import { LocalLimitStates } from './local-limit-states.js';
import { TakeQueues } from './take-queues.js';

/** What all the limiters of one client share. */
export class LimiterContext {
  readonly clock: Clock;
  readonly local = new LocalLimitStates();
  readonly takeQueues: TakeQueues;
  readonly #connection: ConnectionManager;
  /** An answer from this process admits more than the fleet's, so it takes a whole timeout to count as slow. */
  readonly #health: ServerHealth;

  constructor(connection: ConnectionManager) {
    this.#connection = connection;
    this.clock = connection.settings.clock;
    this.#health = new ServerHealth(connection, connection.settings.timeoutMs);
    this.takeQueues = new TakeQueues(connection);
  }

  /** Asks the server, or if it is away, `fallback`. */
  call<Result>(
    command: Command,
    args: readonly unknown[],
    decode: Decoder<Result>,
    fallback: () => Result,
  ): Promise<Result> {
    if (this.#health.isUnavailable) return promiseOf(fallback);
    return this.#connection.pipeline.callWithFallback(command, args, decode, (error: SiderError) => {
      if (!isUnavailableError(error)) return Promise.reject(error);
      // Not from within the pipeline, which the ping calls back into.
      if (error.code === 'TIMEOUT' || error.code === 'NOT_SENT')
        queueMicrotask(() => this.#health.markSlow());
      return promiseOf(fallback);
    });
  }
}

function promiseOf<Result>(work: () => Result): Promise<Result> {
  return new Promise((resolve) => resolve(work()));
}
