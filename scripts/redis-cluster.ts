// A real Redis Cluster on loopback, for `make cluster/up`, the tests and the benchmark.
import { execFile } from 'node:child_process';
import { mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';

const SLOTS = 16_384;
const JOIN_TIMEOUT_MS = 40_000;

export interface ClusterServer {
  readonly port: number;
  /** The port on which the servers talk to each other. */
  readonly busPort: number;
}

export async function redisCli(port: number, ...args: (string | number)[]): Promise<string> {
  const { stdout } = await promisify(execFile)('redis-cli', [
    '-h',
    '127.0.0.1',
    '-p',
    `${port}`,
    ...args.map(String),
  ]);
  return stdout.trim();
}

/** Returns the `redis-server` flags for one server of the cluster, and creates its data folder in `dir`. */
export function clusterFlags({ port, busPort }: ClusterServer, dir: string, nodeTimeoutMs: number): string[] {
  const serverDir = join(dir, `redis-${port}`);
  mkdirSync(serverDir, { recursive: true });
  const flags = `--bind 127.0.0.1 --port ${port} --cluster-enabled yes --cluster-port ${busPort} --cluster-node-timeout ${nodeTimeoutMs}`;
  return [
    ...flags.split(' '),
    '--repl-diskless-sync-delay',
    '0',
    '--cluster-replica-validity-factor',
    '0',
    '--save',
    '',
    '--dir',
    serverDir,
  ];
}

/** Repeats a command until its reply is accepted. */
export async function until(
  port: number,
  command: string,
  isDone: (reply: string) => boolean,
): Promise<void> {
  for (
    const endMs = Date.now() + JOIN_TIMEOUT_MS;
    !isDone(await redisCli(port, ...command.split(' ')).catch(() => ''));
    await sleep(50)
  ) {
    if (Date.now() > endMs)
      throw new Error(`Redis on port ${port} is not ready: see its reply to "${command}"`);
  }
}

/** Waits until the server takes commands. Redis holds a new master back for its first two seconds. */
export function untilClusterIsUp(port: number): Promise<void> {
  return until(port, 'cluster info', (reply) => reply.includes('cluster_state:ok'));
}

/**
 * Joins running, empty servers into a cluster. The first `masters` servers share the slots, and the rest become
 * their replicas, assigned round-robin.
 */
export async function formCluster(servers: readonly ClusterServer[], masters: number): Promise<void> {
  const ids: string[] = [];
  for (const [index, { port }] of servers.entries()) {
    await until(port, 'ping', (reply) => reply === 'PONG');
    const [first, next] = [index, index + 1].map((share) => Math.round((SLOTS * share) / masters));
    if (index < masters) await redisCli(port, 'cluster', 'addslotsrange', first!, next! - 1);
    await redisCli(port, 'cluster', 'set-config-epoch', index + 1);
    for (const other of servers.slice(0, index))
      await redisCli(port, 'cluster', 'meet', '127.0.0.1', other.port, other.busPort);
    ids.push(await redisCli(port, 'cluster', 'myid'));
  }
  for (const [index, { port }] of servers.slice(masters).entries()) {
    await until(port, `cluster replicate ${ids[index % masters]}`, (reply) => reply === 'OK');
  }
  for (const [index, { port }] of servers.entries()) {
    if (index >= masters)
      await until(port, 'info replication', (reply) => reply.includes('master_link_status:up'));
    await until(
      port,
      'cluster nodes',
      (reply) => reply.split('slave').length - 1 === servers.length - masters,
    );
    await untilClusterIsUp(port);
  }
}
