import { SiderError } from '../../../protocol/errors.js';
import { nextTick } from '../../../runtime/real-timers.js';
import { RedisConnection } from './connection.js';
import type { AnnouncedAddress } from './dial.js';
import type { RedisSettings } from './settings.js';

const WAIT_MS = 1000;

/**
 * A connection for writes that replicas must confirm. One WAIT covers all the writes before it, so each write
 * does not have to queue for a WAIT of its own.
 */
export class ReplicatedConnection {
  readonly connection: RedisConnection;
  readonly #unconfirmed: ((error?: SiderError) => void)[] = [];
  #isWaiting = false;

  constructor(address: AnnouncedAddress, settings: RedisSettings) {
    this.connection = new RedisConnection(address, settings);
  }

  /**
   * Calls `done` once `count` replicas have the write that Redis has just answered, or with an error if they do not.
   */
  confirm(count: number, done: (error?: SiderError) => void): void {
    this.#unconfirmed.push(done);
    if (this.#isWaiting) return;
    this.#isWaiting = true;
    nextTick(() => void this.#wait(count));
  }

  async #wait(count: number): Promise<void> {
    const message = `Redis has the write, but ${count} of its replicas did not confirm it within ${WAIT_MS}ms (--wait-replicas)`;
    while (this.#unconfirmed.length > 0) {
      const covered = this.#unconfirmed.splice(0);
      const confirmed = await this.connection.request('wait', count, WAIT_MS);
      for (const done of covered)
        done(
          typeof confirmed === 'number' && confirmed >= count
            ? undefined
            : new SiderError('ENGINE_LOST', message),
        );
    }
    this.#isWaiting = false;
  }
}
