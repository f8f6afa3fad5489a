import type { TlsOptions } from 'node:tls';
import type { Engine } from '../engine/engine.js';
import type { Log } from '../log.js';
import { Monitor } from '../monitor/monitor.js';
import { placeBeside, type Settings } from '../settings.js';
import { MAX_UNSEATED } from './clients.js';
import type { ConnectionOptions } from './connection.js';
import { Door } from './door.js';
import { HttpDoor } from './http/door.js';
import { Guard } from './http/guard.js';
import { RespConnection } from './resp/connection.js';
import { SiderConnection } from './sider/connection.js';

export interface Ports {
  readonly port: number;
  readonly respPort: number | undefined;
  readonly httpPort: number | undefined;
}

/** All the doors of a server, opened and closed in step with its engine. */
export class Doors {
  readonly #settings: Settings;
  readonly #engine: Engine;
  readonly #monitor: Monitor;
  readonly #sider: Door;
  readonly #resp: Door;
  readonly #http: HttpDoor;
  #isEngineOpen = false;

  constructor(settings: Settings, shared: Omit<ConnectionOptions, 'latency'>, log: Log) {
    const { engine, access } = shared;
    this.#settings = settings;
    this.#engine = engine;
    this.#monitor = new Monitor(engine);
    const options = { ...shared, latency: this.#monitor.latency };
    this.#sider = new Door(SiderConnection, options, log);
    this.#resp = new Door(RespConnection, options, log);
    const guard = new Guard({
      access,
      hosts: [settings.host, ...settings.httpHosts],
      needsCertificate: settings.tlsCa !== undefined,
    });
    this.#http = new HttpDoor(engine, this.#monitor, guard, log);
  }

  /** If it throws, nothing is left open. */
  async open(tls: TlsOptions | undefined): Promise<Ports> {
    const settings = this.#settings;
    const maxSockets = settings.maxClients + MAX_UNSEATED;
    // Health is answered while the data loads. If that port is taken, a fault of the directory or the main port says more.
    const http = settings.http ? this.#http.open(placeBeside(settings, 'http'), tls) : undefined;
    await http?.catch(() => {});
    try {
      await this.#engine.open();
      this.#isEngineOpen = true;
      const port = await this.#sider.open(
        { host: settings.host, port: settings.port, flag: '--port' },
        tls,
        maxSockets,
      );
      const respPort = settings.resp
        ? await this.#resp.open(placeBeside(settings, 'resp'), tls, maxSockets)
        : undefined;
      if (settings.socket !== undefined) await this.#sider.openSocket(settings.socket);
      const httpPort = await http;
      if (settings.http) this.#monitor.start();
      return { port, respPort, httpPort };
    } catch (error) {
      await this.close();
      throw error;
    }
  }

  async close(): Promise<void> {
    await Promise.all([this.#monitor.stop(), this.#sider.close(), this.#resp.close()]);
    await this.#http.close();
    if (this.#isEngineOpen) await this.#engine.close();
  }
}
