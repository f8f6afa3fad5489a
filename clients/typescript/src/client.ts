import { EventEmitter } from 'node:events';
import type { Command } from '../../../protocol/commands/declaration.js';
import { PING } from '../../../protocol/commands/index.js';
import { REDIS } from '../../../protocol/redis/table.js';
import { readReply, type Reply } from '../../../protocol/wire/replies.js';
import { type BatchBuilder, type BatchResults, runBatch } from './data/batch.js';
import type { Data } from './data/data.js';
import { Entries } from './data/entries.js';
import { asStrings, type ListOptions, scanNames } from './data/scan.js';
import { Scope } from './scope.js';
import { createServices, type Services } from './services.js';
import { prepareAndCall } from './transport/command-sender.js';
import { type ClientStatus, ConnectionManager } from './transport/connection-manager.js';
import { asVoid } from './transport/decoders.js';
import { DEFAULT_URL, urlsIn } from './transport/endpoint.js';
import { findCommand, prepareCall } from './transport/prepare-call.js';
import { type ClientOptions, resolveSettings } from './transport/settings.js';

/** There is no `error` event, so a client that nobody listens to cannot crash its process. */
export interface ClientEvents {
  /** The server has answered, for the first time or again. */
  connect: [];
  /** A working connection was lost. */
  disconnect: [cause: Error];
  /** The connection was lost or could not be made, and the next attempt follows in `delayMs`. */
  reconnecting: [{ cause: Error; attempt: number; delayMs: number }];
  close: [];
}

/** Counts for metrics. */
export interface ClientStats {
  /** Calls made so far, without those refused for their arguments. */
  calls: number;
  /** Those of them that were rejected. */
  failures: number;
  /** Calls that have not settled. */
  pending: number;
  /** Those of them that have not been sent. */
  backlog: number;
  /** Connections made after the first. */
  reconnects: number;
  /** Breakers in use. */
  breakers: number;
  /** Channels subscribed to. */
  subscriptions: number;
}

/** One connection to a server, shared by any number of concurrent calls. Make one with {@link createClient}. */
export class SiderClient extends EventEmitter<ClientEvents> {
  readonly #connection: ConnectionManager;
  readonly #services: Services;
  #closing: Promise<void> | undefined = undefined;

  /** @internal */
  constructor(connection: ConnectionManager) {
    super();
    this.#connection = connection;
    this.#services = createServices(connection);
    connection.shouldWarnOfRefusal = () => this.listenerCount('reconnecting') === 0;
    // Listeners run apart from the connection's own work, which one that throws would leave half done.
    connection.observe({
      onConnect: () => queueMicrotask(() => this.emit('connect')),
      onDisconnect: (cause) => queueMicrotask(() => this.emit('disconnect', cause)),
      onRetry: (cause, attempt, delayMs) =>
        queueMicrotask(() => this.emit('reconnecting', { cause, attempt, delayMs })),
    });
  }

  get status(): ClientStatus {
    return this.#connection.status;
  }

  get stats(): ClientStats {
    const { pipeline, connectCount } = this.#connection;
    const { callCount, failureCount, pending, sendQueue } = pipeline;
    return {
      calls: callCount,
      failures: failureCount,
      pending,
      backlog: sendQueue.backlog,
      reconnects: Math.max(connectCount - 1, 0),
      breakers: this.#services.breakers.size,
      subscriptions: this.#services.subscriptions.size,
    };
  }

  /** The entries under a name. This sends nothing: a scope exists while it holds an entry. */
  scope(name: Data): Scope {
    return new Scope(this.#services, name);
  }

  /** Resolves when the server answers. Await it to fail early at start-up. */
  ping(): Promise<void> {
    return this.#connection.pipeline.call(PING, [], asVoid);
  }

  /** Lists the scopes that hold an entry, as `scope.keys` lists keys. */
  scopes(options?: ListOptions): AsyncGenerator<string, void> {
    return asStrings(this.scopeBuffers(options));
  }

  /** As {@link scopes}, for names that are not UTF-8 text. */
  scopeBuffers(options?: ListOptions): AsyncGenerator<Buffer, void> {
    return scanNames(this.#connection.pipeline, REDIS.scopes, '', options);
  }

  /** As `scope.batch`, for calls in several scopes. */
  batch<const Calls extends readonly unknown[]>(
    build: BatchBuilder<{ scope(name: Data): Entries }, Calls>,
  ): Promise<BatchResults<Calls>> {
    return runBatch(this.#connection.pipeline, (sender) =>
      build({ scope: (name) => new Entries(sender, name) }),
    );
  }

  /**
   * Sends any command by name, Sider's or Redis's. One that works in a scope takes that first.
   *
   * @example
   * await sider.send('count', 'shop', 'logins', 1, '1h');
   * await sider.send('HSET', 'shop', 'user:1', 'name', 'Ada');
   */
  send(name: string, ...args: (Data | number | bigint)[]): Promise<Reply> {
    return prepareAndCall(this.#connection.pipeline, () => prepareCall(findCommand(name), args), readReply);
  }

  /** @internal As `send`, for the commands that have no name. */
  call(command: Command, ...args: (Data | number)[]): Promise<Reply> {
    return this.#connection.pipeline.call(command, args, readReply);
  }

  /** @internal */
  get maxValueSize(): number {
    return this.#connection.server.maxValueSize;
  }

  /**
   * Lets the calls already made settle, ends those that are waiting, and disconnects. Until then, the client
   * keeps its process alive. Takes at most `timeout`, never rejects, and is safe to call again.
   */
  close(): Promise<void> {
    return (this.#closing ??= this.#connection.close().then(() => queueMicrotask(() => this.emit('close'))));
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }
}

/**
 * Makes a client, which connects in the background and reconnects by itself. Calls can be made at once.
 *
 * @param url Default `sider://127.0.0.1:7963`. Of several nodes that share one engine, it uses the first that answers.
 * @throws A `SiderError` with the code `BAD_ARGUMENT` if the URL or an option is wrong.
 * @example
 * const sider = createClient('sider://localhost:7963', { timeout: '2s' });
 * const logins = await sider.scope('shop').count('logins', { ttl: '1h' });
 */
export function createClient(
  url: string | readonly string[] = DEFAULT_URL,
  options?: ClientOptions,
): SiderClient {
  return new SiderClient(new ConnectionManager(urlsIn(url).map((each) => resolveSettings(each, options))));
}
