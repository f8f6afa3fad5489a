import { SUBSCRIBE, UNSUBSCRIBE } from '../../../../protocol/commands/index.js';
import type { Reply } from '../../../../protocol/wire/replies.js';
import { type Address, idOf, scopeAndKeyOf } from '../../../../protocol/wire/request.js';
import type { Timer } from '../../../../runtime/clock.js';
import { defer } from '../transport/async-context.js';
import type { ConnectionManager, ConnectionObserver } from '../transport/connection-manager.js';
import { asVoid } from '../transport/decoders.js';
import { forEachPaced } from '../transport/for-each-paced.js';
import { ignore } from '../transport/ignore.js';
import { callListener } from '../transport/listeners.js';

/** The delay before a failed resubscription is tried again. */
const RETRY_MS = 1000;

export interface Subscription extends AsyncDisposable {
  /** Stops calls to the listener immediately. It never rejects, and is safe to call more than once. */
  unsubscribe(): Promise<void>;
}

/** Wraps the callback in an object, so that the same function can be subscribed twice. */
interface Listener {
  readonly onMessage: (message: Buffer) => unknown;
}

interface Channel {
  readonly address: Address;
  readonly listeners: Set<Listener>;
}

/** Holds a client's listeners by channel, and subscribes again after each reconnection. */
export class Subscriptions implements ConnectionObserver {
  readonly #connection: ConnectionManager;
  readonly #channels = new Map<string, Channel>();
  #retryTimer: Timer | undefined = undefined;
  #resubscribing: Timer | undefined = undefined;

  constructor(connection: ConnectionManager) {
    this.#connection = connection;
    connection.observe(this);
  }

  get size(): number {
    return this.#channels.size;
  }

  async add(address: Address, onMessage: Listener['onMessage']): Promise<Subscription> {
    const id = idOf(address);
    const channel = this.#channels.get(id) ?? { address, listeners: new Set() };
    const listener = { onMessage };
    this.#channels.set(id, channel);
    channel.listeners.add(listener);
    const unsubscribe = (): Promise<void> => this.#remove(channel, listener);
    try {
      await this.#subscribe(channel);
    } catch (error) {
      void unsubscribe();
      throw error;
    }
    return { unsubscribe, [Symbol.asyncDispose]: unsubscribe };
  }

  onConnect(): void {
    if (this.#connection.connectCount > 1) this.#resubscribe();
  }

  onDisconnect(): void {
    this.#resubscribing?.cancel();
  }

  onPush(topic: string, address: Address, message: Reply): void {
    if (topic !== 'message' || !Buffer.isBuffer(message)) return;
    const listeners = this.#channels.get(idOf(address))?.listeners;
    for (const listener of listeners ?? []) {
      // Listeners run in a microtask, so that they never find the connection half updated.
      defer(
        () =>
          listeners!.has(listener) &&
          callListener("a subscription's listener", listener.onMessage, [message]),
      );
    }
  }

  onClosed(): void {
    this.#retryTimer?.cancel();
    for (const { listeners } of this.#channels.values()) listeners.clear();
    this.#channels.clear();
  }

  #subscribe({ address }: Channel): Promise<void> {
    return this.#connection.pipeline.call(SUBSCRIBE, scopeAndKeyOf(address), asVoid);
  }

  #resubscribe(): void {
    this.#retryTimer?.cancel();
    this.#retryTimer = undefined;
    if (this.#connection.status !== 'connected') return;
    this.#resubscribing?.cancel();
    this.#resubscribing = forEachPaced(this.#channels.values(), (channel) =>
      this.#subscribe(channel).catch(() => {
        const { status, settings } = this.#connection;
        if (status === 'connected')
          this.#retryTimer ??= settings.clock.after(RETRY_MS, () => this.#resubscribe());
      }),
    );
  }

  async #remove({ address, listeners }: Channel, listener: Listener): Promise<void> {
    if (!listeners.delete(listener) || listeners.size > 0) return;
    this.#channels.delete(idOf(address));
    const { pipeline, status } = this.#connection;
    const sent = pipeline.call(UNSUBSCRIBE, scopeAndKeyOf(address), asVoid).catch(ignore);
    if (status === 'connected') await sent;
  }
}
