import { EventEmitter } from 'node:events';
import type { Command } from '../../../protocol/commands/declaration.js';
import { PING } from '../../../protocol/commands/index.js';
import { REDIS } from '../../../protocol/redis/table.js';
import { readReply, type Reply } from '../../../protocol/wire/replies.js';
import { type BatchBuilder, type BatchResults, runBatch } from './data/batch.js';
import type { Data } from './data/data.js';
import { Entries } from './data/entries.js';
import { asStrings, type ListOptions, scanNames } from './data/scan.js';
import { type EventsOptions, readEvents, type SiderEvent } from './operator/events.js';
import { NodeRouter } from './routing/node-router.js';
import { Scope } from './scope.js';
import { createServices, type Services } from './services.js';
import { prepareAndCall } from './transport/command-sender.js';
import { type ClientStatus, ConnectionManager } from './transport/connection-manager.js';
import { asVoid } from './transport/decoders.js';
import { DEFAULT_URL, urlsIn } from './transport/endpoint.js';
import { emitLater } from './transport/listeners.js';
import type { Pipeline } from './transport/pipeline.js';
import { findCommand, prepareCall } from './transport/prepare-call.js';
import { type ClientOptions, resolveSettings } from './transport/settings.js';

/** The events of a client. There is no `error` event, so a missing listener cannot crash your process. */
export interface ClientEvents {
  /** The client has connected, for the first time or after losing its connection. */
  connect: [];
  /** A working connection was lost. */
  disconnect: [cause: Error];
  /** The connection was lost or could not be made. The client tries again in `delayMs`. */
  reconnecting: [{ cause: Error; attempt: number; delayMs: number }];
  /** The client has finished closing. */
  close: [];
}

/** A client's counters, which you can export as metrics. */
export interface ClientStats {
  /** The number of calls made so far. Calls rejected for invalid arguments are not counted. */
  calls: number;
  /** The number of those calls that were rejected. */
  failures: number;
  /** The number of calls that have not yet resolved or rejected. */
  pending: number;
  /** The number of pending calls that are in the backlog, waiting to be sent. */
  backlog: number;
  /** The number of times that the client has connected after the first. */
  reconnects: number;
  /** The number of breakers in use. */
  breakers: number;
  /** The number of limit keys that are busy enough to be leased. */
  leases: number;
  /** The number of channels that the client is subscribed to. */
  subscriptions: number;
}

/**
 * A connection to a server, or to several nodes, shared by any number of concurrent calls. Create one with {@link createClient}.
 */
export class SiderClient extends EventEmitter<ClientEvents> {
  readonly #connection: ConnectionManager;
  readonly #router: NodeRouter | undefined;
  readonly #services: Services;
  #closing: Promise<void> | undefined = undefined;

  /** @internal */
  constructor(connection: ConnectionManager, router?: NodeRouter) {
    super();
    this.#connection = connection;
    this.#router = router;
    this.#services = createServices(connection, router);
    connection.shouldWarnOfRefusal = () => this.listenerCount('reconnecting') === 0;
    connection.observe({
      onConnect: () => emitLater(this, 'connect'),
      onDisconnect: (cause) => emitLater(this, 'disconnect', cause),
      onRetry: (cause, attempt, delayMs) => emitLater(this, 'reconnecting', { cause, attempt, delayMs }),
    });
  }

  get status(): ClientStatus {
    return this.#connection.status;
  }

