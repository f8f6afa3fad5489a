import type { Clock } from '../../../runtime/clock.js';
import type { Log } from '../../log.js';
import type { PubSub } from '../redis/pubsub.js';

/** An older node that has lost its connection for a moment must not find states that it refuses. */
export const OLDER_NODE_GRACE_MS = 60_000;

/** Holds back the newest format of states while a node that would refuse it shares the Redis, as during an upgrade. */
export class FormatGate {
  mayUseFormat4 = false;
  readonly #pubsub: PubSub;
  readonly #clock: Clock;
  readonly #log: Log;
  #olderNodeSeenMs = -Infinity;

  constructor(pubsub: PubSub, clock: Clock, log: Log) {
    this.#pubsub = pubsub;
    this.#clock = clock;
    this.#log = log;
  }

  /** Nothing changes if Redis does not answer. */
  async refresh(): Promise<void> {
    const olderNodes = await this.#pubsub.countOlderNodes();
    if (olderNodes === undefined) return;
    const nowMs = this.#clock.now();
    const isGraceOver = nowMs - this.#olderNodeSeenMs >= OLDER_NODE_GRACE_MS;
    if (olderNodes > 0 && isGraceOver)
      this.#log.info('an older node shares this Redis, so states are stored in its format', { olderNodes });
    if (olderNodes > 0) this.#olderNodeSeenMs = nowMs;
    const wasHeldBack = !this.mayUseFormat4 && this.#olderNodeSeenMs > -Infinity;
    this.mayUseFormat4 = olderNodes === 0 && isGraceOver;
    if (wasHeldBack && this.mayUseFormat4)
      this.#log.info('no older node is left, so states are stored in format 4');
  }
}
