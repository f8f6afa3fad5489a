import { type ContenderName, CONTENDERS } from './contenders.js';
import { drive } from './load.js';
import { figure, printTable, SCALE, verdict } from './report.js';
import { Server } from './servers.js';
import { median } from './statistics.js';
import { VALUE } from './workloads.js';

const KEYS = Math.ceil(1_000_000 * SCALE);
const ROUNDS = SCALE < 1 ? 1 : 3;
const HOUR_MS = 3_600_000;
const TARGET = 0.75;

/** From a fresh server, so that warming up and uncollected garbage count too. */
async function growthBytes(name: ContenderName): Promise<number> {
  const server = await Server.start(CONTENDERS[name].server);
  const store = await CONTENDERS[name].open(server.port, HOUR_MS);
  const before = server.residentBytes();
  await drive((index) => store.keep(`key:${index}`, VALUE), 256, Infinity, KEYS);
  const growth = server.residentBytes() - before;
  for (const index of [0, KEYS - 1]) {
    if ((await store.get(`key:${index}`)) !== VALUE) throw new Error(`${name} lost a key`);
  }
  await store.close();
  await server.stop();
  return growth;
}

export async function memory(): Promise<void> {
  const ours: number[] = [];
  const theirs: number[] = [];
  for (let round = 0; round < ROUNDS; round++) {
    ours.push(await growthBytes('sider'));
    theirs.push(await growthBytes('node-redis'));
  }
  const ratio = median(ours) / median(theirs);
  const cells = (growths: number[]): string[] => [
    figure(median(growths) / 2 ** 20, 1),
    figure(median(growths) / KEYS),
  ];
  printTable(
    `Growth of resident memory for ${figure(KEYS)} keeps of ${VALUE.length} bytes with a ttl`,
    ['server', 'MiB', 'bytes a key', 'ratio', 'target'],
    [
      ['Sider', ...cells(ours), figure(ratio, 2), verdict(ratio, 'at most', TARGET)],
      ['Redis', ...cells(theirs)],
    ],
  );
}
