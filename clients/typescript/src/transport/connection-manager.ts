import type { FieldReader } from '../../../../protocol/wire/field-reader.js';
import type { Reply } from '../../../../protocol/wire/replies.js';
import { type Address, addressFrom } from '../../../../protocol/wire/request.js';
import type { Timer } from '../../../../runtime/clock.js';
import { defer } from './async-context.js';
import { retryDelayMs } from './backoff.js';
import { ConnectionCheck } from './connection-check.js';
import { publishReconnect } from './diagnostics.js';
import { ITEMS_PER_TURN } from './for-each-paced.js';
import { FramedSocket, type FramedSocketListener } from './framed-socket.js';
import { PauseWatch } from './pause-watch.js';
import { isRefusedByServer, Pipeline } from './pipeline.js';
import { ServerPool } from './server-pool.js';
import type { ClientSettings } from './settings.js';
import { warn } from './warnings.js';

/** The status is `connecting` during the first attempt, every later attempt, and the delays between them. */
export type ClientStatus = 'connecting' | 'connected' | 'closed';

/** Receives the connection's events. Only `onPush` may throw, which closes the socket. */
export interface ConnectionObserver {
  onConnect?(): void;
  onDisconnect?(cause: Error): void;
  /** Called after a lost connection, and after each failed attempt to connect. */
  onRetry?(cause: Error, attempt: number, delayMs: number): void;
  /**
   * Called when the process turns out to have been paused, or the date has jumped forward. It can be called from within
   * any `pauses.check()`, so it must make no call.
   */
  onPause?(): void;
  /** Called when a node says that Redis may have lost data. */
  onResync?(): void;
  /** Called for each push about an entry or a channel. */
  onPush?(topic: string, address: Address, item: Reply): void;
  /**
   * Called when the server announces that it is stopping, or the client leaves a node that has lost Redis.
   */
  onShutdown?(): void;
  /** Called when the client starts to close. Calls made from this callback are still sent. */
  onClosing?(): void;
  /** Called immediately after `onClosing`. No more calls are accepted. */
  onClosed?(): void;
}

/** Keeps the pipeline connected to a server, and reconnects with backoff until it is closed. */
export class ConnectionManager implements FramedSocketListener {
  readonly pipeline: Pipeline;
  readonly settings: ClientSettings;
  readonly pauses: PauseWatch;
  status: ClientStatus = 'connecting';
  connectCount = 0;
  /** What the server reported in the latest handshake. */
  server = { isDurable: false, maxValueSize: 0, revision: 0 };
  shouldWarnOfRefusal = (): boolean => true;
  /** Leaving a node cancels the calls that wait there, which is in vain if the other nodes have lost Redis too. */
  ifAnotherNodeIsReady = (leave: () => void): void => leave();
  #isDraining = false;
  #hasWarned = false;
  readonly #servers: ServerPool;
  readonly #observers: ConnectionObserver[] = [];
  #socket: FramedSocket | undefined = undefined;
  #reconnectTimer: Timer | undefined = undefined;
  #failures = 0;
  #lateRepliesRead = 0;
  #check: ConnectionCheck | undefined = undefined;
  /** After a pause, how many more sockets may fail before the client goes back to its delays. */
  #quickRetries = 0;
  #isResuming = false;
  #closing: Promise<void> | undefined = undefined;

