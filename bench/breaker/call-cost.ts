import { Child } from '../child.js';
import { figure, printTable, ROUNDS, SCALE, verdict } from '../report.js';
import { Server } from '../servers.js';
import { median } from '../statistics.js';
import { GUARDS } from './guards.js';

const ROUND_MS = 400 * SCALE;

export async function callCost(): Promise<void> {
  const server = await Server.start('sider');
  const contenders: { name: string; child: Child; runs: number[] }[] = [];
  for (const name of Object.keys(GUARDS)) {
    const child = await Child.start(new URL('call-driver.ts', import.meta.url), name, server.port);
    await child.ask(ROUND_MS);
    contenders.push({ name, child, runs: [] });
  }
  for (let round = 0; round < ROUNDS; round++) {
    for (const { child, runs } of contenders) runs.push(await child.ask<number>(ROUND_MS));
  }
  for (const { child } of contenders) await child.stop();
  await server.stop();
  const [ours, ...peers] = contenders.map(({ runs }) => median(runs));
  const ratio = ours! / Math.min(...peers);
  const judged = [figure(ratio, 2), verdict(ratio, 'at most', 1)];
  printTable(
    'A call through a closed breaker; the ratio is to the fastest peer',
    ['breaker', 'ns a call', 'ratio', 'target'],
    contenders.map(({ name, runs }, at) => [name, figure(median(runs)), ...(at === 0 ? judged : [])]),
  );
}
