// Four processes call an HTTP service that fails now and then, goes down, and recovers.
import { fork } from 'node:child_process';
import { EventEmitter, once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import type { BreakerState } from 'sider-client';
import { startServer } from 'sider-server';
import { runBackgroundTraffic } from './background-traffic.js';

const NAMES = ['north', 'east', 'south', 'west'];
/** The breaker's window, and also how long it stays open. The demo's other durations derive from it. */
const WINDOW_MS = Number(process.argv[2] ?? 2000);
/** Whether the demo keeps running, with longer outages, so that you can watch the dashboard. */
const KEEPS_RUNNING = process.stdout.isTTY || Boolean(process.env.STAY);
/** State changes this close together share one row of output, unless they come from the same process. */
const ROW_MS = 25;
const STATE_STYLES: Record<BreakerState, [text: string, colour: number]> = {
  closed: ['closed', 32],
  open: ['OPEN', 31],
  'half-open': ['half-open', 33],
};

const counts = { requests: 0, whileDown: 0, refused: 0 };
let isDown = false;
const service = createServer((_, response) => {
  if (isDown) counts.whileDown++;
  response.writeHead(isDown || ++counts.requests % 10 === 0 ? 503 : 200).end();
});
await once(service.listen(0, '127.0.0.1'), 'listening');
const serviceUrl = `http://127.0.0.1:${(service.address() as AddressInfo).port}/`;
const sider = await startServer().catch(() => startServer({ port: 0 }));
const shutdown = new AbortController();
const backgroundTraffic = runBackgroundTraffic(sider.url, shutdown.signal);

const states: (BreakerState | undefined)[] = NAMES.map(() => undefined);
const rows = new EventEmitter();
const changed = new Set<number>();
let startMs: number | undefined;
let nextRow: NodeJS.Timeout | undefined;

function log(text: string): void {
  startMs ??= performance.now();
  const seconds = (performance.now() - startMs) / 1000;
  console.log(`${seconds.toFixed(2).padStart(6)}s  ${text}`);
}

function showStates(): void {
  clearTimeout(nextRow);
  nextRow = undefined;
  changed.clear();
  if (states.includes(undefined)) return;
  const cells = states.map((state) => {
    const [text, colour] = STATE_STYLES[state!];
    return process.stdout.hasColors?.() ? `\x1b[${colour}m${text.padEnd(11)}\x1b[0m` : text.padEnd(11);
  });
  log(cells.join(''));
  rows.emit('row');
}

async function untilAll(state: BreakerState): Promise<void> {
  do await once(rows, 'row');
  while (states.some((each) => each !== state));
}

console.log(`The service fails one call in ten. The dashboard is at ${sider.httpUrl}\n`);
console.log(`${' '.repeat(9)}${NAMES.map((name) => name.padEnd(11)).join('')}`);
const workers = NAMES.map((name, index) =>
  fork(new URL('worker.ts', import.meta.url), [sider.url, serviceUrl, `${WINDOW_MS}`, name]).on(
    'message',
    (message) => {
      if (message === 'refused') return void counts.refused++;
      if (changed.has(index)) showStates();
      changed.add(index);
      states[index] = message as BreakerState;
      nextRow ??= setTimeout(showStates, ROW_MS);
    },
  ),
);

async function simulateOutage(upMs: number, downMs: number): Promise<void> {
  await sleep(upMs);
  isDown = true;
  log('-- the service goes down');
  await untilAll('open');
  await sleep(downMs);
  isDown = false;
  log('-- the service recovers');
  await untilAll('closed');
  console.log(
    `\n${counts.whileDown} calls reached the service while it was down; ${counts.refused} were spared.`,
  );
}

await untilAll('closed');
await simulateOutage(WINDOW_MS, WINDOW_MS * 2.5);
while (KEEPS_RUNNING) {
  console.log(`It goes on for ${sider.httpUrl} until Ctrl-C.\n`);
  await simulateOutage(WINDOW_MS * 8, WINDOW_MS * 6);
}

shutdown.abort();
await backgroundTraffic;
for (const worker of workers) worker.disconnect();
await Promise.all(workers.map((worker) => once(worker, 'exit')));
service.close();
await sider.close();