  /** The entries of `servers` differ only in how each server is reached. */
  constructor(servers: readonly ClientSettings[]) {
    this.#servers = new ServerPool(servers);
    this.settings = this.#servers.current;
    this.pipeline = new Pipeline(this.settings, this);
    this.pauses = new PauseWatch(this.settings.clock, () => this.#onPause());
    this.#connect();
  }

  /** True from a pause until the server has answered or cannot be reached. It is not known to be away meanwhile. */
  get isResuming(): boolean {
    return this.#isResuming;
  }

  /** What the nodes of one Redis and prefix share. It is empty for a server with data of its own, and before the first handshake. */
  get engineId(): string {
    return this.#servers.engineId;
  }

  /** Whether the server takes new calls on this connection. */
  get isOpen(): boolean {
    return this.status === 'connected' && !this.#isDraining;
  }

  observe(observer: ConnectionObserver): void {
    this.#observers.push(observer);
  }

  close(): Promise<void> {
    return (this.#closing ??= new Promise((resolve) => {
      this.pauses.check();
      this.pauses.stop();
      this.pipeline.cancelWaitingCalls();
      for (const observer of this.#observers) observer.onClosing?.();
      this.status = 'closed';
      this.#reconnectTimer?.cancel();
      for (const observer of this.#observers) observer.onClosed?.();
      this.pipeline.drain(() => {
        // This is deferred, because destroying the socket calls back into the pipeline.
        defer(() => {
          this.#isResuming = false;
          this.#socket?.destroy(new Error('the client is closed'));
          resolve();
        });
      });
      // An attempt to connect that is in progress may still send the backlog, but no new attempt is made.
      if (this.#socket === undefined) this.pipeline.failBacklog();
    }));
  }

  beforeWrite(): void {
    this.pauses.check();
  }

  onReady(engineId: string): void {
    this.#servers.accept(engineId);
    this.#isDraining = false;
    this.#endResuming();
    this.#failures = 0;
    this.connectCount++;
    const { isDurable, maxValueSize, revision } = this.#socket!;
    this.server = { isDurable, maxValueSize, revision };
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
    if (topic === 'resync') return this.#observers.forEach((observer) => observer.onResync?.());
    const [scope, key, item] = items;
    if (!Buffer.isBuffer(scope) || !Buffer.isBuffer(key) || item === undefined) return;
    const address = addressFrom(scope, key);
    for (const observer of this.#observers) observer.onPush?.(topic, address, item);
  }

  /** A server that comes back answers everything at once. Nobody waits for late replies, so they are spread out. */
  mayReadOn(): boolean {
    const lateReplies = this.pipeline.lateReplyCount - this.#lateRepliesRead;
    this.#lateRepliesRead += lateReplies;
    return lateReplies <= ITEMS_PER_TURN;
  }

  onDrain(): void {
    this.pipeline.sendQueue.resume();
  }

  onLost(cause: Error): void {
    this.#socket = undefined;
    // A thawed process may hear of the loss before anything else has noticed the pause.
    this.pauses.check();
    const spare = this.#check?.takeSpare();
    this.#check = undefined;
    this.#isResuming &&= this.#quickRetries-- > 0 && !isRefusedByServer(cause);
    this.pipeline.connectionLost(cause, this.#isResuming);
    if (!this.#isResuming) spare?.discard();
    if (this.status !== 'closed') this.#retry(cause, spare);
    else if (this.#isResuming) this.#connect(spare);
    else this.pipeline.failBacklog();
  }

  #retry(cause: Error, spare: FramedSocket | undefined): void {
    if (!this.#hasWarned && isRefusedByServer(cause) && this.shouldWarnOfRefusal()) {
      // Breakers and limiters fall back to local decisions, so the refusal could otherwise go unnoticed.
      this.#hasWarned = true;
      warn(`${this.#servers.current.endpoint.name} refuses this client: ${cause.message}`);
    }
    const wasConnected = this.status === 'connected';
    this.status = 'connecting';
    const rounds = Math.ceil(++this.#failures / this.#servers.size);
    const delayMs = this.#isResuming ? 0 : retryDelayMs(rounds);
    publishReconnect({ server: this.pipeline.serverName, cause, attempt: this.#failures, delayMs });
    if (spare === undefined) this.#servers.selectNext();
    if (this.#isResuming) this.#connect(spare);
    else this.#reconnectTimer = this.settings.clock.after(delayMs, () => this.#connect());
    for (const observer of this.#observers) {
      if (wasConnected) observer.onDisconnect?.(cause);
      observer.onRetry?.(cause, this.#failures, delayMs);
    }
  }

  /** Whatever was known of the connection is out of date, so calls wait until a server has answered. */
  #onPause(): void {
    for (const observer of this.#observers) observer.onPause?.();
    // Starting again would leave a process whose every turn is long without a connection for ever.
    if (this.#isResuming || this.status === 'closed') return;
    this.#isResuming = true;
    this.#quickRetries = this.#servers.size;
    this.pipeline.silentMs = 0;
    this.pipeline.sendQueue.hold();
    if (this.#socket?.isInHandshake === false) this.#checkSocket(this.#socket);
    else if (this.#socket !== undefined || this.#reconnectTimer !== undefined) this.#dialAgain();
  }

  #checkSocket(socket: FramedSocket): void {
    this.#check = new ConnectionCheck(socket, this.#servers.current, {
      onUsable: () => {
        this.#endResuming();
        this.pipeline.sendQueue.release();
        // By the end of this turn there may have been another pause, and a process of long turns would never write.
        this.pipeline.sendQueue.flush();
      },
      mayBeBusy: () => this.pipeline.isOwedReply,
      onOvertaken: (engineId) => {
        socket.destroy(new Error('the connection did not survive a pause of this process'));
        this.onReady(engineId);
      },
    });
  }

  /** Replaces an attempt to connect that began before a pause, or ends the delay before the next. */
  #dialAgain(): void {
    this.#quickRetries--;
    this.#socket?.discard();
    this.#reconnectTimer?.cancel();
    this.#connect();
  }

  #endResuming(): void {
    if (this.#isResuming) this.pauses.restart();
    this.#isResuming = false;
    this.#check = undefined;
  }

  #onNodeStatus([engineId, reachesRedis]: Reply[]): void {
    if (Buffer.isBuffer(engineId)) this.#servers.accept(engineId.toString());
    if (reachesRedis !== 0 || this.#servers.size === 1) return;
    const socket = this.#socket;
    this.ifAnotherNodeIsReady(() => socket === this.#socket && this.isOpen && this.#drainSocket());
  }

  #connect(spare?: FramedSocket): void {
    this.#reconnectTimer = undefined;
    this.pipeline.serverName = this.#servers.current.endpoint.name;
    this.#socket = spare ?? new FramedSocket(this.#servers.current, this);
    this.#socket.listener = this;
  }

  /**
   * Stops sending on this socket. The server answers everything that was sent, and later calls wait for the
   * next connection, so no call has an unknown outcome.
   */
  #drainSocket(): void {
    this.#isDraining = true;
    this.pipeline.sendQueue.flush();
    this.pipeline.sendQueue.detach();
    this.#socket!.end();
    for (const observer of this.#observers) observer.onShutdown?.();
  }
}
