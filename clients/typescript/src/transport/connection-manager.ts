import type { FieldReader } from '../../../../protocol/wire/field-reader.js';
import type { Reply } from '../../../../protocol/wire/replies.js';
import { type Address, addressFrom } from '../../../../protocol/wire/request.js';
import type { Timer } from '../../../../runtime/clock.js';
import { backoffMs } from './backoff.js';
import { publishReconnect } from './diagnostics.js';
import { FramedSocket, type FramedSocketListener } from './framed-socket.js';
import { isRefusedByServer, Pipeline } from './pipeline.js';
import { ServerPool } from './server-pool.js';
import type { ClientSettings } from './settings.js';

/** `connecting` covers the first attempt and every later one, with the pauses between. */
export type ClientStatus = 'connecting' | 'connected' | 'closed';

/** Hears of the connection's changes. Only `onPush` may throw, which ends the link. */
export interface ConnectionObserver {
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
export class ConnectionManager implements FramedSocketListener {
  readonly pipeline: Pipeline;
  readonly settings: ClientSettings;
  status: ClientStatus = 'connecting';
  connectCount = 0;
  /** What the server last said of itself. */
  server = { isDurable: false, maxValueSize: 0 };
  shouldWarnOfRefusal = (): boolean => true;
  #hasWarned = false;
  readonly #servers: ServerPool;
  readonly #observers: ConnectionObserver[] = [];
  #socket: FramedSocket | undefined = undefined;
  #reconnectTimer: Timer | undefined = undefined;
  #failures = 0;
  #closing: Promise<void> | undefined = undefined;

  /** The servers' settings differ only in how each is reached. */
  constructor(servers: readonly ClientSettings[]) {
    this.#servers = new ServerPool(servers);
    this.settings = this.#servers.current;
    this.pipeline = new Pipeline(this.settings);
    this.#connect();
  }

  observe(observer: ConnectionObserver): void {
    this.#observers.push(observer);
  }

  close(): Promise<void> {
    return (this.#closing ??= new Promise((resolve) => {
      this.pipeline.cancelWaitingCalls();
      for (const observer of this.#observers) observer.onClosing?.();
      this.status = 'closed';
      this.#reconnectTimer?.cancel();
      for (const observer of this.#observers) observer.onClosed?.();
      this.pipeline.drain(() => {
        // Not from within the pipeline, which losing the link calls back into.
        queueMicrotask(() => {
          this.#socket?.destroy(new Error('the client is closed'));
          resolve();
        });
      });
      // An attempt that is under way may still carry the backlog, but there will be no other.
      if (this.#socket === undefined) this.pipeline.failBacklog();
    }));
  }

  onReady(engineId: string): void {
    this.#servers.accept(engineId);
    this.#failures = 0;
    this.connectCount++;
    this.server = { isDurable: this.#socket!.isDurable, maxValueSize: this.#socket!.maxValueSize };
    this.pipeline.connectionMade();
    this.pipeline.sendQueue.attach(this.#socket!);
    if (this.status === 'closed') return;
    this.status = 'connected';
    for (const observer of this.#observers) observer.onConnect?.();
  }

  onReply(type: number, id: number, content: FieldReader): void {
    this.pipeline.receive(type, id, content);
  }

  onPush(topic: string, items: Reply[]): void {
    if (topic === 'shutdown') return this.#drainSocket();
    if (topic === 'node') return this.#onNodeStatus(items);
    const [scope, key, item] = items;
    if (!Buffer.isBuffer(scope) || !Buffer.isBuffer(key) || item === undefined) return;
    const address = addressFrom(scope, key);
    for (const observer of this.#observers) observer.onPush?.(topic, address, item);
  }

  onDrain(): void {
    this.pipeline.sendQueue.resume();
  }

  onLost(cause: Error): void {
    this.#socket = undefined;
    this.pipeline.connectionLost(cause);
    if (this.status === 'closed') return this.pipeline.failBacklog();
    if (!this.#hasWarned && isRefusedByServer(cause) && this.shouldWarnOfRefusal()) {
      // Breakers and limits carry on alone, so nothing else might show it.
      this.#hasWarned = true;
      process.emitWarning(
        `${this.#servers.current.endpoint.name} refuses this client: ${cause.message}`,
        'SiderWarning',
      );
    }
    const wasConnected = this.status === 'connected';
    this.status = 'connecting';
    const delayMs = backoffMs(Math.ceil(++this.#failures / this.#servers.size), Math.random());
    publishReconnect({ server: this.pipeline.serverName, cause, attempt: this.#failures, delayMs });
    this.#servers.selectNext();
    this.#reconnectTimer = this.settings.clock.after(delayMs, () => this.#connect());
    for (const observer of this.#observers) {
      if (wasConnected) observer.onDisconnect?.(cause);
      observer.onRetry?.(cause, this.#failures, delayMs);
    }
  }

  #onNodeStatus([engineId, reachesRedis]: Reply[]): void {
    if (Buffer.isBuffer(engineId)) this.#servers.accept(engineId.toString());
    if (reachesRedis === 0 && this.#servers.size > 1) this.#drainSocket();
  }

  #connect(): void {
    this.pipeline.serverName = this.#servers.current.endpoint.name;
    this.#socket = new FramedSocket(this.#servers.current, this);
  }

  /** The server answers all that has been sent, and later calls wait for the next link: none is left in doubt. */
  #drainSocket(): void {
    this.pipeline.sendQueue.flush();
    this.pipeline.sendQueue.detach();
    this.#socket!.end();
    for (const observer of this.#observers) observer.onShutdown?.();
  }
}
