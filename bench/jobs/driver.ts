import { setTimeout } from 'node:timers/promises';
import { serveParent } from '../child.js';
import { drive } from '../load.js';
import { SCALE } from '../report.js';
import { percentile } from '../statistics.js';
import { mailOf, type QueueName, QUEUES } from './queues.js';

export interface JobRound {
  readonly jobs: number;
  /** How many jobs are added one at a time, to an idle worker. */
  readonly idleJobs: number;
}

export interface JobFigures {
  readonly addsPerSecond: number;
  readonly jobsPerSecond: number;
  readonly medianStartUs: number;
  readonly p99StartUs: number;
}

const IN_FLIGHT = 256;
const CONCURRENCY = 64;
/** Long enough for the worker to have finished the last job, and to be waiting for the next. */
const IDLE_MS = 3;
/** Lets the server of the round before finish flushing or rewriting its file. */
const SETTLE_MS = 1500 * SCALE;

const [name, port] = process.argv.slice(2);
const queue = await QUEUES[name as QueueName](Number(port));

/** The time runs from the first job's start to the last one's, so it leaves out the worker's connecting. */
async function workOff(jobs: number): Promise<number> {
  let [started, startMs] = [0, 0];
  let stop = (): Promise<void> => Promise.resolve();
  const endMs = await new Promise<number>((resolve) => {
    stop = queue.work(() => {
      if (++started === 1) startMs = performance.now();
      if (started === jobs) resolve(performance.now());
    }, CONCURRENCY);
  });
  await stop();
  return (1000 * jobs) / (endMs - startMs);
}

async function startDelaysUs(jobs: number): Promise<number[]> {
  let onStart = (): void => {};
  const stop = queue.work(() => onStart(), CONCURRENCY);
  const delaysUs: number[] = [];
  for (let order = 0; order <= jobs; order++) {
    await setTimeout(IDLE_MS);
    const started = new Promise<number>((resolve) => (onStart = () => resolve(performance.now())));
    const addedMs = performance.now();
    await queue.add(mailOf(order));
    delaysUs.push(1000 * ((await started) - addedMs));
  }
  await stop();
  return delaysUs.slice(1);
}

serveParent(async ({ jobs, idleJobs }: JobRound): Promise<JobFigures> => {
  const mails = Array.from({ length: jobs }, (_, order) => mailOf(order));
  await setTimeout(SETTLE_MS);
  const { perSecond: addsPerSecond } = await drive(
    (order) => queue.add(mails[order]!),
    IN_FLIGHT,
    Infinity,
    jobs,
  );
  const jobsPerSecond = await workOff(jobs);
  const delaysUs = await startDelaysUs(idleJobs);
  const [left] = await queue.counts();
  if (left > 0) throw new Error(`${name} has left ${left} jobs unfinished`);
  return {
    addsPerSecond,
    jobsPerSecond,
    medianStartUs: percentile(delaysUs, 0.5),
    p99StartUs: percentile(delaysUs, 0.99),
  };
});
