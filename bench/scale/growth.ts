import { setTimeout as sleep } from 'node:timers/promises';
import { redisCli } from '../../scripts/redis-cluster.js';
import { redisBenchmark } from '../redis-benchmark.js';
import { figure, printTable, ROUNDS, SCALE, verdict } from '../report.js';
import { Server, type ServerKind } from '../servers.js';
import { median } from '../statistics.js';
import { VALUE } from '../workloads.js';
import { PingWaits } from './ping-waits.js';
import { keyAt, sendPipelined } from './pipeline.js';

const MILLION = Math.ceil(1_000_000 * SCALE);
const WAIT_TARGET_MS = 50;

async function entriesIn({ respPort }: Server): Promise<number> {
  const info = await redisCli(respPort, 'info');
  const numbers = (pattern: RegExp): number[] =>
    [...info.matchAll(pattern)].map(([, digits]) => Number(digits));
  return (
    numbers(/sider_entries:(\d+)/g)[0] ??
    numbers(/(?:lazyfree_pending_objects:|db\d+:keys=)(\d+)/g).reduce((sum, each) => sum + each)
  );
}

/** Stores the keys whose indexes run from `from` million up to `to` million. */
function fill({ respPort }: Server, from: number, to: number): Promise<number> {
  return sendPipelined(
    respPort,
    (index) => index < (to - from) * MILLION && `set ${keyAt(from * MILLION + index)} ${VALUE}`,
  );
}

/**
 * Returns the SET rate with 10M keys divided by the rate with 1M. The two servers alternate, so that changes in
 * the machine's speed affect both.
 */
async function rateRatio(small: Server, large: Server): Promise<number> {
  const rate = ({ respPort }: Server, millions: number): Promise<number> =>
    redisBenchmark(respPort, MILLION / 2, 16, millions * MILLION, ['set', 'key:__rand_int__', VALUE]);
  const ratios: number[] = [];
  while (ratios.length < Math.min(ROUNDS, 5)) ratios.push((await rate(large, 10)) / (await rate(small, 1)));
  return median(ratios);
}

async function measure(kind: ServerKind): Promise<Record<string, number>> {
  const [small, server] = [await Server.start(kind), await Server.start(kind)];
  const pinger = await PingWaits.start(server);
  const longestMs = async (work: () => Promise<unknown>): Promise<number> =>
    (await pinger.during(work)).waitMs;
  const untilEntriesAtMost = async (entries: number): Promise<void> => {
    while ((await entriesIn(server)) > entries) await sleep(100);
  };
  const emptyBytes = server.residentBytes();
  await fill(small, 0, 1);
  const startMs = performance.now();
  const growing = await longestMs(() => fill(server, 0, 10));
  const fillMs = performance.now() - startMs;
  const [perKeySmall, perKey] = [
    (small.residentBytes() - emptyBytes) / MILLION,
    (server.residentBytes() - emptyBytes) / (10 * MILLION),
  ];
  const rate = await rateRatio(small, server);
  await small.stop();

  const deadlineMs = Math.ceil(Date.now() + fillMs * 0.7);
  await sendPipelined(
    server.respPort,
    (index) => index < 5 * MILLION && `pexpireat ${keyAt(2 * index)} ${deadlineMs}`,
  );
  if (SCALE >= 1 && Date.now() > deadlineMs) throw new Error('the keys did not expire together');
  const expiring = await longestMs(() => untilEntriesAtMost(5 * MILLION));
  const clearing = await longestMs(() =>
    redisCli(server.respPort, 'flushdb', 'async').then(() => untilEntriesAtMost(0)),
  );
  await pinger.stop();
  await fill(server, 0, 20);
  const figures = {
    perKeySmall,
    perKey,
    rate,
    growing,
    expiring,
    clearing,
    entries: await entriesIn(server),
    bytes: server.residentBytes(),
  };
  await server.stop();
  return figures;
}

export async function growth(): Promise<void> {
  const [ours, theirs] = [await measure('sider'), await measure('redis')];
  const row = (
    label: string,
    read: (figures: Record<string, number>) => number,
    decimals: number,
    check?: (value: number) => string,
  ): string[] => [
    label,
    figure(read(ours), decimals),
    figure(read(theirs), decimals),
    check?.(read(ours)) ?? '',
  ];
  const waitRow = (label: string, name: string): string[] =>
    row(
      `longest wait ${label}, ms`,
      (figures) => figures[name]!,
      1,
      (ms) => verdict(ms, 'at most', WAIT_TARGET_MS),
    );
  printTable(
    'From 1M to 10M keys',
    ['', 'Sider', 'Redis', 'target'],
    [
      row('bytes a key at 1M', (figures) => figures.perKeySmall!, 0),
      row('bytes a key at 10M', (figures) => figures.perKey!, 0),
      row(
        'ratio of those',
        (figures) => figures.perKey! / figures.perKeySmall!,
        2,
        (ratio) => verdict(ratio, 'at most', 1.2),
      ),
      row(
        'SET rate at 10M over that at 1M',
        (figures) => figures.rate!,
        2,
        (ratio) => verdict(ratio, 'at least', 0.7),
      ),
      waitRow('while the table grows', 'growing'),
      waitRow('while 5M keys expire', 'expiring'),
      waitRow('while 5M keys are cleared', 'clearing'),
      row(
        'keys held after 20M',
        (figures) => figures.entries!,
        0,
        (entries) => verdict(entries, 'at least', 20 * MILLION),
      ),
      row('resident MiB then', (figures) => figures.bytes! / 2 ** 20, 0),
    ],
  );
}
