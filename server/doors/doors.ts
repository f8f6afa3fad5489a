import type { TlsOptions } from 'node:tls';
import type { Engine } from '../engine/engine.js';
import type { Log } from '../log.js';
import { Monitor } from '../monitor/monitor.js';
import { Authorizer } from './http/authorizer.js';
import { HttpDoor } from './http/door.js';
import { RespConnection } from './resp/connection.js';
import { SiderConnection } from './sider/connection.js';
import { trustCheckOf } from './transport/client-certificates.js';
import { MAX_UNADMITTED } from './transport/clients.js';
import type { ConnectionOptions } from './transport/connection.js';
import { Door } from './transport/door.js';
import type { ListenAddress } from './transport/listen.js';

export interface DoorsOptions {
  readonly sider: ListenAddress;
  // `resp`, `http` and `socketPath` are undefined when they are turned off.
  readonly resp: ListenAddress | undefined;
  readonly http: ListenAddress | undefined;
  readonly socketPath: string | undefined;
  readonly tls: TlsOptions | undefined;
  /** Further host names by which the HTTP port is reached. */
  readonly httpHosts: readonly string[];
  /** The share of the V8 heap for the HTTP port's connections. */
  readonly maxHttpHeap: number;
}

export interface Ports {
  readonly port: number;
  readonly respPort: number | undefined;
  readonly httpPort: number | undefined;
}

/** Opens and closes all the doors of a server, in step with its engine. */
export class Doors {
  readonly #options: DoorsOptions;
  readonly #maxSockets: number;
  readonly #engine: Engine;
  readonly #monitor: Monitor;
  readonly #sider: Door;
  readonly #resp: Door;
  readonly #http: HttpDoor;
  #isEngineOpen = false;
  #clientAuthorities: TlsOptions['ca'];

  constructor(options: DoorsOptions, shared: Omit<ConnectionOptions, 'latency'>, log: Log) {
    const { engine, access, clients } = shared;
    this.#options = options;
    this.#clientAuthorities = options.tls?.ca;
    this.#maxSockets = clients.maxClients + MAX_UNADMITTED;
    this.#engine = engine;
    this.#monitor = new Monitor(engine);
    const connectionOptions = { ...shared, latency: this.#monitor.latency };
    this.#sider = new Door(SiderConnection, connectionOptions, log);
    this.#resp = new Door(RespConnection, connectionOptions, log);
    const authorizer = new Authorizer({
      access,
      hosts: [options.sider.host, ...options.httpHosts],
      needsCertificate: options.tls?.requestCert === true,
    });
    this.#http = new HttpDoor(engine, this.#monitor, authorizer, log);
  }

  /** If this throws, nothing is left open. */
  async open(): Promise<Ports> {
    const { sider, resp, http, socketPath, tls, maxHttpHeap } = this.#options;
    // HTTP opens first, so that health checks are answered while the data loads. If its port is taken, that
    // error is thrown last, because an error about the directory or the main port is more useful.
    const httpOpening = http && this.#http.open(http, tls, maxHttpHeap);
    await httpOpening?.catch(() => {});
    try {
      await this.#engine.open();
      this.#isEngineOpen = true;
      const port = await this.#sider.open(sider, tls, this.#maxSockets);
      const respPort = resp && (await this.#resp.open(resp, tls, this.#maxSockets));
      if (socketPath !== undefined) await this.#sider.openSocket(socketPath);
      const httpPort = await httpOpening;
      if (http !== undefined) this.#monitor.start();
      return { port, respPort, httpPort };
    } catch (error) {
      await this.close();
      throw error;
    }
  }

  /** Returns how many clients it has dropped because their certificates are no longer trusted. */
  useCertificates(tls: TlsOptions): number {
    const isTrusted = tls.ca === this.#clientAuthorities ? undefined : trustCheckOf(tls.ca as string);
    this.#clientAuthorities = tls.ca;
    this.#http.useCertificates(tls, isTrusted !== undefined);
    return this.#sider.useCertificates(tls, isTrusted) + this.#resp.useCertificates(tls, isTrusted);
  }

  async close(): Promise<void> {
    await Promise.all([this.#monitor.stop(), this.#sider.close(), this.#resp.close()]);
    await this.#http.close();
    if (this.#isEngineOpen) await this.#engine.close();
  }
}
