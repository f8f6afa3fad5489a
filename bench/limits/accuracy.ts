import { LimitState } from '../../protocol/rules/limit/limit-state.js';
import { type Algorithm, ALGORITHMS, checkQuota } from '../../protocol/rules/limit/quota.js';
import { Child } from '../child.js';
import { figure, percent, printTable, SCALE, verdict } from '../report.js';
import { Server } from '../servers.js';
import type { AccuracyLog, AccuracyRun } from './accuracy-driver.js';
import { mostInAnyPeriod } from './periods.js';

const [LIMIT, PER_MS] = [10_000, 1000];
const [PROCESSES, CLIENTS_PER_PROCESS] = [2, 4];
const LOADS = [0.5, 1.1, 10];
/** It ends just before a period does, so that the last fixed window is not cut off as it opens. */
const DURATION_MS = 19_950 * SCALE;

/** The most calls in any period, as docs/limits.md gives it. */
const BOUNDS: Record<Algorithm, number> = { gcra: 2 * LIMIT - 1, sliding: LIMIT, fixed: 2 * LIMIT - 1 };

/** Runs the same calls, at the same times, through the rule that plain takes use. */
function admittedExactly(algorithm: Algorithm, callsMs: readonly number[]): number {
  const [state, quotas] = [new LimitState(), [checkQuota(LIMIT, PER_MS, undefined, algorithm)]];
  return Float64Array.from(callsMs)
    .sort()
    .filter((atMs) => state.take(quotas, 1, Math.floor(atMs)).allowed).length;
}

export async function accuracy(): Promise<void> {
  const server = await Server.start('sider');
  const children: Child[] = [];
  while (children.length < PROCESSES)
    children.push(await Child.start(new URL('accuracy-driver.ts', import.meta.url), 'sider', server.port));
  const rows: string[][] = [];
  for (const algorithm of ALGORITHMS) {
    for (const load of LOADS) {
      const run: AccuracyRun = {
        algorithm,
        limit: LIMIT,
        key: `${algorithm} ${load}`,
        clients: CLIENTS_PER_PROCESS,
        rate: (load * LIMIT) / PROCESSES,
        startMs: Date.now() + 500 * SCALE,
        durationMs: DURATION_MS,
      };
      const logs = await Promise.all(children.map((child) => child.request<AccuracyLog>(run)));
      const [callsMs, admitted] = [logs.flatMap((log) => log.callsMs), logs.flatMap((log) => log.admitted)];
      const share = admitted.length / admittedExactly(algorithm, callsMs);
      // The clocks tick in whole milliseconds, so a period can be 1 ms shorter than it says.
      const most = mostInAnyPeriod(admitted, PER_MS - 1);
      if (most > BOUNDS[algorithm]) throw new Error(`${algorithm} admitted ${most} in one period`);
      const roundTrips = logs.reduce((sum, log) => sum + log.roundTrips, 0) / callsMs.length;
      rows.push([
        algorithm,
        `${load}`,
        percent(share),
        `${figure(most)} of ${figure(BOUNDS[algorithm])}`,
        percent(roundTrips),
        verdict(share, 'at least', 0.99),
      ]);
    }
  }
  for (const child of children) await child.stop();
  await server.stop();
  printTable(
    `Leases beside an exact limiter: ${PROCESSES * CLIENTS_PER_PROCESS} clients on one key of ${figure(LIMIT)} a second`,
    ['algorithm', 'load', 'admitted', 'most in a second, of the bound', 'round trips', 'target'],
    rows,
  );
}
