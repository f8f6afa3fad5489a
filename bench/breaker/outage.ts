import { setTimeout as sleep } from 'node:timers/promises';
import { figure, printTable, SCALE, verdict } from '../report.js';
import { Server } from '../servers.js';
import { median } from '../statistics.js';
import { type Guard, type GuardName, GUARDS, MINIMUM_CALLS } from './guards.js';

const CLIENTS = 50;
const TURN_MS = SCALE < 1 ? 0 : 2;
const ROUNDS = SCALE < 1 ? 1 : 21;
const TARGET_CALLS = 30;
const TARGET_MS = 10;

interface Outage {
  /** The calls that reached the dead service. */
  readonly reached: number;
  /** The time from the first failure that justified opening until the last client's breaker was open. */
  readonly spreadMs: number;
}

let outages = 0;

/**
 * Takes the service down, and calls it from each client in rotation until every breaker is open. The last
 * `healthy` clients first make one successful call, so they are batching their reports when the service dies.
 */
async function play(name: GuardName, port: number, healthy: number): Promise<Outage> {
  let isUp = true;
  const failuresMs: number[] = [];
  const service = (): Promise<void> => {
    if (isUp) return Promise.resolve();
    failuresMs.push(performance.now());
    return Promise.reject(new Error('the service is down'));
  };
  const key = `outage ${outages++}`;
  const guards: Guard[] = [];
  const opensMs: number[] = [];
  while (guards.length < CLIENTS) guards.push(await GUARDS[name](service, port, key));
  for (const guard of guards) guard.onOpen(() => opensMs.push(performance.now()));
  for (const guard of guards.slice(CLIENTS - healthy)) await guard.call();
  await sleep(20);
  isUp = false;
  for (let turn = 0; opensMs.length < CLIENTS; turn++) {
    if (turn > 100 * CLIENTS) throw new Error(`${name} never opened`);
    await guards[turn % CLIENTS]!.call().catch(() => {});
    await sleep(TURN_MS);
  }
  await Promise.all(guards.map((guard) => guard.close()));
  return {
    reached: failuresMs.length,
    spreadMs: opensMs.at(-1)! - failuresMs[Math.max(MINIMUM_CALLS, healthy) - 1]!,
  };
}

async function row(label: string, name: GuardName, port: number, healthy = 0): Promise<string[]> {
  const runs: Outage[] = [];
  while (runs.length < (name === 'sider' ? ROUNDS : 1)) runs.push(await play(name, port, healthy));
  const most = Math.max(...runs.map(({ reached }) => reached));
  const spreadMs = median(runs.map((run) => run.spreadMs));
  const judged = (text: string): string => (name === 'sider' ? text : '');
  return [
    label,
    figure(median(runs.map(({ reached }) => reached))),
    figure(most),
    judged(verdict(most, 'at most', TARGET_CALLS)),
    figure(spreadMs, 1),
    judged(verdict(spreadMs, 'under', TARGET_MS)),
  ];
}

export async function outage(): Promise<void> {
  const server = await Server.start('sider');
  await row('warming up', 'sider', server.port, MINIMUM_CALLS);
  const rows = [
    await row('sider', 'sider', server.port),
    await row(`sider, roll call of ${MINIMUM_CALLS}`, 'sider', server.port, MINIMUM_CALLS),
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
