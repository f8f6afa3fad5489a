import { resolve } from 'node:path';
import type { Duration } from '../protocol/duration.js';
import { checkOptions } from '../protocol/options.js';
import { hostAndPort } from '../runtime/address.js';
import { type Clock, systemClock } from '../runtime/clock.js';
import { createEngine } from './config/create-engine.js';
import { doorsOptionsOf } from './config/doors-options.js';
import { memoryLimitsOf } from './config/memory.js';
import { checkExposure, createAccess, loadTlsOptions } from './config/security.js';
import { resolveSettings, SETTING_NAMES, type Settings } from './config/settings.js';
import type { Size } from './config/size.js';
import { Clients } from './doors/transport/clients.js';
import { Doors } from './doors/doors.js';
import type { Engine } from './engine/engine.js';
import { createLog, type LogLevel } from './log.js';
import { VERSION } from './version.js';

/** The flags of `sider serve`, in camel case. The defaults are the same, but for `logLevel` and `persist`. */
export interface ServerOptions {
  /** Default `127.0.0.1`. */
  host?: string;
  /** Default 7963; 0 picks a free port. */
  port?: number;
  /** For Redis clients. Default: the port after `port`, or a free one if that is 0. */
  respPort?: number;
  /** False opens no RESP port. */
  resp?: boolean;
  /** For the dashboard, metrics and health. Default: two after `port`, or a free one if that is 0. */
  httpPort?: number;
  /** False opens no HTTP port. */
  http?: boolean;
  /** Names by which that port is reached, beside addresses, `localhost` and the machine's own. */
  httpHosts?: string | readonly string[];
  /** Default `warn`, so that a test's output stays its own. */
  logLevel?: LogLevel;
  /** Default and most: 65,535 bytes. */
  maxScopeSize?: Size;
  /** Default and most: 65,535 bytes. */
  maxKeySize?: Size;
  /** Default `16MiB`; at most `256MiB`. */
  maxValueSize?: Size;
  /** Also listen on this Unix socket. */
  socket?: string;
  /** Where the data is kept. */
  dir?: string;
  /** Default: only if `dir` is given, so that tests leave nothing behind. */
  persist?: boolean;
  /** Default `everysec`. */
  fsync?: 'always' | 'everysec' | 'never';
  /** The least journal that is worth a snapshot. Default `64MiB`. */
  snapshotAfter?: Size;
  /** Default: half of what the machine or the container allows. */
  maxMemory?: Size;
  /** Default `none`: at the limit, writes that would grow are refused. */
  eviction?: 'none' | 'lru';
  /** Default 10,000. */
  maxClients?: number;
  /** For all clients' buffers and waits together. */
  maxClientMemory?: Size;
  /** Default, or 0: never. */
  idleTimeout?: Duration;
  /** The time to finish a frame or a greeting. Default `30s`. */
  frameTimeout?: Duration;
  password?: string;
  passwordFile?: string;
  /** Addresses and ranges that may speak version 1, which cannot give a password. */
  allowV1From?: string | readonly string[];
  /** Paths of PEM files. With `tlsCa`, clients must show a certificate from that authority. */
  tlsCert?: string;
  tlsKey?: string;
  tlsCa?: string;
  /** Allows listening beyond loopback with no password. */
  insecure?: boolean;
  /** A Redis URL: the state is then kept there, and this is one of any number of nodes. */
  engine?: string;
  /** Default `sider`. */
  enginePrefix?: string;
  /** The path of a PEM authority, for `rediss://`. */
  engineCa?: string;
  /** How many replicas must have a lock's grant or extension before it is answered. Default 0. */
  waitReplicas?: number;
  /** The time by which entries expire and waits end. Default: the system's, or on a node Redis's. */
  clock?: Clock;
}

export interface SiderServer {
  readonly host: string;
  readonly port: number;
  /** What to pass to `createClient`. */
  readonly url: string;
  /** These three are absent if their port is turned off. */
  readonly respPort: number | undefined;
  readonly httpPort: number | undefined;
  /** The dashboard's address. */
  readonly httpUrl: string | undefined;
  /** Finishes the replies in flight and frees the port, within 5 seconds. Safe to call again. */
  close(): Promise<void>;
}

/**
 * Starts a server in this process, and resolves when it is listening.
 *
 * @example
 * const server = await startServer({ port: 0 });
 * const sider = createClient(server.url);
 */
export async function startServer(options: ServerOptions = {}): Promise<SiderServer> {
  checkOptions(options, [...SETTING_NAMES, 'clock']);
  const given = {
    ...options,
    logLevel: options.logLevel ?? 'warn',
    persist: options.persist ?? options.dir !== undefined,
  };
  const settings = resolveSettings((name) => [name, given[name]]);
  const { host, maxScopeSize, maxKeySize, maxValueSize } = settings;
  const [access, tls] = [createAccess(settings), loadTlsOptions(settings)];
  await checkExposure(settings, access);
  const log = createLog(settings.logLevel);
  const sizeBounds = { maxScopeSize, maxKeySize, maxValueSize };
  const { maxClientMemory } = memoryLimitsOf(settings);
  const clients = new Clients({ ...settings, maxClientMemory }, options.clock ?? systemClock, log);
  const engine = createEngine(settings, { sizeBounds, clients, log }, options.clock);
  const doors = new Doors(doorsOptionsOf(settings, tls), { engine, sizeBounds, clients, access }, log);
  const { port, respPort, httpPort } = await doors.open();
  const secure = tls === undefined ? '' : 's';
  const url = `sider${secure}://${hostAndPort(host, port)}`;
  const httpUrl = httpPort === undefined ? undefined : `http${secure}://${hostAndPort(host, httpPort)}/`;
  const places = Object.entries({ url, respPort, dashboard: httpUrl, socket: settings.socket }).filter(
    ([, place]) => place !== undefined,
  );
  log.info('listening', {
    ...Object.fromEntries(places),
    version: VERSION,
    pid: process.pid,
    ...storageFields(engine, settings),
  });

  let closing: Promise<void> | undefined;
  async function close(): Promise<void> {
    log.info('shutting down');
    await doors.close();
    log.info('stopped');
  }
  return { host, port, respPort, httpPort, url, httpUrl, close: () => (closing ??= close()) };
}

function storageFields(engine: Engine, { dir, enginePrefix }: Settings): object {
  const { entries, maxMemory, journal, engine: kind } = engine.info();
  return kind === 'redis'
    ? { engine: kind, prefix: enginePrefix }
    : { dir: journal === 'off' ? 'none' : resolve(dir), entries, maxMemory };
}
