import { PING } from '../../../../protocol/commands/index.js';
import type { ErrorCode, SiderError } from '../../../../protocol/errors.js';
import type { Clock, Timer } from '../../../../runtime/clock.js';
import { withoutContext } from './async-context.js';
import type { ConnectionManager } from './connection-manager.js';
import { asVoid } from './decoders.js';
import { forEachPaced } from './for-each-paced.js';
import { timeoutExcludingStalls } from './timeouts.js';

/** The delay between pings to a server that is connected but slow. */
const PING_INTERVAL_MS = 1000;

const UNAVAILABLE_CODES: readonly ErrorCode[] = [
  'NOT_SENT',
  'BACKLOG_FULL',
  'CLOSED',
  'TIMEOUT',
  'CONNECTION_LOST',
  'SHUTTING_DOWN',
  'AUTH_REQUIRED',
  'AUTH_FAILED',
  'TOO_MANY_CLIENTS',
  'OUT_OF_MEMORY',
  'DISK_FAILED',
  'NOT_STORED',
  'ENGINE_AWAY',
  'ENGINE_LOST',
];

/** Whether a call failed because the server is unavailable, and not because of anything in the call. */
export function isUnavailableError(error: SiderError): boolean {
  return UNAVAILABLE_CODES.includes(error.code);
}

/**
 * Tracks whether the server is available, for features that can decide locally without it. The server becomes
 * unavailable when the connection fails or a reply takes longer than `patienceMs`. It becomes available again
 * when the client connects, or a ping is answered within `patienceMs`.
 */
export class ServerHealth {
  /** It starts as false, so callers wait for the first attempt to connect. */
  isUnavailable = false;
  /** Rises whenever `onChange` listeners are called. */
  version = 0;
  /** The latest version at which the server became unavailable, or a connection was lost. */
  lostVersion = 0;
  readonly #connection: ConnectionManager;
  readonly #clock: Clock;
  readonly #patienceMs: number;
  readonly #listeners: (() => void)[] = [];
  readonly #waits = new Set<() => void>();
  readonly #connected: Promise<void>;
  /** Rises on every update, so that the result of a ping from an earlier slow period is ignored. */
  #generation = 0;
  #nextPing: Timer | undefined = undefined;

  constructor(connection: ConnectionManager, patienceMs: number) {
    this.#patienceMs = patienceMs;
    this.#connection = connection;
    this.#clock = connection.settings.clock.fork();
    connection.observe({
      onConnect: () => this.#setUnavailable(false),
      onRetry: () => (connection.isResuming ? this.#notify(true) : this.#setUnavailable(true)),
      onClosed: () => this.#setUnavailable(true),
      onResync: () => this.#notify(true),
    });
    this.#connected = withoutContext(() => new Promise((onConnect) => connection.observe({ onConnect })));
  }

  /** Calls `listener` when the server becomes unavailable, and on every loss, connection or recovery. */
  onChange(listener: () => void): void {
    this.#listeners.push(listener);
  }

  /**
   * Resolves when `call` settles or the server becomes unavailable, and never rejects. If `call` takes longer
   * than `patienceMs`, the server is marked as slow.
   */
  waitFor(call: Promise<unknown>): Promise<void> {
    if (this.isUnavailable) return Promise.resolve();
    return new Promise((resolve) => {
      const timer = timeoutExcludingStalls(this.#clock, this.#patienceMs, () => this.markSlow());
      const end = (): void => {
        timer.cancel();
        this.#waits.delete(end);
        resolve();
      };
      this.#waits.add(end);
      call.then(end, end);
    });
  }

  /** Like `waitFor`, but waits for the first connection. */
  waitForConnection(): Promise<void> {
    return this.waitFor(this.#connected);
  }

  /** Marks the server as unavailable, and pings it until it answers in time. */
  markSlow(): void {
    if (this.isUnavailable) return;
    this.#setUnavailable(true);
    void this.#ping(this.#generation);
  }

  #setUnavailable(isUnavailable: boolean): void {
    this.#generation++;
    this.#nextPing?.cancel();
    if (isUnavailable && this.isUnavailable) return;
    this.isUnavailable = isUnavailable;
    this.#notify(isUnavailable);
    if (isUnavailable) forEachPaced([...this.#waits], (end) => end());
  }

  #notify(isLoss: boolean): void {
    this.version++;
    if (isLoss) this.lostVersion = this.version;
    for (const listener of this.#listeners) listener();
  }

  async #ping(generation: number): Promise<void> {
    const { pipeline, settings, status } = this.#connection;
    if (status !== 'connected') return;
    const sentMs = settings.clock.now();
    const isAnswered = await pipeline.call(PING, [], asVoid).then(
      () => true,
      () => false,
    );
    if (generation !== this.#generation) return;
    if (isAnswered && settings.clock.now() - sentMs < this.#patienceMs) this.#setUnavailable(false);
    else this.#nextPing = settings.clock.after(PING_INTERVAL_MS, () => void this.#ping(generation));
  }
}
