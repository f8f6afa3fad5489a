import { messageOf } from '../../../protocol/errors.js';
import { printable } from '../../../protocol/quote.js';
import { isBytes } from '../../../protocol/wire/bytes.js';
import { systemClock } from '../../../runtime/clock.js';
import type { Log } from '../../log.js';
import { RedisConnection } from './connection.js';
import type { AnnouncedAddress } from './dial.js';
import { ReplicatedConnection } from './replicated-connection.js';
import type { RedisSettings } from './settings.js';

/** One outage logs each of its causes once, up to this many. */
const MAX_LOGGED_CAUSES = 10;
/** A smaller step of the clock is followed, but not logged. */
const MIN_LOGGED_STEP_MS = 100;

/** One Redis server: the node's connections to it, and the log of its health. */
export class Shard {
  readonly connection: RedisConnection;
  /** When the slot map last named it. This and the next two are by the system's clock. */
  seenMs = 0;
  /** When the node began to use it, or took it up again. It may have lost what was written before that. */
  servesSinceMs = 0;
  /** The same, but 0 if the node has had it from the start with no interruption. */
  recoveredMs = 0;
  readonly #settings: RedisSettings;
  readonly #log: Log;
  readonly #onRecovered: (shard: Shard) => void;
  readonly #loggedCauses = new Set<string>();
  #replicated: ReplicatedConnection | undefined = undefined;
  #evictionPolicy = 'noeviction';
  #isClosed = false;

  constructor(
    address: AnnouncedAddress,
    settings: RedisSettings,
    log: Log,
    onRecovered: (shard: Shard) => void,
  ) {
    this.#settings = settings;
    this.#log = log;
    this.#onRecovered = onRecovered;
    this.connection = new RedisConnection(address, settings, {
      onReady: () => void this.#checkEviction(),
      onHealth: () => this.#onHealth(),
      onClockStep: (backMs) => {
        if (backMs >= MIN_LOGGED_STEP_MS)
          log.warn("Redis's clock has stepped back", { redis: this.connection.name, backMs });
      },
    });
  }

  /** Whether calls are sent to it. During the first attempt to connect, they are queued. */
  get isUp(): boolean {
    return this.connection.problem === undefined || this.connection.isFirstAttempt;
  }

  /** A second connection, for writes that wait for replicas, because WAIT blocks everything else on its connection. */
  get replicated(): ReplicatedConnection {
    return (this.#replicated ??= new ReplicatedConnection(this.connection.address, this.#settings));
  }

  /** Says that it has come back, or has taken another server's place. */
  markRecovered(): void {
    this.servesSinceMs = this.recoveredMs = systemClock.now();
  }

  close(): void {
    this.#isClosed = true;
    this.connection.close();
    this.#replicated?.connection.close();
  }

  #onHealth(): void {
    const { problem, name: redis } = this.connection;
    const causes = this.#loggedCauses;
    if (this.#isClosed) return;
    if (problem !== undefined) {
      const cause = printable(messageOf(problem));
      if (causes.has(cause) || causes.size === MAX_LOGGED_CAUSES) return;
      causes.add(cause);
      this.#log.warn('Redis is away', { redis, cause });
    } else if (causes.size === 0) {
      this.servesSinceMs = systemClock.now();
    } else {
      causes.clear();
      this.#log.info('Redis is back', { redis });
      this.markRecovered();
      this.#onRecovered(this);
    }
  }

  /** Managed services often disable CONFIG, but not INFO. Nothing is said if the node's user may not run that. */
  async #checkEviction(): Promise<void> {
    const info = await this.connection.request('info', 'memory');
    const policy = isBytes(info) ? /^maxmemory_policy:([\w-]{1,30})/m.exec(String(info))?.[1] : undefined;
    if (policy === undefined || policy === this.#evictionPolicy) return;
    this.#evictionPolicy = policy;
    if (policy === 'noeviction') return;
    this.#log.warn('Redis may evict held locks, limits and jobs; set its maxmemory-policy to noeviction', {
      redis: this.connection.name,
      policy,
    });
  }
}
