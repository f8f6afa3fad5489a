import { runRounds } from '../child.js';
import { drive } from '../load.js';
import { figure, printTable, SCALE, verdict } from '../report.js';
import { Server, storageOf } from '../servers.js';
import { median } from '../statistics.js';
import type { JobFigures, JobRound } from './driver.js';
import { mailOf, type QueueName, QUEUES } from './queues.js';

const ROUND: JobRound = { jobs: Math.ceil(50_000 * SCALE), idleJobs: Math.ceil(500 * SCALE) };
const BACKLOG = Math.ceil(1_000_000 * SCALE);
const HOUR_MS = 3_600_000;

const startServer = (name: QueueName): Promise<Server> =>
  Server.start(name === 'sider' ? 'sider' : 'redis', storageOf('everysec'));

async function addBacklog(
  name: QueueName,
  server: Server,
  delayMsOf?: (order: number) => number,
): Promise<void> {
  const queue = await QUEUES[name](server.port);
  await drive((order) => queue.add(mailOf(order), delayMsOf?.(order)), 256, Infinity, BACKLOG);
  const stored = (await queue.counts())[delayMsOf === undefined ? 0 : 1];
  if (stored !== BACKLOG) throw new Error(`${name} has ${stored} of ${BACKLOG} jobs`);
  await queue.close();
}

export async function jobs(): Promise<void> {
  const names: QueueName[] = ['sider', 'sider', 'bullmq'];
  const servers: Server[] = [];
  for (const name of names) servers.push(await startServer(name));
  // The delays are spread over a day, and come in no order.
  await addBacklog('sider', servers[1]!, (order) => HOUR_MS + ((order * 7_919_003) % (24 * HOUR_MS)));
  const contenders = names.map((name, at) => ({ name, port: servers[at]!.port }));
  const runs = await runRounds<JobFigures>(new URL('driver.ts', import.meta.url), contenders, ROUND);
  for (const server of servers) await server.stop();
  const [empty, delayed, peer] = runs as [JobFigures[], JobFigures[], JobFigures[]];
  const row = (
    label: string,
    name: keyof JobFigures,
    pair: JobFigures[][],
    bound: 'at least' | 'at most',
    target: number,
  ): string[] => {
    const medians = pair.map((rounds) => median(rounds.map((round) => round[name])));
    const ratio = medians[0]! / medians[1]!;
    return [label, ...medians.map((value) => figure(value)), figure(ratio, 2), verdict(ratio, bound, target)];
  };
  printTable(
    'Jobs of 100 bytes, with everysec on both servers',
    ['work', 'Sider', 'BullMQ', 'ratio', 'target'],
    [
      row('adds a second, 256 in flight', 'addsPerSecond', [empty, peer], 'at least', 5),
      row('no-op jobs a second, concurrency 64', 'jobsPerSecond', [empty, peer], 'at least', 5),
      row('from add to start when idle, median µs', 'medianStartUs', [empty, peer], 'at most', 1),
      row('from add to start when idle, p99 µs', 'p99StartUs', [empty, peer], 'at most', 1),
    ],
  );
  printTable(
    `Sider with ${figure(BACKLOG)} delayed jobs in the queue`,
    ['work', 'with them', 'with none', 'ratio', 'target'],
    [
      row('adds a second', 'addsPerSecond', [delayed, empty], 'at least', 0.8),
      row('no-op jobs a second', 'jobsPerSecond', [delayed, empty], 'at least', 0.8),
    ],
  );
}

/** Measures a fresh server, so that its warm-up and its uncollected garbage count too. */
async function bytesPerJob(name: QueueName): Promise<number> {
  const server = await startServer(name);
  const before = server.residentBytes();
  await addBacklog(name, server);
  const growth = server.residentBytes() - before;
  await server.stop();
  return growth / BACKLOG;
}

export async function jobMemory(): Promise<void> {
  const [ours, theirs] = [await bytesPerJob('sider'), await bytesPerJob('bullmq')];
  printTable(
    `Growth of resident memory for ${figure(BACKLOG)} waiting jobs of 100 bytes`,
    ['Sider, bytes a job', 'BullMQ on Redis, bytes a job', 'ratio', 'target'],
    [[figure(ours), figure(theirs), figure(ours / theirs, 2), verdict(ours / theirs, 'at most', 0.5)]],
  );
}
