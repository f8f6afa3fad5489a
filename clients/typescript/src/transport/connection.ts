import type { FieldReader } from '../../../../protocol/wire/field-reader.js';
import type { Reply } from '../../../../protocol/wire/replies.js';
import { type Address, addressFrom } from '../../../../protocol/wire/request.js';
import type { Timer } from '../../../../runtime/clock.js';
import { backoffMs } from './backoff.js';
import { reportReconnect } from './diagnostics.js';
import { Link, type LinkListener } from './link.js';
import { Nodes } from './nodes.js';
import { isLockedOut, Pipeline } from './pipeline.js';
import type { Settings } from './settings.js';

/** `connecting` covers the first attempt and every later one, with the pauses between. */
export type ClientStatus = 'connecting' | 'connected' | 'closed';

/** Hears of the connection's changes. Only `onPush` may throw, which ends the link. */
export interface Observer {
  onConnect?(): void;
  onDisconnect?(cause: Error): void;
  /** Follows a lost connection, and each failed attempt. */
  onRetry?(cause: Error, attempt: number, delayMs: number): void;
  /** A push about an entry or a channel. */
  onPush?(topic: string, address: Address, item: Reply): void;
  /** The server has given notice that it is stopping. */
  onShutdown?(): void;
  /** The client has been asked to close. Calls made now are still sent. */
  onClosing?(): void;
  /** Follows `onClosing` at once. No more calls are taken. */
  onClosed?(): void;
}

/** Keeps a link to the server for the pipeline, redialling until it is closed. */
export class Connection implements LinkListener {
  readonly pipeline: Pipeline;
  readonly settings: Settings;
  status: ClientStatus = 'connecting';
  connects = 0;
  /** What the server last said of itself. */
  server = { isDurable: false, maxValueSize: 0 };
  warnsOfLockout = (): boolean => true;
  #hasWarned = false;
  readonly #nodes: Nodes;
  readonly #observers: Observer[] = [];
  #link: Link | undefined = undefined;
  #redial: Timer | undefined = undefined;
  #failures = 0;
  #closing: Promise<void> | undefined = undefined;

  /** The servers' settings differ only in how each is reached. */
  constructor(servers: readonly Settings[]) {
    this.#nodes = new Nodes(servers);
    this.settings = this.#nodes.current;
    this.pipeline = new Pipeline(this.settings);
    this.#dial();
  }

  observe(observer: Observer): void {
    this.#observers.push(observer);
  }

  close(): Promise<void> {
    return (this.#closing ??= new Promise((resolve) => {
      this.pipeline.endWaits();
      for (const observer of this.#observers) observer.onClosing?.();
      this.status = 'closed';
      this.#redial?.cancel();
      for (const observer of this.#observers) observer.onClosed?.();
      this.pipeline.drain(() => {
        // Not from within the pipeline, which losing the link calls back into.
        queueMicrotask(() => {
          this.#link?.destroy(new Error('the client is closed'));
          resolve();
        });
      });
      // An attempt that is under way may still carry the backlog, but there will be no other.
      if (this.#link === undefined) this.pipeline.giveUp();
    }));
  }

  onReady(engineId: string): void {
    this.#nodes.admit(engineId);
    this.#failures = 0;
    this.connects++;
    this.server = { isDurable: this.#link!.isDurable, maxValueSize: this.#link!.maxValueSize };
    this.pipeline.connectionMade();
    this.pipeline.outbox.attach(this.#link!);
    if (this.status === 'closed') return;
    this.status = 'connected';
    for (const observer of this.#observers) observer.onConnect?.();
  }

  onReply(type: number, id: number, content: FieldReader): void {
    this.pipeline.receive(type, id, content);
  }

  onPush(topic: string, items: Reply[]): void {
    if (topic === 'shutdown') return this.#windDown();
    if (topic === 'node') return this.#hearOfNode(items);
    const [scope, key, item] = items;
    if (!Buffer.isBuffer(scope) || !Buffer.isBuffer(key) || item === undefined) return;
    const address = addressFrom(scope, key);
    for (const observer of this.#observers) observer.onPush?.(topic, address, item);
  }

  onDrain(): void {
    this.pipeline.outbox.resume();
  }

  onLost(cause: Error): void {
    this.#link = undefined;
    this.pipeline.connectionLost(cause);
    if (this.status === 'closed') return this.pipeline.giveUp();
    if (!this.#hasWarned && isLockedOut(cause) && this.warnsOfLockout()) {
      // Breakers and limits carry on alone, so nothing else might show it.
      this.#hasWarned = true;
      process.emitWarning(
        `${this.#nodes.current.endpoint.name} refuses this client: ${cause.message}`,
        'SiderWarning',
      );
    }
    const wasConnected = this.status === 'connected';
    this.status = 'connecting';
    const delayMs = backoffMs(Math.ceil(++this.#failures / this.#nodes.size), Math.random());
    reportReconnect({ server: this.pipeline.serverName, cause, attempt: this.#failures, delayMs });
    this.#nodes.moveOn();
    this.#redial = this.settings.clock.after(delayMs, () => this.#dial());
    for (const observer of this.#observers) {
      if (wasConnected) observer.onDisconnect?.(cause);
      observer.onRetry?.(cause, this.#failures, delayMs);
    }
  }

  #hearOfNode([engineId, reachesRedis]: Reply[]): void {
    if (Buffer.isBuffer(engineId)) this.#nodes.admit(engineId.toString());
    if (reachesRedis === 0 && this.#nodes.size > 1) this.#windDown();
  }

  #dial(): void {
    this.pipeline.serverName = this.#nodes.current.endpoint.name;
    this.#link = new Link(this.#nodes.current, this);
  }

  /** The server answers all that has been sent, and later calls wait for the next link: none is left in doubt. */
  #windDown(): void {
    this.pipeline.outbox.flush();
    this.pipeline.outbox.detach();
    this.#link!.end();
    for (const observer of this.#observers) observer.onShutdown?.();
  }
}
