import { runRounds } from '../child.js';
import { figure, printTable, SCALE, verdict } from '../report.js';
import { Server } from '../servers.js';
import { median } from '../statistics.js';
import { type Adapters, ADAPTERS, ADAPTERS_WITH_RETRY_AND_CAP } from './adapters.js';

const ROUND_MS = 400 * SCALE;

async function compare(title: string, adapters: Adapters): Promise<void> {
  const server = await Server.start('sider');
  const contenders = Object.keys(adapters).map((name) => ({ name, port: server.port }));
  const runs = await runRounds<number>(new URL('call-driver.ts', import.meta.url), contenders, ROUND_MS);
  await server.stop();
  const [ours, ...peers] = runs.map(median);
  const ratio = ours! / Math.min(...peers);
  const targetCells = [figure(ratio, 2), verdict(ratio, 'at most', 1)];
  printTable(
    `${title}; the ratio is to the fastest peer`,
    ['breaker', 'ns a call', 'ratio', 'target'],
    contenders.map(({ name }, at) => [name, figure(median(runs[at]!)), ...(at === 0 ? targetCells : [])]),
  );
}

export async function callCost(): Promise<void> {
  await compare('A call through a closed breaker', ADAPTERS);
  await compare('The same with retries and a cap', ADAPTERS_WITH_RETRY_AND_CAP);
}
