import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { freePorts } from '../scripts/free-ports.js';

export type ServerKind = 'sider' | 'redis';

/** Linux reports CPU time in hundredths of a second. */
const TICK_US = 10_000;

process.setMaxListeners(0);
const running = new Set<ChildProcess>();
process.on('exit', () => running.forEach((child) => child.kill()));

/** Kills the child when this process exits, even after an uncaught error. */
export function killOnExit(child: ChildProcess): ChildProcess {
  running.add(child);
  return child.on('exit', () => running.delete(child));
}

export async function stop(child: ChildProcess): Promise<void> {
  if (!running.has(child)) return;
  child.kill();
  await once(child, 'exit');
}

/** Where a server keeps its append-only file, and how often it flushes it. */
export interface Storage {
  readonly dir: string;
  readonly fsync: 'always' | 'everysec';
}

/** Creates a directory that is removed when this process exits. Set `TMPDIR` to choose the disk. */
export function storageOf(fsync: Storage['fsync']): Storage {
  const dir = mkdtempSync(join(tmpdir(), 'sider-bench-'));
  process.on('exit', () => rmSync(dir, { recursive: true, force: true, maxRetries: 5 }));
  return { dir, fsync };
}

/** With `BENCH_PERSIST=1`, the parts that normally have no persistence use Sider's default on both servers. */
function defaultStorage(): Storage | undefined {
  return process.env.BENCH_PERSIST ? storageOf('everysec') : undefined;
}

/** A real server process on loopback. */
export class Server {
  readonly port: number;
  readonly respPort: number;
  readonly httpPort: number | undefined;
  readonly #child: ChildProcess;

  private constructor(child: ChildProcess, [port, respPort = port, httpPort]: readonly number[]) {
    this.#child = child;
    [this.port, this.respPort, this.httpPort] = [port!, respPort!, httpPort];
  }

  /** Resolves when the server has loaded its data and accepts connections. */
  static async start(
    kind: ServerKind,
    storage = defaultStorage(),
    extraFlags: readonly string[] = [],
  ): Promise<Server> {
    const ports = await freePorts(kind === 'sider' ? 3 : 1);
    if (kind === 'sider') {
      const flags =
        `serve --host 127.0.0.1 --port ${ports[0]} --resp-port ${ports[1]} --http-port ${ports[2]} --log-level info`.split(
          ' ',
        );
      return Server.launch(
        process.execPath,
        [
          'bin/sider',
          ...flags,
          ...(storage ? ['--dir', storage.dir, '--fsync', storage.fsync] : ['--no-persist']),
          ...extraFlags,
        ],
        ports,
      );
    }
    const flags = storage ? ['yes', '--dir', storage.dir, '--appendfsync', storage.fsync] : ['no'];
    return Server.launch(
      'redis-server',
      ['--bind', '127.0.0.1', '--port', `${ports[0]}`, '--save', '', '--appendonly', ...flags, ...extraFlags],
      ports,
    );
  }

  static async launch(program: string, args: readonly string[], ports: readonly number[]): Promise<Server> {
    const child = killOnExit(spawn(program, args, { stdio: ['ignore', 'pipe', 'inherit'] }));
    for await (const line of createInterface(child.stdout!)) {
      if (!/listening|ready to accept|\+monitor/i.test(line)) continue;
      child.stdout!.resume();
      return new Server(child, ports);
    }
    throw new Error(`${program} did not start`);
  }

  get pid(): number {
    return this.#child.pid!;
  }

  /** Returns the user and system CPU time of all the server's threads. */
  cpuUs(): number {
    const stat = readFileSync(`/proc/${this.pid}/stat`, 'latin1');
    const [user, system] = stat
      .slice(stat.lastIndexOf(')') + 2)
      .split(' ')
      .slice(11, 13);
    return (Number(user) + Number(system)) * TICK_US;
  }

  residentBytes(): number {
    return Number(/VmRSS:\s*(\d+)/.exec(readFileSync(`/proc/${this.pid}/status`, 'latin1'))![1]) * 1024;
  }

  stop(): Promise<void> {
    return stop(this.#child);
  }
}
