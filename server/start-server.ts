import { resolve } from 'node:path';
import type { Duration } from '../protocol/duration.js';
import { SiderError } from '../protocol/errors.js';
import { checkOptions } from '../protocol/options.js';
import { hostAndPort } from '../runtime/address.js';
import { type Clock, systemClock } from '../runtime/clock.js';
import { Access } from './access/access.js';
import { createEngine } from './config/create-engine.js';
import { doorsOptionsOf } from './config/doors-options.js';
import { isNode, memoryLimitsOf } from './config/memory.js';
import { Reloader } from './config/reloader.js';
import { checkExposure, loadAccessSettings, loadTlsOptions } from './config/security.js';
import { resolveSettings, SETTING_NAMES, type Settings } from './config/settings.js';
import type { Size } from './config/size.js';
import { Doors } from './doors/doors.js';
import { Clients } from './doors/transport/clients.js';
import { RequestHeap } from './doors/transport/request-heap.js';
import type { Engine } from './engine/engine.js';
import { createLog, type LogLevel } from './log.js';
import { VERSION } from './version.js';

/** The flags of `sider serve`, in camel case. The defaults are the same, except for `logLevel` and `persist`. */
export interface ServerOptions {
  /** Default `127.0.0.1`. */
  host?: string | undefined;
  /** Default 7963; 0 picks a free port. */
  port?: number | undefined;
  /** The port for Redis clients. Default: `port` + 1, or a free port if `port` is 0. */
  respPort?: number | undefined;
  /** False opens no RESP port. */
  resp?: boolean | undefined;
  /** The port for the dashboard, metrics and health checks. Default: `port` + 2, or a free port if `port` is 0. */
  httpPort?: number | undefined;
  /** False opens no HTTP port. */
  http?: boolean | undefined;
  /** Host names that the HTTP port accepts, in addition to IP addresses, `localhost` and the machine's own name. */
  httpHosts?: string | readonly string[] | undefined;
  /** Default `warn`, so that the server does not clutter a test's output. */
  logLevel?: LogLevel | undefined;
  /** The default is also the maximum: 65,535 bytes. */
  maxScopeSize?: Size | undefined;
  /** The default is also the maximum: 65,535 bytes. */
  maxKeySize?: Size | undefined;
  /** Default `16MiB`; at most `256MiB`. */
  maxValueSize?: Size | undefined;
  /** Also listen on this Unix socket. */
  socket?: string | undefined;
  /** Where the data is kept. */
  dir?: string | undefined;
  /** Whether to keep the data on disk. Default: only if `dir` is given, so that tests leave nothing behind. */
  persist?: boolean | undefined;
  /** When the journal is flushed to the disk. Default `everysec`. */
  fsync?: 'always' | 'everysec' | 'never' | undefined;
  /** The size that the journal must reach before a snapshot replaces it. Default `64MiB`. */
  snapshotAfter?: Size | undefined;
  /** The most memory that the data may use. Default: half of what the machine or the container allows. */
  maxMemory?: Size | undefined;
  /** What to evict at `maxMemory`. Default `none`: writes that need more memory are refused. */
  eviction?: 'none' | 'lru' | undefined;
  /** Default 10,000. */
  maxClients?: number | undefined;
  /** The most memory that the buffers and waiting commands of all clients may use together. */
  maxClientMemory?: Size | undefined;
  /** Closes a connection that is idle for this long. The default, 0, means never. */
  idleTimeout?: Duration | undefined;
  /** How long a client has to finish sending a frame, or to complete its handshake. Default `30s`. */
  frameTimeout?: Duration | undefined;
  password?: string | undefined;
  passwordFile?: string | undefined;
  /** A second password that works too, during a rotation. Its file may be empty. */
  previousPassword?: string | undefined;
  previousPasswordFile?: string | undefined;
  /** The path of a file of users and their roles, from `sider user add`. */
  users?: string | undefined;
  /** The addresses and ranges that may use version 1 of the protocol, which cannot send a password. */
  allowV1From?: string | readonly string[] | undefined;
  /** Paths of PEM files. With `tlsCa`, clients must show a certificate from that authority. */
  tlsCert?: string | undefined;
  tlsKey?: string | undefined;
  tlsCa?: string | undefined;
  /** Allows listening beyond loopback with no password. */
  insecure?: boolean | undefined;
  /** A Redis URL. The server then keeps its state in that Redis, as one of any number of nodes. */
  engine?: string | undefined;
  /** The prefix of all of Sider's keys in Redis. Default `sider`. */
  enginePrefix?: string | undefined;
  /** The path of a PEM file with the certificate authority to trust for `rediss://`. */
  engineCa?: string | undefined;
  /** The paths of the PEM files with the certificate that the node shows to Redis, and with its private key. */
  engineCert?: string | undefined;
  engineKey?: string | undefined;
  /** For `redis+sentinel://`, the sentinels' own user, and their password or the path of a file that holds it. */
  sentinelUser?: string | undefined;
  sentinelPassword?: string | undefined;
  sentinelPasswordFile?: string | undefined;
  /** Whether the sentinels use TLS. By default they do if the URL starts with `rediss+sentinel://`. */
  sentinelTls?: boolean | undefined;
  /** How many replicas must have a lock's grant or extension before it is answered. Default 0. */
  waitReplicas?: number | undefined;
  /** The clock that expires entries and ends waits. Default: the system's clock, or Redis's on a node. */
  clock?: Clock | undefined;
}

