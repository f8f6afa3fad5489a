import fs from 'node:fs';
import { createServer, type Server, type Socket } from 'node:net';
import { createServer as createTlsServer, type TlsOptions, Server as TlsServer } from 'node:tls';
import { SiderError } from '../../../protocol/errors.js';
import { clearTimeout, setTimeout } from '../../../runtime/real-timers.js';
import type { Log } from '../../log.js';
import type { ClientInfo } from './client-info.js';
import type { ConnectionOptions, DoorConnection } from './connection.js';
import { listen, type ListenAddress, listenOnSocket } from './listen.js';

// These timeouts are about sockets, not data, so they use real time whatever the engine's clock is.
/** At shutdown, requests that are in transit have this long to arrive. */
const GRACE_MS = 200;
/** At shutdown, clients have this long to read their replies. */
const DEADLINE_MS = 5000;
/** After this much silence the kernel probes a connection, and ends it if the other side has vanished. */
const KEEPALIVE_MS = 60_000;
/** The Unix socket's owner and group may connect. */
const SOCKET_MODE = 0o660;

const SOCKET_OPTIONS = {
  allowHalfOpen: true,
  noDelay: true,
  keepAlive: true,
  keepAliveInitialDelay: KEEPALIVE_MS,
};

const UNTRUSTED = new SiderError(
  'AUTH_FAILED',
  "a reload has removed the authority of this client's certificate",
);

type ConnectionClass = new (client: ClientInfo, options: ConnectionOptions) => DoorConnection;

/** Listens on a port, and perhaps on a Unix socket, and serves one protocol there. */
export class Door {
  readonly #connectionClass: ConnectionClass;
  readonly #servers: Server[] = [];
  readonly #connections = new Map<Socket, DoorConnection>();
  /** The TCP sockets whose TLS handshake has not finished. */
  readonly #handshakes = new Set<Socket>();
  readonly #options: ConnectionOptions;
  readonly #log: Log;

  constructor(connectionClass: ConnectionClass, options: ConnectionOptions, log: Log) {
    this.#connectionClass = connectionClass;
    this.#options = options;
    this.#log = log;
  }

  /** Returns the port. `maxSockets` also counts the sockets that are still in their TLS handshake. */
  async open(address: ListenAddress, tls: TlsOptions | undefined, maxSockets: number): Promise<number> {
    const server = tls === undefined ? this.#plainServer() : this.#tlsServer(tls);
    server.maxConnections = maxSockets;
    const boundPort = await listen(server, address);
    this.#addServer(server);
    return boundPort;
  }

  async openSocket(path: string): Promise<void> {
    const server = this.#plainServer();
    await listenOnSocket(server, path);
    this.#addServer(server);
    if (process.platform !== 'win32') fs.chmodSync(path, SOCKET_MODE);
  }

  /** New connections get these certificates. Returns how many it has closed because `isTrusted` refuses them. */
  useCertificates(tls: TlsOptions, isTrusted: ((socket: Socket) => boolean) | undefined): number {
    for (const server of this.#servers) if (server instanceof TlsServer) server.setSecureContext(tls);
    if (isTrusted === undefined) return 0;
    // A handshake that has begun would be checked against the old authorities.
    for (const socket of this.#handshakes) socket.destroy();
    const untrusted = [...this.#connections].filter(([socket]) => socket.writable && !isTrusted(socket));
    for (const [, connection] of untrusted) connection.end(UNTRUSTED);
    return untrusted.length;
  }

  /** Stops accepting, finishes the replies in flight, and resolves when every connection has closed. */
  async close(): Promise<void> {
    const closed = this.#servers.map((server) => new Promise((resolve) => server.close(resolve)));
    // A server emits `close` before its sockets do, and their sessions must end before the engine closes.
    for (const socket of this.#connections.keys())
      closed.push(new Promise((resolve) => socket.once('close', resolve)));
    for (const socket of this.#handshakes) socket.destroy();
    this.#connections.forEach((connection) => connection.announceShutdown());
    const grace = setTimeout(() => this.#connections.forEach((connection) => connection.finish()), GRACE_MS);
    const deadline = setTimeout(() => {
      this.#log.warn('dropping clients that have not taken their replies', {
        clients: this.#connections.size,
      });
      for (const socket of this.#connections.keys()) socket.destroy();
    }, DEADLINE_MS);
    await Promise.all(closed);
    clearTimeout(grace);
    clearTimeout(deadline);
  }

  #plainServer(): Server {
    return createServer(SOCKET_OPTIONS, (socket) => this.#accept(socket));
  }

  #tlsServer(tls: TlsOptions): Server {
    // Only its addresses lead from a TLS socket to its TCP socket. One that has been reset has none, so a name may be
    // shared, and what is counted is the socket.
    const byName = new Map<string, Socket>();
    const nameOf = (socket: Socket): string =>
      `${socket.remoteAddress} ${socket.remotePort} ${socket.localAddress}`;
    const endHandshake = (name: string, socket = byName.get(name)): void => {
      if (byName.get(name) === socket) byName.delete(name);
      if (socket !== undefined && this.#handshakes.delete(socket)) this.#options.clients.removeHandshake();
    };
    return createTlsServer({ ...SOCKET_OPTIONS, ...tls })
      .on('connection', (socket: Socket) => {
        if (!this.#options.clients.addHandshake()) return void socket.destroy();
        const name = nameOf(socket);
        this.#handshakes.add(socket);
        byName.set(name, socket);
        socket.once('close', () => endHandshake(name, socket));
      })
      .on('secureConnection', (socket) => {
        endHandshake(nameOf(socket));
        this.#accept(socket);
      })
      .on('tlsClientError', (error: Error & { reason?: string }, socket) => {
        this.#options.clients.warn(
          { address: socket.remoteAddress ?? 'unknown' },
          `its TLS handshake failed: ${error.reason ?? error.message}`,
        );
        socket.destroy();
      });
  }

  #addServer(server: Server): void {
    this.#servers.push(server);
    server.on('error', (error) =>
      this.#options.clients.warn({ address: 'unknown' }, `it cannot be accepted: ${error.message}`),
    );
  }

  #accept(socket: Socket): void {
    this.#options.clients.add(socket, (client) => {
      const connection = new this.#connectionClass(client, this.#options);
      this.#connections.set(socket, connection);
      socket.on('close', () => this.#connections.delete(socket));
      return connection;
    });
  }
}
