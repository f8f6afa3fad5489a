import { setTimeout as sleep } from 'node:timers/promises';
import { figure, printTable, SCALE, verdict } from '../report.js';
import { Server } from '../servers.js';
import { keyAt, sendPipelined } from './pipeline.js';

const MINUTE_MS = 60_000 * SCALE;
const MINUTES = 10;
/** Both servers get the same rate, so that they hold the same data at any time. */
const WRITES_A_SECOND = 20_000;
const TICK_MS = 50;
/** A value has between one and two times the current size, in bytes. The size changes every fifth of a minute. */
const SIZES = [20, 3000, 200, 900, 60];

/** Returns each minute's peak resident memory in MiB. Every key is new, and expires within five seconds. */
async function churnOn(server: Server, startMs: number): Promise<number[]> {
  const peaks = new Array<number>(MINUTES).fill(0);
  for (let tick = 0, written = 0; tick * TICK_MS < MINUTES * MINUTE_MS; tick++) {
    const minutes = (tick * TICK_MS) / MINUTE_MS;
    const size = SIZES[Math.floor(minutes * SIZES.length) % SIZES.length]!;
    const commandAt = (index: number): string =>
      `set ${keyAt(index)} ${'x'.repeat(size + (index % size))} px ${1000 + (index % 4000)}`;
    const first = written;
    written += await sendPipelined(
      server.respPort,
      (index) => index < (WRITES_A_SECOND * TICK_MS) / 1000 && commandAt(first + index),
    );
    peaks[Math.floor(minutes)] = Math.max(peaks[Math.floor(minutes)]!, server.residentBytes() / 2 ** 20);
    await sleep(Math.max(startMs + (tick + 1) * TICK_MS - performance.now(), 0));
  }
  return peaks;
}

export async function churn(): Promise<void> {
  const servers = [await Server.start('sider'), await Server.start('redis')];
  const peaks = await Promise.all(servers.map((server) => churnOn(server, performance.now())));
  for (const server of servers) await server.stop();
  const rows = peaks.map((each, at) => {
    const ratio = Math.max(...each.slice(MINUTES / 2)) / Math.max(...each.slice(0, MINUTES / 2));
    return [
      at === 0 ? 'Sider' : 'Redis',
      each.map((mib) => figure(mib)).join(', '),
      figure(ratio, 2),
      at === 0 ? verdict(ratio, 'at most', 1.1) : '',
    ];
  });
  printTable(
    'Ten minutes of churn',
    ['server', 'peak MiB of each minute', 'last five over first five', 'target'],
    rows,
  );
}
