import { runRounds } from '../child.js';
import { figure, printTable, SCALE, verdict } from '../report.js';
import { Server } from '../servers.js';
import { median } from '../statistics.js';
import type { IncidentRound } from './driver.js';
import { writeUsersFile } from './users.js';

const CASES = {
  plain: 'no users, events or overrides',
  keys: 'users, events, and overrides of 1,000 of the keys',
  elsewhere: 'the same, with the overrides on another limiter',
  whole: 'the same, with an override that decides every take',
};

/** One process can be a few percent faster than the next for its whole life, so all are started anew this often. */
const STARTS = SCALE < 1 ? 1 : 5;

export async function overhead(): Promise<void> {
  const users = await writeUsersFile(['app']);
  const names = Object.keys(CASES) as (keyof typeof CASES)[];
  const rates = names.map((): number[] => []);
  for (let start = 0; start < STARTS; start++) {
    const servers: Server[] = [];
    for (const name of names)
      servers.push(await Server.start('sider', undefined, name === 'plain' ? [] : ['--users', users]));
    const contenders = names.map((name, at) => ({ name, port: servers[at]!.port }));
    const round: IncidentRound = { durationMs: 500 * SCALE };
    const results = await runRounds<number>(new URL('driver.ts', import.meta.url), contenders, round);
    for (const [at, rounds] of results.entries()) rates[at]!.push(...rounds);
    for (const server of servers) await server.stop();
  }
  const rows = names.map((name, at) => {
    const ratio = median(rates[at]!.map((rate, round) => rate / rates[0]![round]!));
    const cells = [CASES[name], figure(median(rates[at]!))];
    return at === 0 ? cells : [...cells, figure(ratio, 2), verdict(ratio, 'at least', 0.95)];
  });
  printTable(
    'Users, events and overrides: 256 takes in flight over 10,000 keys',
    ['server', 'takes a second', 'ratio', 'target'],
    rows,
  );
}
