import type { Command } from '../../../../protocol/commands/declaration.js';
import { messageOf, type SiderError } from '../../../../protocol/errors.js';
import type { Clock } from '../../../../runtime/clock.js';
import { isUnavailableError } from '../transport/server-health.js';
import { onceWarner } from '../transport/warnings.js';
import type { Grant } from './breaker-sync.js';
import type { LocalCircuit } from './local-circuit.js';

/** After a request has failed, the process decides by itself for this long. */
export const LOCAL_AFTER_FAILURE_MS = 1000;

/**
 * Asks the server for one kind of grant: permits or retries. If that fails, as it does on an older server, this kind is
 * decided in the process for a while, and the breaker itself stays shared.
 */
export class FleetLink {
  readonly #local: LocalCircuit;
  readonly #clock: Clock;
  readonly #what: string;
  readonly #warnOnce = onceWarner();
  #localUntilMs = 0;

  /** `what` names the option and its breaker, for a warning. */
  constructor(local: LocalCircuit, clock: Clock, what: string) {
    this.#local = local;
    this.#clock = clock;
    this.#what = what;
  }

  get isJoined(): boolean {
    return this.#local.sync !== undefined;
  }

  get isShared(): boolean {
    return this.isJoined && (this.#localUntilMs === 0 || this.#clock.now() >= this.#localUntilMs);
  }

  /**
   * Call it only while `isShared`. `onEnd` is called once: as the reply is read, so that it keeps its order with
   * pushes, or with no grant if the server has not answered within the client's patience.
   */
  request(command: Command, args: readonly number[], onEnd: (grant: Grant | undefined) => void): void {
    this.#localUntilMs = 0;
    this.#local.sync!.requestGrant(command, args, onEnd, (error) => {
      this.#localUntilMs = this.#clock.now() + LOCAL_AFTER_FAILURE_MS;
      if (!isUnavailableError(error as SiderError))
        this.#warnOnce(`${this.#what} applies only in this process: ${messageOf(error)}`);
    });
  }
}
