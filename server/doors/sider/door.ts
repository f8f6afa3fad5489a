import { createServer, type Socket } from 'node:net';
import type { Limits } from '../../../protocol/limits.js';
import type { Engine } from '../../engine/engine.js';
import type { Log } from '../../log.js';
import { hostAndPort } from '../address.js';
import { listen } from '../listen.js';
import { Connection } from './connection.js';

// These pace sockets, not data, so they run on real time whatever the engine's clock.
/** At shutdown, how long requests that are on their way have to arrive. */
const GRACE_MS = 200;
/** At shutdown, how long clients have to take their replies. */
const DEADLINE_MS = 5000;
/** Refused connections are logged as warnings no more often than this, so that they cannot flood the log. */
const WARNING_PAUSE_MS = 1000;

/** The port that speaks versions 1 and 2 of the binary protocol. */
export class SiderDoor {
  readonly #server = createServer({ allowHalfOpen: true, noDelay: true }, (socket) => this.#accept(socket));
  readonly #connections = new Map<Socket, Connection>();
  readonly #engine: Engine;
  readonly #limits: Limits;
  readonly #log: Log;
  #lastWarningMs = -Infinity;

  constructor(engine: Engine, limits: Limits, log: Log) {
    this.#engine = engine;
    this.#limits = limits;
    this.#log = log;
  }

  async open(host: string, port: number): Promise<number> {
    const boundPort = await listen(this.#server, host, port);
    this.#server.on('error', (error) => this.#warn('cannot accept a connection', { cause: error.message }));
    return boundPort;
  }

  /** Stops accepting, finishes the replies in flight, and resolves when every connection has closed. */
  async close(): Promise<void> {
    const closed = new Promise((resolve) => this.#server.close(resolve));
    this.#connections.forEach((connection) => connection.announceShutdown());
    const grace = setTimeout(() => this.#connections.forEach((connection) => connection.finish()), GRACE_MS);
    const deadline = setTimeout(() => {
      this.#log.warn('dropping clients that have not taken their replies', {
        clients: this.#connections.size,
      });
      for (const socket of this.#connections.keys()) socket.destroy();
    }, DEADLINE_MS);
    await closed;
    clearTimeout(grace);
    clearTimeout(deadline);
  }

  #accept(socket: Socket): void {
    const client = hostAndPort(socket.remoteAddress ?? 'unknown', socket.remotePort ?? 0);
    const onRefused = (cause: string): void => this.#warn('closing a connection', { client, cause });
    this.#connections.set(
      socket,
      new Connection(socket, { engine: this.#engine, limits: this.#limits, onRefused }),
    );
    this.#log.debug('client connected', { client });
    socket.on('error', (error) => this.#log.debug('connection failed', { client, cause: error.message }));
    socket.on('close', () => {
      this.#connections.delete(socket);
      this.#log.debug('client left', { client });
    });
  }

  #warn(message: string, fields: object): void {
    const nowMs = performance.now();
    if (nowMs - this.#lastWarningMs < WARNING_PAUSE_MS) return this.#log.debug(message, fields);
    this.#lastWarningMs = nowMs;
    this.#log.warn(message, fields);
  }
}
