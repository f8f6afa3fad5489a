// Some of a fleet's clients, on one key. Calls arrive at random, whether or not earlier ones have been answered.
import { setTimeout as sleep } from 'node:timers/promises';
import { type Algorithm, createClient, type Limiter } from 'sider-client';
import { serveParent } from '../child.js';

export interface AccuracyRun {
  readonly algorithm: Algorithm;
  readonly limit: number;
  readonly key: string;
  readonly clients: number;
  /** This process's calls a second. */
  readonly rate: number;
  readonly startMs: number;
  readonly durationMs: number;
}

export interface AccuracyLog {
  /** When each call was made. */
  readonly callsMs: number[];
  /** For each admitted call, when it was made and when it was answered. */
  readonly admitted: [number, number][];
  readonly roundTrips: number;
}

const now = (): number => performance.timeOrigin + performance.now();

async function run({
  algorithm,
  limit,
  key,
  clients: count,
  rate,
  startMs,
  durationMs,
}: AccuracyRun): Promise<AccuracyLog> {
  const clients = Array.from({ length: count }, () => createClient(`sider://127.0.0.1:${process.argv[3]}`));
  const limiters = clients.map((client) =>
    client
      .scope('bench')
      .limiter('accuracy', { limit, per: '1s', algorithm, lease: true, onUnavailable: 'deny' }),
  );
  const [callsMs, admitted]: [number[], [number, number][]] = [[], []];
  const take = async (limiter: Limiter): Promise<void> => {
    const calledMs = now();
    callsMs.push(calledMs);
    if ((await limiter.take(key)).allowed) admitted.push([calledMs, now()]);
  };
  for (let nextMs = startMs; nextMs < startMs + durationMs; await sleep(1)) {
    for (
      ;
      nextMs < Math.min(now(), startMs + durationMs);
      nextMs -= (Math.log(1 - Math.random()) * 1000) / rate
    )
      void take(limiters[Math.floor(Math.random() * count)]!);
  }
  await Promise.all(clients.map((client) => client.close()));
  return { callsMs, admitted, roundTrips: clients.reduce((sum, { stats }) => sum + stats.calls, 0) };
}

serveParent(run);
