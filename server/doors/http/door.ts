import { createServer, type IncomingMessage, type Server, type ServerResponse } from 'node:http';
import { createServer as createTlsServer, Server as TlsServer } from 'node:https';
import type { Socket } from 'node:net';
import type { TlsOptions } from 'node:tls';
import { type ErrorCode, SiderError } from '../../../protocol/errors.js';
import { OPERATOR_CLIENTS } from '../../../protocol/events.js';
import { hostAndPort } from '../../../runtime/address.js';
import { NO_USER } from '../../access/user.js';
import type { Engine } from '../../engine/engine.js';
import type { Log } from '../../log.js';
import type { Monitor } from '../../monitor/monitor.js';
import { listen, type ListenAddress } from '../transport/listen.js';
import type { Authorizer } from './authorizer.js';
import { admitRequest, dropFloods } from './pipelining.js';
import { HttpError, type HttpResponse, plainText, SECURITY_HEADERS } from './response.js';
import { createRoutes } from './routes.js';

const MAX_CONNECTIONS = 512;
/** What a connection takes of the V8 heap, with the longest headers. A small heap allows fewer connections. */
const CONNECTION_HEAP_BYTES = 32 * 1024;
const MAX_HEADERS = 100;
const TIMEOUTS = { headersTimeout: 10_000, requestTimeout: 10_000, connectionsCheckingInterval: 2000 };
const IDLE_MS = 30_000;
/** At most this many requests are served at once. Health checks are exempt. */
const MAX_IN_FLIGHT = 32;

const STATUS_BY_CODE: Partial<Record<ErrorCode, number>> = {
  BAD_ARGUMENT: 400,
  WRONG_TYPE: 400,
  TOO_LARGE: 400,
  TOO_MANY: 400,
  FORBIDDEN: 403,
};

/** Serves the dashboard, the metrics and the health checks. */
export class HttpDoor {
  readonly #routes: ReturnType<typeof createRoutes>;
  readonly #monitor: Monitor;
  readonly #authorizer: Authorizer;
  readonly #log: Log;
  readonly #sockets = new Set<Socket>();
  #server: Server | undefined = undefined;
  #inFlight = 0;

  constructor(engine: Engine, monitor: Monitor, authorizer: Authorizer, log: Log) {
    this.#routes = createRoutes(engine, monitor);
    this.#monitor = monitor;
    this.#authorizer = authorizer;
    this.#log = log;
  }

  /**
   * Returns the port. The authorizer checks client certificates, not TLS itself, so that health checks need
   * none.
   */
  async open(address: ListenAddress, tls: TlsOptions | undefined, maxHeapBytes: number): Promise<number> {
    const serve = (request: IncomingMessage, response: ServerResponse): void => {
      if (admitRequest(request.socket, response)) void this.#serve(request, response);
    };
    const server = tls
      ? createTlsServer({ ...TIMEOUTS, ...tls, rejectUnauthorized: false }, serve)
      : createServer(TIMEOUTS, serve);
    server.maxConnections = Math.min(MAX_CONNECTIONS, Math.floor(maxHeapBytes / CONNECTION_HEAP_BYTES));
    server.maxHeadersCount = MAX_HEADERS;
    server.on(tls ? 'secureConnection' : 'connection', dropFloods);
    server
      .setTimeout(IDLE_MS)
      .on('connection', (socket: Socket) =>
        this.#sockets.add(socket.once('close', () => this.#sockets.delete(socket))),
      );
    const port = await listen(server, address);
    this.#server = server.on('error', (error) =>
      this.#log.warn('the HTTP port cannot accept', { cause: error.message }),
    );
    return port;
  }

  /** A browser reconnects by itself, so with new authorities every connection is simply closed. */
  useCertificates(tls: TlsOptions, hasNewAuthorities: boolean): void {
    if (this.#server instanceof TlsServer) this.#server.setSecureContext(tls);
    if (hasNewAuthorities) for (const socket of this.#sockets) socket.destroy();
  }

  async close(): Promise<void> {
    const server = this.#server;
    const closed = server && new Promise((resolve) => server.close(resolve));
    for (const socket of this.#sockets) socket.destroy();
    await closed;
  }

  async #serve(request: IncomingMessage, response: ServerResponse): Promise<void> {
    const send = (status: number, { type, body }: HttpResponse, headers = {}): void =>
      void response
        .writeHead(status, {
          ...SECURITY_HEADERS,
          ...headers,
          'Content-Type': type,
          'Content-Length': Buffer.byteLength(body),
        })
        .end(body);
    try {
      send(200, await this.#route(request));
    } catch (error) {
      const { status, message, headers } = this.#toHttpError(error);
      send(status, plainText(message), headers);
    }
  }

  async #route(request: IncomingMessage): Promise<HttpResponse> {
    const [path = '', query] = request.url!.split(/\?(.*)/);
    const route = this.#routes.get(path);
    const user =
      route?.kind === 'health' ? NO_USER : await this.#authorizer.check(request, route?.kind === 'page');
    if (route === undefined)
      throw new HttpError(404, 'there is no such page; try /, /metrics, /healthz or /readyz');
    const methods = route.method === 'GET' ? ['GET', 'HEAD'] : ['POST'];
    if (!methods.includes(request.method!))
      throw new HttpError(405, `use ${route.method}`, { Allow: methods.join(', ') });
    if (route.kind !== 'health' && this.#inFlight >= MAX_IN_FLIGHT)
      throw new HttpError(503, 'too many requests at once', { 'Retry-After': '1' });
    if (route.kind === 'data' && !this.#monitor.isStarted)
      throw new HttpError(503, 'the data is loading, or the server is stopping');
    const { remoteAddress = '', remotePort = 0 } = request.socket;
    const caller = {
      name: OPERATOR_CLIENTS.dashboard,
      address: hostAndPort(remoteAddress, remotePort),
      user,
    };
    this.#inFlight++;
    try {
      return await route.handle(new URLSearchParams(query), caller, request);
    } finally {
      this.#inFlight--;
    }
  }

  #toHttpError(error: unknown): HttpError {
    if (error instanceof HttpError) return error;
    if (error instanceof SiderError) return new HttpError(STATUS_BY_CODE[error.code] ?? 503, error.message);
    this.#log.error('an HTTP request failed unexpectedly', {
      stack: error instanceof Error ? error.stack : String(error),
    });
    return new HttpError(500, "the request failed unexpectedly; the server's log has the cause");
  }
}
