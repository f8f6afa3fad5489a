import { setTimeout as sleep } from 'node:timers/promises';
import { figure, printTable, SCALE, verdict } from '../report.js';
import { Server } from '../servers.js';
import { median } from '../statistics.js';
import { type AdapterName, ADAPTERS, type BreakerAdapter, MINIMUM_CALLS } from './adapters.js';

const CLIENTS = 50;
const CALL_INTERVAL_MS = SCALE < 1 ? 0 : 2;
const ROUNDS = SCALE < 1 ? 1 : 21;
const TARGET_CALLS = 30;
const TARGET_MS = 10;

interface OutageResult {
  /** The calls that reached the dead service. */
  readonly reached: number;
  /** The time from the first failure that justified opening until the last client's breaker was open. */
  readonly allOpenMs: number;
}

let outages = 0;

/**
 * Takes the service down, and calls it from each client in rotation until every breaker is open. The last
 * `healthy` clients first make one successful call, so they are batching their reports when the service dies.
 */
async function simulateOutage(name: AdapterName, port: number, healthy: number): Promise<OutageResult> {
  let isUp = true;
  const failuresMs: number[] = [];
  const service = (): Promise<void> => {
    if (isUp) return Promise.resolve();
    failuresMs.push(performance.now());
    return Promise.reject(new Error('the service is down'));
  };
  const key = `outage ${outages++}`;
  const adapters: BreakerAdapter[] = [];
  const opensMs: number[] = [];
  while (adapters.length < CLIENTS) adapters.push(await ADAPTERS[name](service, port, key));
  for (const adapter of adapters) adapter.onOpen(() => opensMs.push(performance.now()));
  for (const adapter of adapters.slice(CLIENTS - healthy)) await adapter.call();
  await sleep(20);
  isUp = false;
  for (let calls = 0; opensMs.length < CLIENTS; calls++) {
    if (calls > 100 * CLIENTS) throw new Error(`${name} never opened`);
    await adapters[calls % CLIENTS]!.call().catch(() => {});
    await sleep(CALL_INTERVAL_MS);
  }
  await Promise.all(adapters.map((adapter) => adapter.close()));
  return {
    reached: failuresMs.length,
    allOpenMs: opensMs.at(-1)! - failuresMs[Math.max(MINIMUM_CALLS, healthy) - 1]!,
  };
}

async function row(label: string, name: AdapterName, port: number, healthy = 0): Promise<string[]> {
  const runs: OutageResult[] = [];
  while (runs.length < (name === 'sider' ? ROUNDS : 1)) runs.push(await simulateOutage(name, port, healthy));
  const most = Math.max(...runs.map(({ reached }) => reached));
  const allOpenMs = median(runs.map((run) => run.allOpenMs));
  const siderOnly = (text: string): string => (name === 'sider' ? text : '');
  return [
    label,
    figure(median(runs.map(({ reached }) => reached))),
    figure(most),
    siderOnly(verdict(most, 'at most', TARGET_CALLS)),
    figure(allOpenMs, 1),
    siderOnly(verdict(allOpenMs, 'under', TARGET_MS)),
  ];
}

export async function outage(): Promise<void> {
  const server = await Server.start('sider');
  await row('warming up', 'sider', server.port, MINIMUM_CALLS);
  const rows = [
    await row('sider', 'sider', server.port),
    await row(`sider, report request to ${MINIMUM_CALLS}`, 'sider', server.port, MINIMUM_CALLS),
    await row('cockatiel', 'cockatiel, by rate', server.port),
    await row('opossum', 'opossum', server.port),
  ];
  await server.stop();
  printTable(
    `${CLIENTS} clients taking turns on a dead service, with a minimum of ${MINIMUM_CALLS} calls`,
    ['breaker', 'calls, median', 'calls, most', 'target', 'ms until all are open', 'target'],
    rows,
  );
}
