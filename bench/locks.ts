import { runRounds } from './child.js';
import type { LockFigures } from './lock-driver.js';
import { figure, printTable, SCALE, verdict } from './report.js';
import { Server } from './servers.js';
import { median } from './statistics.js';

/** 10 ms is redis-semaphore's default pause between two tries. */
const NAMES = ['sider', 'redis-semaphore, 10 ms', 'redis-semaphore, 1 ms'];
const TARGET = 5;

export async function locks(): Promise<void> {
  const [sider, redis] = [await Server.start('sider'), await Server.start('redis')];
  const contenders = NAMES.map((name) => ({ name, port: (name === 'sider' ? sider : redis).port }));
  const runs = await runRounds<LockFigures>(
    new URL('lock-driver.ts', import.meta.url),
    contenders,
    1000 * SCALE,
  );
  for (const server of [sider, redis]) await server.stop();
  const medianOf = (at: number, name: keyof LockFigures): number => median(runs[at]!.map((run) => run[name]));
  const ratio =
    medianOf(0, 'grantsPerSecond') / Math.max(medianOf(1, 'grantsPerSecond'), medianOf(2, 'grantsPerSecond'));
  printTable(
    '8 clients on one lock; the ratio is of grants, to the faster peer',
    ['lock', 'grants/s', 'to another client', 'longest wait ms', 'least share', 'ratio', 'target'],
    NAMES.map((name, at) => [
      name,
      figure(medianOf(at, 'grantsPerSecond')),
      figure(medianOf(at, 'handoversPerSecond')),
      figure(medianOf(at, 'longestWaitMs'), 1),
      figure(medianOf(at, 'leastShare'), 2),
      ...(at === 0 ? [figure(ratio, 2), verdict(ratio, 'at least', TARGET)] : []),
    ]),
  );
}
