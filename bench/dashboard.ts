import { setTimeout as sleep } from 'node:timers/promises';
import { createClient } from 'sider-client';
import { runRounds } from './child.js';
import type { Load } from './load.js';
import { figure, printTable, ROUNDS, SCALE, verdict } from './report.js';
import { Server } from './servers.js';
import { median } from './statistics.js';

const ROUND_MS = 1000 * SCALE;
const BREAKERS = 20;
const TARGET = 0.95;

/** Makes the requests of an open dashboard page, and scrapes the metrics as often, until the signal aborts. */
async function pollDashboard({ httpPort }: Server, signal: AbortSignal): Promise<void> {
  const entries = `api/entries?scope=${Buffer.from('bench').toString('base64url')}`;
  for (let poll = 0; !signal.aborted; poll++, await sleep(ROUND_MS)) {
    for (const path of ['api/overview', 'metrics', ...(poll % 3 === 0 ? ['api/scopes', entries] : [])]) {
      const response = await fetch(`http://127.0.0.1:${httpPort}/${path}`);
      if (!response.ok) throw new Error(`${path} gave ${response.status}`);
      await response.arrayBuffer();
    }
  }
}

/**
 * Measures how much throughput an open dashboard costs. Two processes of the same program can differ in speed by
 * more than that, so each round compares a pair of servers, and the pair is restarted several times.
 */
export async function dashboard(): Promise<void> {
  const pairs: [polled: number, baseline: number][] = [];
  for (let starts = 0; starts < Math.min(ROUNDS, 3); starts++) {
    const servers = [await Server.start('sider'), await Server.start('sider', undefined, ['--no-http'])];
    await using sider = createClient(`127.0.0.1:${servers[0]!.port}`);
    for (let breaker = 0; breaker < BREAKERS; breaker++)
      await sider.send('breaker close', 'services', `${breaker}`);
    const stopPolling = new AbortController();
    const polling = pollDashboard(servers[0]!, stopPolling.signal);
    const request = { step: 'run', workload: 'take', inFlight: 256, durationMs: ROUND_MS };
    const [polled, baseline] = await runRounds<Load>(
      new URL('driver.ts', import.meta.url),
      servers.map(({ port }) => ({ name: 'sider', port })),
      request,
    );
    pairs.push(
      ...polled!.map(({ perSecond }, round): [number, number] => [perSecond, baseline![round]!.perSecond]),
    );
    stopPolling.abort();
    await polling;
    for (const server of servers) await server.stop();
  }
  const ratio = median(pairs.map(([polled, baseline]) => polled / baseline));
  const rates = [0, 1].map((column) => figure(median(pairs.map((pair) => pair[column]!))));
  printTable(
    'take, 256 in flight, with the dashboard open and the metrics scraped each second',
    ['ops/s', 'ops/s with --no-http', 'ratio', 'target'],
    [[...rates, figure(ratio, 3), verdict(ratio, 'at least', TARGET)]],
  );
}
