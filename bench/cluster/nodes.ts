import { createClient } from 'sider-client';
import { namedNumbers, type Reply } from '../../protocol/wire/replies.js';
import { Child } from '../child.js';
import type { Load } from '../load.js';
import { figure, printTable, ROUNDS, SCALE, verdict } from '../report.js';
import { Server } from '../servers.js';
import { median } from '../statistics.js';
import type { ClusterRequest } from './driver.js';
import { startRedisCluster } from './redis-cluster.js';

const NODE_COUNTS = SCALE < 1 ? [2] : [1, 2, 4];
const PEERS = ['node-redis', 'ioredis'];
const [WARM_UP_MS, ROUND_MS] = [3000, 500];

/** What one run costs for each operation. */
interface Cost {
  readonly calls: number;
  /** Of the nodes and Redis together, over the same with the fewest nodes. */
  readonly cpuRatio: number;
  /** Of the rate, over the faster peer's. */
  readonly ratio: number;
}

/** The verdicts on takes over 10,000 keys. */
type SpreadTargets = (cost: Cost) => string[];

interface ClusterDriver {
  readonly label: string;
  readonly child: Child;
  readonly nodes: readonly Server[];
}

export async function redisCallsOf(nodes: readonly Server[]): Promise<number> {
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
  spreadTargets: SpreadTargets,
): Promise<string[][]> {
  const runs = drivers.map((): number[][] => []);
  // Each of four nodes gets a quarter of the calls, and so takes longer to compile its code.
  for (const { child } of drivers) await child.request({ ...request, durationMs: WARM_UP_MS * SCALE });
  for (let round = 0; round < ROUNDS; round++)
    for (const [at, driver] of drivers.entries()) runs[at]!.push(await measure(driver, request, redises));
  const medians = runs.map((each) => each[0]!.map((_, column) => median(each.map((run) => run[column]!))));
  const fastestPeer = Math.max(...medians.slice(NODE_COUNTS.length).map(([rate]) => rate!));
  return drivers.map(({ label, nodes }, at) => {
    const [rate, calls, nodeUs, redisUs] = medians[at] as [number, number, number, number];
    const start = [
      at === 0 ? `${request.work}, ${request.keys === 1 ? 'one key' : '10,000 keys'}` : '',
      label,
      figure(rate),
    ];
    if (nodes.length === 0) return [...start, '1', '', figure(redisUs, 1)];
    const [ratio, cpuRatio] = [rate / fastestPeer, (nodeUs + redisUs) / (medians[0]![2]! + medians[0]![3]!)];
    const targets =
      request.keys === 1
        ? [`ratio ${verdict(ratio, 'at least', 3)}`]
        : spreadTargets({ calls, cpuRatio, ratio });
    return [
      ...start,
      figure(calls, 3),
      figure(nodeUs, 1),
      figure(redisUs, 1),
      figure(cpuRatio, 2),
      figure(ratio, 2),
      request.work === 'take' ? targets.join('; ') : '',
    ];
  });
}

async function compare(
  title: string,
  redises: readonly Server[],
  spreadTargets: SpreadTargets,
): Promise<void> {
  const { port } = redises[0]!;
  const nodes: Server[] = [];
  while (nodes.length < Math.max(...NODE_COUNTS))
    nodes.push(await Server.start('sider', undefined, ['--engine', `redis://127.0.0.1:${port}`]));
  const start = (name: string): Promise<Child> =>
    Child.start(new URL('driver.ts', import.meta.url), name, port);
  const drivers: ClusterDriver[] = [];
  for (const count of NODE_COUNTS) {
    const used = nodes.slice(0, count);
    drivers.push({
      label: `${count} node${count > 1 ? 's' : ''}`,
      nodes: used,
      child: await start(used.map((node) => node.port).join()),
    });
  }
  for (const label of PEERS) drivers.push({ label, nodes: [], child: await start(label) });
  const rows: string[][] = [];
  for (const keys of [1, 10_000])
    for (const work of ['take', 'RATE'] as const)
      rows.push(
        ...(await rowsFor(drivers, { work, keys, durationMs: ROUND_MS * SCALE }, redises, spreadTargets)),
      );
  for (const each of [...drivers.map(({ child }) => child), ...nodes, ...redises]) await each.stop();
  printTable(
    `${title}, 256 in flight; the ratio is to the faster peer`,
    [
      'work',
      'through',
      'ops/s',
      'Redis calls/op',
      'node CPU µs/op',
      'Redis CPU µs/op',
      'CPU over 1 node',
      'ratio',
      'target',
    ],
    rows,
  );
}

export async function cluster(): Promise<void> {
  await compare('On a Redis Cluster', await startRedisCluster(15_000), ({ calls, cpuRatio }) => [
    `calls ${verdict(calls, 'at most', 1.05)}`,
    `CPU ${verdict(cpuRatio, 'at most', 1.3)}`,
  ]);
}

export async function oneRedis(): Promise<void> {
  await compare('On one Redis', [await Server.start('redis')], ({ calls, cpuRatio, ratio }) => [
    `calls ${verdict(calls, 'at most', 0.1)}`,
    `CPU ${verdict(cpuRatio, 'at most', 1.3)}`,
    `ratio ${verdict(ratio, 'at least', 1)}`,
  ]);
}
