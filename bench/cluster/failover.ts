// The time from the end of a failover in Redis to the node's next good write.
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { type AddressInfo, connect, createServer } from 'node:net';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { createClient } from 'sider-client';
import { freePorts } from '../../scripts/free-ports.js';
import { redisCli, until } from '../../scripts/redis-cluster.js';
import { figure, printTable, ROUNDS, verdict } from '../report.js';
import { Server, storageOf } from '../servers.js';
import { median } from '../statistics.js';
import { startRedisCluster } from './redis-cluster.js';

/** Enough for each master of a Cluster to have some. */
const KEYS = Array.from({ length: 16 }, (_, at) => `key:${at}`);
const DOWN_AFTER_MS = 1000;

interface Deployment {
  readonly url: string;
  readonly servers: readonly { stop(): unknown }[];
  /** Resolves when Redis has finished. */
  failOver(): Promise<void>;
}

async function masterAndReplica(): Promise<[Server, Server]> {
  const flags = (): string[] => ['--repl-diskless-sync-delay', '0', '--dir', storageOf('everysec').dir];
  const master = await Server.start('redis', undefined, flags());
  const replica = await Server.start('redis', undefined, [
    ...flags(),
    '--replicaof',
    '127.0.0.1',
    `${master.port}`,
  ]);
  await until(replica.port, 'info replication', (reply) => reply.includes('master_link_status:up'));
  return [master, replica];
}

/** As with a name in DNS, only new connections follow the address. */
async function behindOneAddress(): Promise<Deployment> {
  const [master, replica] = await masterAndReplica();
  let { port } = master;
  const address = createServer((near) => {
    const far = connect({ host: '127.0.0.1', port, noDelay: true });
    near
      .pipe(far)
      .on('error', () => near.destroy())
      .pipe(near)
      .on('error', () => far.destroy());
  });
  await once(address.listen(0, '127.0.0.1'), 'listening');
  return {
    url: `redis://127.0.0.1:${(address.address() as AddressInfo).port}`,
    servers: [master, replica, { stop: () => address.close() }],
    failOver: async () => {
      await redisCli(master.port, 'failover');
      await until(replica.port, 'role', (reply) => reply.startsWith('master'));
      ({ port } = replica);
    },
  };
}

async function withSentinels(): Promise<Deployment> {
  const [master, replica] = await masterAndReplica();
  const ports = await freePorts(3);
  const sentinels = ports.map((port) => {
    const file = join(storageOf('everysec').dir, 'sentinel.conf');
    const lines = [
      `bind 127.0.0.1\nport ${port}`,
      `sentinel monitor main 127.0.0.1 ${master.port} 2`,
      `sentinel down-after-milliseconds main ${DOWN_AFTER_MS}`,
      `sentinel failover-timeout main ${2 * DOWN_AFTER_MS}\n`,
    ];
    writeFileSync(file, lines.join('\n'));
    return Server.launch('redis-server', [file, '--sentinel'], [port]);
  });
  const servers = [master, replica, ...(await Promise.all(sentinels))];
  for (const port of ports)
    await until(port, 'info sentinel', (reply) => reply.includes('slaves=1,sentinels=3'));
  return {
    url: `redis+sentinel://${ports.map((port) => `127.0.0.1:${port}`).join()}/main`,
    servers,
    failOver: async () => {
      process.kill(master.pid, 'SIGKILL');
      await until(replica.port, 'role', (reply) => reply.startsWith('master'));
    },
  };
}

async function inACluster(): Promise<Deployment> {
  const servers = await startRedisCluster(DOWN_AFTER_MS);
  return {
    url: `redis://127.0.0.1:${servers[0]!.port}`,
    servers,
    failOver: async () => {
      process.kill(servers[0]!.pid, 'SIGKILL');
      await until(servers[3]!.port, 'role', (reply) => reply.startsWith('master'));
    },
  };
}

/** Returns the milliseconds until every key has been written, and until a lock has been granted. */
async function measure(deployment: Deployment): Promise<number[]> {
  const node = await Server.start('sider', undefined, ['--engine', deployment.url]);
  const client = createClient(`127.0.0.1:${node.port}`);
  const scope = client.scope('bench');
  const writeAll = (): Promise<unknown> => Promise.all(KEYS.map((key) => scope.count(key)));
  const lockAll = (): Promise<unknown> => Promise.all(KEYS.map((key) => scope.lock(`lock ${key}`, () => {})));
  const doneAtMs = async (work: () => Promise<unknown>): Promise<number> => {
    for (let tries = 0; tries < 2000; tries++, await sleep(10))
      if (
        await work().then(
          () => true,
          () => false,
        )
      )
        return performance.now();
    throw new Error('the node has not recovered');
  };
  await doneAtMs(writeAll);
  await deployment.failOver();
  const startMs = performance.now();
  const spansMs = [(await doneAtMs(writeAll)) - startMs, (await doneAtMs(lockAll)) - startMs];
  await client.close();
  for (const server of [node, ...deployment.servers]) await server.stop();
  return spansMs;
}

export async function failover(): Promise<void> {
  const kinds = {
    'FAILOVER behind one address': behindOneAddress,
    'three sentinels, master killed': withSentinels,
    'Cluster, one master killed': inACluster,
  };
  const rows: string[][] = [];
  for (const [kind, deploy] of Object.entries(kinds)) {
    const runs: number[][] = [];
    while (runs.length < Math.min(ROUNDS, 5)) runs.push(await measure(await deploy()));
    const [writes, locks] = [0, 1].map((column) => runs.map((run) => run[column]!)) as [number[], number[]];
    const longest = Math.max(...writes);
    rows.push([
      kind,
      figure(median(writes)),
      figure(longest),
      figure(median(locks)),
      verdict(longest, 'at most', 2000),
    ]);
  }
  printTable('After a failover', ['failover', 'ms to a write', 'longest', 'ms to a lock', 'target'], rows);
}
