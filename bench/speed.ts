import { Child } from './child.js';
import { type ContenderName, CONTENDERS } from './contenders.js';
import type { DriverRequest } from './driver.js';
import type { Load } from './load.js';
import { figure, printTable, ROUNDS, SCALE, verdict } from './report.js';
import { Server, type Storage, storageOf } from './servers.js';
import { median } from './statistics.js';
import type { WorkloadName } from './workloads.js';

const TARGETS: Record<WorkloadName, number> = { COUNT: 5, RATE: 5, KEEP: 1.8, GET: 1.8, take: 5 };
const BASICS = ['COUNT', 'RATE', 'KEEP', 'GET'] as const;
const LIBRARY_TARGET = 8;
const LATENCY_TARGET = 1.15;

interface Driver {
  readonly name: ContenderName;
  readonly server: Server;
  readonly child: Child;
}

type Figures = Omit<Load, 'operations'> & { readonly cpuUs: number };

function request<Result>(driver: Driver, message: DriverRequest): Promise<Result> {
  return driver.child.request(message);
}

async function measure(
  driver: Driver,
  workload: WorkloadName,
  inFlight: number,
  durationMs: number,
): Promise<Figures> {
  await request(driver, { step: 'prepare', workload });
  const cpuBeforeUs = driver.server.cpuUs();
  const { operations, ...load } = await request<Load>(driver, {
    step: 'run',
    workload,
    inFlight,
    durationMs,
  });
  const cpuUs = (driver.server.cpuUs() - cpuBeforeUs) / operations;
  const verified = await request<boolean>(driver, { step: 'verify', workload, operations });
  if (!verified) throw new Error(`${driver.name} left the wrong state after ${workload}`);
  return { ...load, cpuUs };
}

async function measureRounds(
  drivers: Driver[],
  workload: WorkloadName,
  inFlight: number,
  durationMs: number,
): Promise<Figures[]> {
  for (const driver of drivers) await measure(driver, workload, inFlight, durationMs / 2);
  const rounds = drivers.map((): Figures[] => []);
  for (let round = 0; round < ROUNDS; round++) {
    for (const [at, driver] of drivers.entries())
      rounds[at]!.push(await measure(driver, workload, inFlight, durationMs));
  }
  return rounds.map((runs) => {
    const medianOf = (name: keyof Figures): number => median(runs.map((run) => run[name]));
    return {
      perSecond: medianOf('perSecond'),
      medianUs: medianOf('medianUs'),
      p99Us: medianOf('p99Us'),
      cpuUs: medianOf('cpuUs'),
    };
  });
}

interface Comparison {
  readonly title: string;
  /** Sider comes first. */
  readonly names: readonly ContenderName[];
  readonly workloads: readonly WorkloadName[];
  readonly inFlight: number;
  readonly roundMs: number;
  /** Without it, the servers run with no persistence. */
  readonly fsync?: Storage['fsync'];
  /** Returns two table cells: the ratio to the best peer, and whether it meets the target. */
  compare(workload: WorkloadName, ours: Figures, peers: Figures[]): [string, string];
}

async function runComparison(comparison: Comparison): Promise<void> {
  const storage = (): Storage | undefined => comparison.fsync && storageOf(comparison.fsync);
  const servers = {
    sider: await Server.start('sider', storage()),
    redis: await Server.start('redis', storage()),
  };
  const drivers: Driver[] = [];
  for (const name of comparison.names) {
    const server = servers[CONTENDERS[name].server];
    drivers.push({
      name,
      server,
      child: await Child.start(new URL('driver.ts', import.meta.url), name, server.port),
    });
  }
  const rows: string[][] = [];
  for (const workload of comparison.workloads) {
    const results = await measureRounds(drivers, workload, comparison.inFlight, comparison.roundMs * SCALE);
    for (const [at, { perSecond, medianUs, p99Us, cpuUs }] of results.entries()) {
      const figures = [figure(perSecond), figure(medianUs, 1), figure(p99Us, 1), figure(cpuUs, 2)];
      const targetCells = at === 0 ? comparison.compare(workload, results[0]!, results.slice(1)) : [];
      rows.push([at === 0 ? workload : '', drivers[at]!.name, ...figures, ...targetCells]);
    }
  }
  for (const { child } of drivers) await child.stop();
  for (const server of Object.values(servers)) await server.stop();
  const head = ['work', 'client', 'ops/s', 'median µs', 'p99 µs', 'server CPU µs/op', 'ratio', 'target'];
  printTable(comparison.title, head, rows);
}

function compareRates(ours: Figures, peers: Figures[], target: number): [string, string] {
  const ratio = ours.perSecond / Math.max(...peers.map((peer) => peer.perSecond));
  return [figure(ratio, 2), verdict(ratio, 'at least', target)];
}

export function throughput(): Promise<void> {
  return runComparison({
    title: '256 in flight over 10,000 keys; the ratio is of ops/s, to the faster peer',
    names: ['sider', 'node-redis', 'ioredis'],
    workloads: [...BASICS, 'take'],
    inFlight: 256,
    roundMs: 1000,
    compare: (workload, ours, peers) => compareRates(ours, peers, TARGETS[workload]),
  });
}

export async function persistence(): Promise<void> {
  for (const [fsync, workloads, target] of [
    ['everysec', ['COUNT', 'RATE', 'take'], 4],
    ['always', ['KEEP'], 1],
  ] as const) {
    await runComparison({
      title: `With fsync ${fsync}, 256 in flight`,
      names: ['sider', 'node-redis', 'ioredis'],
      workloads,
      inFlight: 256,
      roundMs: 1000,
      fsync,
      compare: (_, ours, peers) => compareRates(ours, peers, target),
    });
  }
}

export function limiters(): Promise<void> {
  return runComparison({
    title: 'Beside rate-limiter-flexible on ioredis, 256 in flight',
    names: ['sider', 'rate-limiter-flexible', 'rate-limiter-flexible, unpipelined'],
    workloads: ['take'],
    inFlight: 256,
    roundMs: 1000,
    compare: (_, ours, peers) => compareRates(ours, peers, LIBRARY_TARGET),
  });
}

export function latency(): Promise<void> {
  return runComparison({
    title: 'One in flight; the ratio is of median latency, to the fastest peer',
    names: ['sider', 'node-redis', 'ioredis', 'ioredis, unpipelined'],
    workloads: BASICS,
    inFlight: 1,
    roundMs: 400,
    compare(_, ours, peers) {
      const ratio = ours.medianUs / Math.min(...peers.map((peer) => peer.medianUs));
      return [figure(ratio, 2), verdict(ratio, 'at most', LATENCY_TARGET)];
    },
  });
}
