import { createClient } from 'sider-client';
import { namedNumbers, type Reply } from '../../protocol/wire/replies.js';
import { freePorts } from '../../scripts/free-ports.js';
import { clusterFlags, formCluster } from '../../scripts/redis-cluster.js';
import { Child } from '../child.js';
import type { Load } from '../load.js';
import { figure, printTable, ROUNDS, SCALE, verdict } from '../report.js';
import { Server, storageOf } from '../servers.js';
import { median } from '../statistics.js';
import type { ClusterRequest } from './driver.js';

const NODE_COUNTS = SCALE < 1 ? [2] : [1, 2, 4];
const PEERS = ['node-redis', 'ioredis'];
/** Maps the number of keys to the target ratio. */
const TARGETS = new Map([
  [1, 2],
  [10_000, 0.5],
]);

interface ClusterDriver {
  readonly label: string;
  readonly child: Child;
  readonly nodes: readonly Server[];
}

async function redisCallsOf(nodes: readonly Server[]): Promise<number> {
  let calls = 0;
  for (const { port } of nodes) {
    await using sider = createClient(`127.0.0.1:${port}`);
    calls += new Map(namedNumbers((await sider.send('info')) as Reply[])).get('redisCalls')!;
  }
  return calls;
}

/** Returns operations per second, and then per operation: calls to Redis, node CPU µs and Redis CPU µs. */
async function measure(
  { child, nodes }: ClusterDriver,
  request: ClusterRequest,
  redises: readonly Server[],
): Promise<number[]> {
  const cpuUsOf = (servers: readonly Server[]): number =>
    servers.reduce((sum, server) => sum + server.cpuUs(), 0);
  const read = async (): Promise<number[]> => [await redisCallsOf(nodes), cpuUsOf(nodes), cpuUsOf(redises)];
  const before = await read();
  const { operations, perSecond } = await child.request<Load>(request);
  return [perSecond, ...(await read()).map((total, at) => (total - before[at]!) / operations)];
}

async function rowsFor(
  drivers: readonly ClusterDriver[],
  request: ClusterRequest,
  redises: readonly Server[],
): Promise<string[][]> {
  const runs = drivers.map((): number[][] => []);
  for (let round = 0; round <= Math.min(ROUNDS, 5); round++)
    for (const [at, driver] of drivers.entries()) runs[at]!.push(await measure(driver, request, redises));
  const medians = runs.map((each) =>
    each[0]!.map((_, column) => median(each.slice(1).map((run) => run[column]!))),
  );
  const fastestPeer = Math.max(...medians.slice(NODE_COUNTS.length).map(([rate]) => rate!));
  return drivers.map(({ label, nodes }, at) => {
    const [rate, calls, nodeUs, redisUs] = medians[at] as [number, number, number, number];
    const start = [
      at === 0 ? `${request.work}, ${request.keys === 1 ? 'one key' : '10,000 keys'}` : '',
      label,
      figure(rate),
    ];
    if (nodes.length === 0) return [...start, '1', '', figure(redisUs, 1)];
    const ratio = rate / fastestPeer;
    return [
      ...start,
      figure(calls, 3),
      figure(nodeUs, 1),
      figure(redisUs, 1),
      figure(ratio, 2),
      verdict(ratio, 'at least', TARGETS.get(request.keys)!),
    ];
  });
}

export async function cluster(): Promise<void> {
  const { dir } = storageOf('everysec');
  const ports = await freePorts(12);
  const clusterServers = ports.slice(0, 6).map((port, at) => ({ port, busPort: ports[at + 6]! }));
  const redises = await Promise.all(
    clusterServers.map((server) =>
      Server.launch('redis-server', clusterFlags(server, dir, 15_000), [server.port]),
    ),
  );
  await formCluster(clusterServers, 3);
  const nodes: Server[] = [];
  while (nodes.length < Math.max(...NODE_COUNTS))
    nodes.push(await Server.start('sider', undefined, ['--engine', `redis://127.0.0.1:${ports[0]}`]));
  const start = (name: string): Promise<Child> =>
    Child.start(new URL('driver.ts', import.meta.url), name, ports[0]!);
  const drivers: ClusterDriver[] = [];
  for (const count of NODE_COUNTS) {
    const used = nodes.slice(0, count);
    drivers.push({
      label: `${count} node${count > 1 ? 's' : ''}`,
      nodes: used,
      child: await start(used.map(({ port }) => port).join()),
    });
  }
  for (const label of PEERS) drivers.push({ label, nodes: [], child: await start(label) });
  const rows: string[][] = [];
  for (const keys of TARGETS.keys())
    for (const work of ['take', 'RATE'] as const)
      rows.push(...(await rowsFor(drivers, { work, keys, durationMs: 1000 * SCALE }, redises)));
  for (const each of [...drivers.map(({ child }) => child), ...nodes, ...redises]) await each.stop();
  printTable(
    'On a Redis Cluster, 256 in flight; the ratio is to the faster peer',
    ['work', 'through', 'ops/s', 'Redis calls/op', 'node CPU µs/op', 'Redis CPU µs/op', 'ratio', 'target'],
    rows,
  );
}
