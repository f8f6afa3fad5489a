import { Child } from '../child.js';
import { figure, printTable, verdict } from '../report.js';
import { Server } from '../servers.js';
import type { CaseName, UpkeepResult } from './client-upkeep-driver.js';

const MAX_PAUSE_MS = 20;

const CASES: Record<CaseName, string> = {
  idle: 'an idle client, for comparison',
  breakers: '20,000 breakers, through a sweep',
  leases: '4,096 busy limit keys, whose leases end together',
  locks: '20,000 held locks, extended twice',
  timeouts: '20,000 calls that time out together',
  reconnect: 'a reconnection with 20,000 each of breakers, locks and subscriptions',
};

/** The longest that a client's own upkeep holds its event loop, and whether other decisions suffer meanwhile. */
export async function clientUpkeep(): Promise<void> {
  const rows: string[][] = [];
  for (const [name, title] of Object.entries(CASES)) {
    const server = await Server.start('sider');
    const child = await Child.start(new URL('./client-upkeep-driver.ts', import.meta.url), name, server.port);
    const { longestMs, cpuMs, decisions, degraded, lostLocks } = await child.request<UpkeepResult>(name);
    await child.stop();
    await server.stop();
    rows.push([
      title,
      figure(longestMs, 1),
      figure(cpuMs, 1),
      verdict(longestMs, 'under', MAX_PAUSE_MS),
      decisions === 0 ? '' : `${figure(degraded)} of ${figure(decisions)}`,
      figure(lostLocks),
    ]);
  }
  printTable(
    "The client's upkeep",
    ['case', 'longest pause, ms', 'its CPU time', 'target', 'unrelated decisions degraded', 'locks lost'],
    rows,
  );
}
