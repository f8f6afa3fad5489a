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
  /**
   * Local decisions admit more than the fleet would, so the server counts as slow only after a whole
   * `timeout`, and not after `patience` as for breakers.
   */
  readonly #health: ServerHealth;

  constructor(connection: ConnectionManager) {
    this.#connection = connection;
    this.clock = connection.settings.clock;
    this.#health = new ServerHealth(connection, connection.settings.timeoutMs);
    this.takeQueues = new TakeQueues(connection);
  }

  /** Sends a command, or returns the result of `fallback` if the server is unavailable. */
  call<Result>(
    command: Command,
    args: readonly unknown[],
    decode: Decoder<Result>,
    fallback: () => Result,
  ): Promise<Result> {
    if (this.#health.isUnavailable) return promiseOf(fallback);
    return this.#connection.pipeline.callWithFallback(command, args, decode, (error: SiderError) => {
      if (!isUnavailableError(error)) return Promise.reject(error);
      // This is deferred, because `markSlow` sends a ping, which calls back into the pipeline.
      if (error.code === 'TIMEOUT' || error.code === 'NOT_SENT')
        queueMicrotask(() => this.#health.markSlow());
      return promiseOf(fallback);
    });
  }
}

function promiseOf<Result>(work: () => Result): Promise<Result> {
  return new Promise((resolve) => resolve(work()));
}
