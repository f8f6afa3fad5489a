import { runRounds } from '../child.js';
import { figure, printTable, SCALE, verdict } from '../report.js';
import { Server } from '../servers.js';
import { median } from '../statistics.js';
import { ADAPTERS } from './adapters.js';

const ROUND_MS = 400 * SCALE;

export async function callCost(): Promise<void> {
  const server = await Server.start('sider');
  const contenders = Object.keys(ADAPTERS).map((name) => ({ name, port: server.port }));
  const runs = await runRounds<number>(new URL('call-driver.ts', import.meta.url), contenders, ROUND_MS);
  await server.stop();
  const [ours, ...peers] = runs.map(median);
  const ratio = ours! / Math.min(...peers);
  const targetCells = [figure(ratio, 2), verdict(ratio, 'at most', 1)];
  printTable(
    'A call through a closed breaker; the ratio is to the fastest peer',
    ['breaker', 'ns a call', 'ratio', 'target'],
    contenders.map(({ name }, at) => [name, figure(median(runs[at]!)), ...(at === 0 ? targetCells : [])]),
  );
}
