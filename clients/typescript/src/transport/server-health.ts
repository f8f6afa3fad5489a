import { PING } from '../../../../protocol/commands/index.js';
import type { ErrorCode, SiderError } from '../../../../protocol/errors.js';
import type { Timer } from '../../../../runtime/clock.js';
import type { ConnectionManager } from './connection-manager.js';
import { asVoid } from './decoders.js';
import { timeoutExcludingStalls } from './timeouts.js';

/** The pause between two pings to a server that is connected but slow. */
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

/** Whether a call failed for want of a server that works, and not for anything in the call. */
export function isUnavailableError(error: SiderError): boolean {
  return UNAVAILABLE_CODES.includes(error.code);
}

/**
 * Whether the server can be relied on now, for what has a way to do without it. It is away from when the
 * connection fails or a reply takes longer than its patience, until it connects or answers a ping in good time.
 */
export class ServerHealth {
  /** False at first, until an attempt to connect has failed. */
  isUnavailable = false;
  readonly #connection: ConnectionManager;
  readonly #patienceMs: number;
  readonly #listeners: (() => void)[] = [];
  readonly #waits = new Set<() => void>();
  readonly #connected: Promise<void>;
  /** Tells the pings of one slow spell from those of an earlier one. */
  #generation = 0;
  #nextPing: Timer | undefined = undefined;

  constructor(connection: ConnectionManager, patienceMs: number) {
    this.#patienceMs = patienceMs;
    this.#connection = connection;
    connection.observe({
      onConnect: () => this.#setUnavailable(false),
      onRetry: () => this.#setUnavailable(true),
      onClosed: () => this.#setUnavailable(true),
    });
    this.#connected = new Promise((onConnect) => connection.observe({ onConnect }));
  }

  /** Calls back when the server goes away, and each time that it is found. */
  onChange(listener: () => void): void {
    this.#listeners.push(listener);
  }

  /** Resolves when the call has settled, or the server is away. Never rejects. */
  waitFor(call: Promise<unknown>): Promise<void> {
    if (this.isUnavailable) return Promise.resolve();
    const { clock } = this.#connection.settings;
    return new Promise((resolve) => {
      const timer = timeoutExcludingStalls(clock, this.#patienceMs, () => this.markSlow());
      const end = (): void => {
        timer.cancel();
        this.#waits.delete(end);
        resolve();
      };
      this.#waits.add(end);
      call.then(end, end);
    });
  }

  /** As `expect`, for the first connection. */
  waitForConnection(): Promise<void> {
    return this.waitFor(this.#connected);
  }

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
    for (const listener of this.#listeners) listener();
    if (isUnavailable) for (const end of this.#waits) end();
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