  get stats(): ClientStats {
    const sum = (count: (pipeline: Pipeline) => number): number =>
      this.#connections.reduce((total, { pipeline }) => total + count(pipeline), 0);
    return {
      calls: sum(({ callCount }) => callCount),
      failures: sum(({ failureCount }) => failureCount),
      pending: sum(({ pending }) => pending),
      backlog: sum(({ sendQueue }) => sendQueue.backlog),
      reconnects: Math.max(this.#connection.connectCount - 1, 0),
      breakers: this.#services.breakers.size,
      leases: this.#services.limits.busyKeys.size,
      subscriptions: this.#services.subscriptions.size,
    };
  }

  /** The main connection comes first. */
  get #connections(): ConnectionManager[] {
    return [this.#connection, ...(this.#router?.nodes ?? [])];
  }

  /** Returns the scope with this name. It sends no request: a scope exists as long as it holds an entry. */
  scope(name: Data): Scope {
    return new Scope(this.#services, name);
  }

  /** Resolves when the server answers. Await it at start-up to find out early if it cannot be reached. */
  ping(): Promise<void> {
    return this.#connection.pipeline.call(PING, [], asVoid);
  }

  /** Lists the scopes that hold at least one entry, in the same way that `scope.keys` lists keys. */
  scopes(options?: ListOptions): AsyncGenerator<string, void> {
    return asStrings(this.scopeBuffers(options));
  }

  /** Like {@link scopes}, but yields buffers. Use it for names that are not UTF-8 text. */
  scopeBuffers(options?: ListOptions): AsyncGenerator<Buffer, void> {
    return scanNames(this.#connection.pipeline, REDIS.scopes, '', options);
  }

  /** Like `scope.events`, for every scope that the user may read. An admin of every scope also gets the reloads. */
  events(options?: EventsOptions): AsyncGenerator<SiderEvent, void> {
    return readEvents(this.#connection, undefined, options);
  }

  /** Like `scope.batch`, but the calls can be in different scopes. */
  batch<const Calls extends readonly unknown[]>(
    build: BatchBuilder<{ scope(name: Data): Entries }, Calls>,
  ): Promise<BatchResults<Calls>> {
    return runBatch(this.#services.sender, (sender) => build({ scope: (name) => new Entries(sender, name) }));
  }

  /**
   * Sends any Sider or Redis command by name. If the command works in a scope, pass the scope first.
   *
   * @example
   * await sider.send('count', 'shop', 'logins', 1, '1h');
   * await sider.send('HSET', 'shop', 'user:1', 'name', 'Ada');
   */
  send(name: string, ...args: (Data | number | bigint)[]): Promise<Reply> {
    return prepareAndCall(this.#services.sender, () => prepareCall(findCommand(name), args), readReply);
  }

  /** @internal Like `send`, but for commands that cannot be sent by name. */
  call(command: Command, ...args: (Data | number)[]): Promise<Reply> {
    return this.#connection.pipeline.call(command, args, readReply);
  }

  /** @internal */
  get maxValueSize(): number {
    return this.#connection.server.maxValueSize;
  }

  /**
   * Waits for pending calls to finish, cancels those that are waiting (such as for a lock), hands back
   * leased tokens, and disconnects.
   * The client keeps your process alive until you call this. It takes at most `timeout`, never rejects, and
   * is safe to call more than once.
   */
  close(): Promise<void> {
    return (this.#closing ??= this.#connection.close().then(async () => {
      for (const node of this.#router?.nodes ?? []) await node.close();
      emitLater(this, 'close');
    }));
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }
}

/**
 * Creates a client, which connects in the background and reconnects automatically. You can make calls at
 * once.
 *
 * @param url Default `sider://127.0.0.1:7963`. You can list several nodes that share one engine. The
 * client then uses the first that answers, and spreads limits, counters and raters over all of them.
 * @throws A `SiderError` with the code `BAD_ARGUMENT` if the URL or an option is invalid.
 * @example
 * const sider = createClient('sider://localhost:7963', { timeout: '2s' });
 * const logins = await sider.scope('shop').count('logins', { ttl: '1h' });
 */
export function createClient(
  url: string | readonly string[] = DEFAULT_URL,
  options?: ClientOptions,
): SiderClient {
  const servers = urlsIn(url).map((each) => resolveSettings(each, options));
  const connection = new ConnectionManager(servers);
  const routes = servers.length > 1 && connection.settings.routing;
  return new SiderClient(connection, routes ? new NodeRouter(connection, servers) : undefined);
}
