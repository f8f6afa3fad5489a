import { runRounds } from '../child.js';
import { figure, percent, printTable, SCALE, verdict } from '../report.js';
import { Server } from '../servers.js';
import { median } from '../statistics.js';
import { FLEET_CASES, type LimitCase, QUOTA_CASES } from './cases.js';
import type { TakeFigures, TakeRound } from './driver.js';

async function compare(title: string, cases: Record<string, LimitCase>): Promise<void> {
  const [sider, redis] = [await Server.start('sider'), await Server.start('redis')];
  const contenders = [
    { name: 'sider', port: sider.port },
    { name: 'node-redis', port: redis.port },
  ];
  const rows: string[][] = [];
  for (const [name, { target }] of Object.entries(cases)) {
    const round: TakeRound = { name, durationMs: 1000 * SCALE };
    const results = await runRounds<TakeFigures>(new URL('driver.ts', import.meta.url), contenders, round);
    const [ours, theirs] = results.map((rounds) => median(rounds.map(({ perSecond }) => perSecond))) as [
      number,
      number,
    ];
    const roundTrips = percent(median(results[0]!.map((each) => each.roundTrips)));
    rows.push([
      name,
      figure(ours),
      figure(theirs),
      roundTrips,
      figure(ours / theirs, 2),
      verdict(ours / theirs, 'at least', target),
    ]);
  }
  for (const server of [sider, redis]) await server.stop();
  printTable(
    title,
    ['takes', 'Sider, a second', 'Lua, a second', "Sider's round trips", 'ratio', 'target'],
    rows,
  );
}

export function fleet(): Promise<void> {
  return compare(
    'A fleet: 64 connections with one take in flight each, beside Lua through node-redis',
    FLEET_CASES,
  );
}

export function quotas(): Promise<void> {
  return compare(
    'Ordinary quotas: 256 takes in flight over 10,000 keys, beside Lua through node-redis',
    QUOTA_CASES,
  );
}
