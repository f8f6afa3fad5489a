import { checkOptions } from '../protocol/options.js';
import { type Clock, systemClock } from '../runtime/clock.js';
import { hostAndPort } from './doors/address.js';
import { SiderDoor } from './doors/sider/door.js';
import { EmbeddedEngine } from './engine/embedded-engine.js';
import { createLog, type LogLevel } from './log.js';
import { resolveSettings, SETTING_NAMES } from './settings.js';
import type { Size } from './size.js';
import { VERSION } from './version.js';

export interface ServerOptions {
  /** Default `127.0.0.1`. */
  host?: string;
  /** Default 7963; 0 picks a free port. */
  port?: number;
  /** Default `warn`, so that a test's output stays its own. */
  logLevel?: LogLevel;
  /** Default and most: 65,535 bytes. */
  maxScopeSize?: Size;
  /** Default and most: 65,535 bytes. */
  maxKeySize?: Size;
  /** Default `16MiB`; at most `256MiB`. */
  maxValueSize?: Size;
  /** The time by which entries expire and waits end. Default: the system's. */
  clock?: Clock;
}

export interface SiderServer {
  readonly host: string;
  readonly port: number;
  /** What to pass to `createClient`. */
  readonly url: string;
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
  const given = { ...options, logLevel: options.logLevel ?? 'warn' };
  const settings = resolveSettings((name) => [name, given[name]]);
  const { host, maxScopeSize, maxKeySize, maxValueSize } = settings;
  const limits = { maxScopeSize, maxKeySize, maxValueSize };
  const log = createLog(settings.logLevel);
  const engine = new EmbeddedEngine(limits, options.clock ?? systemClock, log);
  const door = new SiderDoor(engine, limits, log);
  const port = await door.open(host, settings.port).catch((error: unknown) => {
    engine.close();
    throw error;
  });
  const url = `sider://${hostAndPort(host, port)}`;
  log.info('listening', { url, version: VERSION, pid: process.pid });

  let closing: Promise<void> | undefined;
  async function close(): Promise<void> {
    log.info('shutting down');
    await door.close();
    engine.close();
    log.info('stopped');
  }
  return { host, port, url, close: () => (closing ??= close()) };
}
