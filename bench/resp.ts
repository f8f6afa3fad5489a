import { redisCli } from '../scripts/redis-cluster.js';
import { GCRA_SCRIPT } from './gcra-script.js';
import { redisBenchmark } from './redis-benchmark.js';
import { figure, printTable, ROUNDS, SCALE, verdict } from './report.js';
import { Server } from './servers.js';
import { median } from './statistics.js';

const KEYS = 100_000;
const TESTS = SCALE < 1 ? ['set'] : ['set', 'get', 'incr', 'lpush', 'lpop', 'hset'];
/**
 * Each row holds a pipeline depth, the requests in one run, and the target ratio. With pipelining, the aim is to
 * be level with Redis.
 */
const DEPTHS = [
  [1, 40_000, 0.95],
  [16, 400_000, 0.8],
] as const;
const LIMIT_TARGET = 2;
const LONG_LIST = 1_000_000 * SCALE;

/** Alternates between the runs for several rounds, and returns each one's median. The first round warms up. */
async function medianRates(runs: readonly (() => Promise<number>)[]): Promise<number[]> {
  const rates = runs.map((): number[] => []);
  for (let round = 0; round <= Math.min(ROUNDS, 5); round++)
    for (const [at, run] of runs.entries()) rates[at]!.push(await run());
  return rates.map((each) => median(each.slice(1)));
}

function row(work: string, pipeline: number, [ours, theirs]: number[], target: number): string[] {
  return [
    work,
    `${pipeline}`,
    figure(ours!),
    figure(theirs!),
    figure(ours! / theirs!, 2),
    verdict(ours! / theirs!, 'at least', target),
  ];
}

async function listEnds(port: number): Promise<string[]> {
  const pushAndPopRate = async (key: string): Promise<number> => {
    const rates: number[] = [];
    for (const args of [
      ['lpush', key, 'x'],
      ['rpop', key],
      ['rpush', key, 'x'],
      ['lpop', key],
    ])
      rates.push(await redisBenchmark(port, 100_000 * SCALE, 16, 1, args));
    return rates.length / rates.reduce((sum, rate) => sum + 1 / rate, 0);
  };
  await redisBenchmark(port, LONG_LIST, 16, 1, ['rpush', 'long', 'x']);
  const [long, short] = await medianRates([() => pushAndPopRate('long'), () => pushAndPopRate('short')]);
  return [figure(long!), figure(short!), figure(long! / short!, 2)];
}

export async function resp(): Promise<void> {
  const servers = [await Server.start('sider'), await Server.start('redis')] as const;
  const ports = servers.map(({ respPort }) => respPort);
  const rows: string[][] = [];
  for (const [pipeline, requests, target] of DEPTHS) {
    for (const test of TESTS) {
      const rates = await medianRates(
        ports.map((port) => () => redisBenchmark(port, requests * SCALE, pipeline, KEYS, ['-t', test])),
      );
      rows.push(row(test.toUpperCase(), pipeline, rates, target));
    }
  }
  const sha = await redisCli(ports[1]!, 'script', 'load', GCRA_SCRIPT);
  const takes = [
    'limit bench take:__rand_int__ 1000 30d',
    `evalsha ${sha} 1 take:__rand_int__ 1000 ${30 * 86_400_000} 1`,
  ];
  const rates = await medianRates(
    takes.map((args, at) => () => redisBenchmark(ports[at]!, 200_000 * SCALE, 16, KEYS, args.split(' '))),
  );
  rows.push(row('LIMIT, beside Lua', 16, rates, LIMIT_TARGET));
  printTable(
    'redis-benchmark -c 50 -r 100000',
    ['work', '-P', 'Sider ops/s', 'Redis ops/s', 'ratio', 'target'],
    rows,
  );
  printTable(
    "Pushes and pops at both ends of Sider's lists",
    [`ops/s on ${figure(LONG_LIST)} items`, 'ops/s on an empty list', 'ratio'],
    [await listEnds(ports[0]!)],
  );
  for (const server of servers) await server.stop();
}
