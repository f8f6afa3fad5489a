import { PING } from '../../../../protocol/commands/index.js';
import type { ErrorCode, SiderError } from '../../../../protocol/errors.js';
import type { Timer } from '../../../../runtime/clock.js';
import type { Connection } from './connection.js';
import { asNothing } from './decoders.js';
import { whileAwake } from './patient-timer.js';

/** The pause between two pings to a server that is connected but slow. */
const PING_PAUSE_MS = 1000;

const UNAVAILABLE: readonly ErrorCode[] = [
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
export function isUnavailable(error: SiderError): boolean {
  return UNAVAILABLE.includes(error.code);
}

/**
 * Whether the server can be relied on now, for what has a way to do without it. It is away from when the
 * connection fails or a reply takes longer than its patience, until it connects or answers a ping in good time.
 */
export class Reach {
  /** False at first, until an attempt to connect has failed. */
  isAway = false;
  readonly #connection: Connection;
  readonly #patienceMs: number;
  readonly #listeners: (() => void)[] = [];
  readonly #waits = new Set<() => void>();
  readonly #connected: Promise<void>;
  /** Tells the pings of one slow spell from those of an earlier one. */
  #spell = 0;
  #nextPing: Timer | undefined = undefined;

  constructor(connection: Connection, patienceMs: number) {
    this.#patienceMs = patienceMs;
    this.#connection = connection;
    connection.observe({
      onConnect: () => this.#set(false),
      onRetry: () => this.#set(true),
      onClosed: () => this.#set(true),
    });
    this.#connected = new Promise((onConnect) => connection.observe({ onConnect }));
  }

  /** Calls back when the server goes away, and each time that it is found. */
  listen(listener: () => void): void {
    this.#listeners.push(listener);
  }

  /** Resolves when the call has settled, or the server is away. Never rejects. */
  expect(call: Promise<unknown>): Promise<void> {
    if (this.isAway) return Promise.resolve();
    const { clock } = this.#connection.settings;
    return new Promise((resolve) => {
      const timer = whileAwake(clock, this.#patienceMs, () => this.markSlow());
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
  expectConnection(): Promise<void> {
    return this.expect(this.#connected);
  }

  markSlow(): void {
    if (this.isAway) return;
    this.#set(true);
    void this.#ping(this.#spell);
  }

  #set(isAway: boolean): void {
    this.#spell++;
    this.#nextPing?.cancel();
    if (isAway && this.isAway) return;
    this.isAway = isAway;
    for (const listener of this.#listeners) listener();
    if (isAway) for (const end of this.#waits) end();
  }

  async #ping(spell: number): Promise<void> {
    const { pipeline, settings, status } = this.#connection;
    if (status !== 'connected') return;
    const sentMs = settings.clock.now();
    const isAnswered = await pipeline.call(PING, [], asNothing).then(
      () => true,
      () => false,
    );
    if (spell !== this.#spell) return;
    if (isAnswered && settings.clock.now() - sentMs < this.#patienceMs) this.#set(false);
    else this.#nextPing = settings.clock.after(PING_PAUSE_MS, () => void this.#ping(spell));
  }
}