export interface SiderServer {
  readonly host: string;
  readonly port: number;
  /** What to pass to `createClient`. */
  readonly url: string;
  /** The port for Redis clients, or undefined if it is turned off. */
  readonly respPort: number | undefined;
  /** The HTTP port, or undefined if it is turned off. */
  readonly httpPort: number | undefined;
  /** The dashboard's address, or undefined if the HTTP port is turned off. */
  readonly httpUrl: string | undefined;
  /**
   * Reads the files of the users, the passwords and the certificates again, as SIGHUP does for `sider serve`. It closes
   * the connections that have lost their access. If it rejects, nothing has changed.
   *
   * @param changes Options that replace the server's from now on, or a function that returns them. Only the options of
   * users, passwords and TLS, `allowV1From` and `logLevel` can change.
   */
  reload(changes?: ServerOptions | (() => ServerOptions)): Promise<void>;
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
  const settings = settingsOf(options);
  const { host, maxScopeSize, maxKeySize, maxValueSize } = settings;
  const [accessSettings, tls] = [loadAccessSettings(settings), loadTlsOptions(settings)];
  await checkExposure(settings, accessSettings);
  const access = new Access(accessSettings);
  const log = createLog(settings.logLevel);
  const sizeBounds = { maxScopeSize, maxKeySize, maxValueSize };
  const memory = memoryLimitsOf(settings);
  const clients = new Clients({ ...settings, ...memory }, options.clock ?? systemClock, log);
  const engine = createEngine(settings, { sizeBounds, clients, log }, options.clock);
  const requestHeap = new RequestHeap(memory.maxRequestHeap, isNode(settings));
  const replyBounds = { ...memory.replyBounds, hasRoomFor: clients.memory.hasRoomFor };
  const shared = { engine, sizeBounds, requestHeap, replyBounds, clients, access };
  const doors = new Doors(doorsOptionsOf(settings, tls, memory.maxHttpHeap), shared, log);
  const { port, respPort, httpPort } = await doors.open();
  const secure = tls === undefined ? '' : 's';
  const url = `sider${secure}://${hostAndPort(host, port)}`;
  const httpUrl = httpPort === undefined ? undefined : `http${secure}://${hostAndPort(host, httpPort)}/`;
  const endpoints = Object.entries({ url, respPort, dashboard: httpUrl, socket: settings.socket }).filter(
    ([, endpoint]) => endpoint !== undefined,
  );
  log.info('listening', {
    ...Object.fromEntries(endpoints),
    version: VERSION,
    pid: process.pid,
    ...storageFields(engine, settings),
  });

  const reloader = new Reloader(settings, { access, clients, doors, engine, log });
  let current = options;
  let closing: Promise<void> | undefined;
  async function reload(changes: ServerOptions | (() => ServerOptions) = {}): Promise<void> {
    if (closing !== undefined) throw new SiderError('SHUTTING_DOWN', 'the server is shutting down');
    let next = current;
    await reloader.reload(() =>
      settingsOf((next = { ...current, ...(typeof changes === 'function' ? changes() : changes) })),
    );
    current = next;
  }

  async function close(): Promise<void> {
    log.info('shutting down');
    await reloader.idle;
    await doors.close();
    log.info('stopped');
  }
  return { host, port, respPort, httpPort, url, httpUrl, reload, close: () => (closing ??= close()) };
}

function settingsOf(options: ServerOptions): Settings {
  checkOptions(options, [...SETTING_NAMES, 'clock']);
  const given = {
    ...options,
    logLevel: options.logLevel ?? 'warn',
    persist: options.persist ?? options.dir !== undefined,
  };
  return resolveSettings((name) => [name, given[name]]);
}

function storageFields(engine: Engine, { dir, enginePrefix }: Settings): object {
  const { entries, maxMemory, journal, engine: kind } = engine.info();
  return kind === 'redis'
    ? { engine: kind, prefix: enginePrefix }
    : { dir: journal === 'off' ? 'none' : resolve(dir), entries, maxMemory };
}
