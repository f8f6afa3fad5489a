// `make cluster/up` and `make cluster/down`: three Redis masters, three replicas and two Sider nodes, on loopback.
import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, mkdirSync, openSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { connect } from 'node:net';
import { join, resolve } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { clusterFlags, formCluster } from './redis-cluster.js';

const DIR = resolve('.cluster');
const PIDS = join(DIR, 'pids.json');
const SERVERS = [7101, 7102, 7103, 7104, 7105, 7106].map((port) => ({ port, busPort: port + 10_000 }));
const NODES = [7963, 7973];
const TIMEOUT_MS = 15_000;

/** Maps each process id to its start time, which distinguishes the process from a later one with the same id. */
const started: Record<string, string> = existsSync(PIDS)
  ? (JSON.parse(readFileSync(PIDS, 'utf8')) as Record<string, string>)
  : {};

function startTimeOf(pid: string): string {
  const [state = 'Z', ...time] = spawnSync('ps', ['-o', 'stat=', '-o', 'lstart=', '-p', pid], {
    encoding: 'utf8',
  })
    .stdout.trim()
    .split(/\s+/);
  return state.startsWith('Z') ? '' : time.join(' ');
}

function running(): number[] {
  return Object.keys(started)
    .filter((pid) => started[pid] !== '' && startTimeOf(pid) === started[pid])
    .map(Number);
}

function launch(name: string, program: string, args: string[]): void {
  const log = openSync(join(DIR, `${name}.log`), 'a');
  const child = spawn(program, args, { detached: true, stdio: ['ignore', log, log] });
  child.unref();
  started[child.pid!] = startTimeOf(`${child.pid}`);
  writeFileSync(PIDS, JSON.stringify(started));
}

async function isTaken(port: number): Promise<boolean> {
  const socket = connect(port, '127.0.0.1');
  return once(socket, 'connect')
    .then(
      () => true,
      () => false,
    )
    .finally(() => socket.destroy());
}

async function until(what: string, isDone: () => boolean | Promise<boolean>): Promise<void> {
  for (const endMs = Date.now() + TIMEOUT_MS; !(await isDone()); await sleep(100))
    if (Date.now() > endMs) throw new Error(`${what}; the logs are in ${DIR}`);
}

async function up(): Promise<void> {
  if (running().length > 0) throw new Error('the cluster is up already; make cluster/down stops it');
  if (spawnSync('redis-server', ['--version']).error)
    throw new Error('this needs Redis: apt-get install redis-server');
  for (const port of [
    ...SERVERS.flatMap((server) => [server.port, server.busPort]),
    ...NODES.flatMap((port) => [port, port + 1, port + 2]),
  ]) {
    if (await isTaken(port)) throw new Error(`port ${port} is in use; stop what is listening there`);
  }
  rmSync(DIR, { recursive: true, force: true });
  mkdirSync(DIR);
  for (const server of SERVERS)
    launch(`redis-${server.port}`, 'redis-server', clusterFlags(server, DIR, 2000));
  await formCluster(SERVERS, 3);
  const engine = `redis://${SERVERS.slice(0, 3)
    .map(({ port }) => `127.0.0.1:${port}`)
    .join(',')}`;
  for (const port of NODES)
    launch(`sider-${port}`, process.execPath, [
      'bin/sider',
      'serve',
      '--port',
      `${port}`,
      '--engine',
      engine,
    ]);
  for (const port of NODES) await until(`the node on port ${port} did not start`, () => isTaken(port));
  console.log(
    `Redis Cluster: ${engine}\nSider nodes:   ${NODES.map((port) => `sider://127.0.0.1:${port}`).join(',')}\nLogs:          ${DIR}`,
  );
}

async function down(): Promise<void> {
  for (const pid of running()) process.kill(pid);
  await until('a process did not stop', () => running().length === 0);
  rmSync(DIR, { recursive: true, force: true });
}

await (process.argv[2] === 'up' ? up() : down()).catch((error: Error) => {
  console.error(error.message);
  process.exitCode = 1;
});
