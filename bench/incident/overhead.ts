import { createClient, type SiderClient } from 'sider-client';
import { Child } from '../child.js';
import { figure, printTable, ROUNDS, SCALE, verdict } from '../report.js';
import { Server } from '../servers.js';
import { median } from '../statistics.js';
import type { IncidentRound } from './driver.js';
import { KEYS, QUOTA } from './traffic.js';
import { PASSWORD, writeUsersFile } from './users.js';

interface Case {
  readonly title: string;
  /** The limiter that has the overrides. Without one, the server has no users and no events either. */
  readonly limiter?: 'api' | 'web';
  readonly isWhole?: boolean;
  /** Default 10. */
  readonly eventsPerSecond?: number;
  readonly overriddenShare: number;
}

const OVERRIDES = 1000;
const RAISED = { ...QUOTA, limit: 2 * QUOTA.limit };
/** One process can be a few percent faster than the next for its whole life, so all are started anew this often. */
const STARTS = SCALE < 1 ? 1 : 7;

const CASES: readonly Case[] = [
  { title: 'no users, events or overrides', overriddenShare: 0 },
  {
    title: 'users, 10 events a second, and overrides of 1,000 of the keys',
    limiter: 'api',
    overriddenShare: OVERRIDES / KEYS.length,
  },
  { title: 'the same, with the overrides on another limiter', limiter: 'web', overriddenShare: 0 },
  {
    title: 'the same, with an override that decides every take',
    limiter: 'api',
    isWhole: true,
    overriddenShare: 1,
  },
  {
    title: 'the same as the second row, with 100 events a second',
    limiter: 'api',
    eventsPerSecond: 100,
    overriddenShare: OVERRIDES / KEYS.length,
  },
];

/** A server, the process that takes from it, and an operator's client in this process. */
interface Contender {
  readonly server: Server;
  readonly taker: Child;
  readonly operator: SiderClient;
}

async function start({ limiter, isWhole }: Case, users: string): Promise<Contender> {
  const server = await Server.start('sider', undefined, limiter === undefined ? [] : ['--users', users]);
  const operator = createClient(
    `sider://127.0.0.1:${server.port}`,
    limiter && { user: 'root', password: PASSWORD },
  );
  const overridden = limiter === undefined ? [] : [...KEYS.slice(0, OVERRIDES), ...(isWhole ? ['*'] : [])];
  await Promise.all(
    overridden.map((key) => operator.scope('bench').limiter(limiter!, QUOTA).override(key, RAISED)),
  );
  const taker = await Child.start(
    new URL('driver.ts', import.meta.url),
    limiter === undefined ? 'default' : 'app',
    server.port,
  );
  return { server, taker, operator };
}

/** Each event is a block. The server with no events is sent writes that are none. */
async function measure(
  { limiter, overriddenShare, eventsPerSecond = 10 }: Case,
  { taker, operator }: Contender,
): Promise<number> {
  const scope = operator.scope('bench');
  const write = (): Promise<unknown> =>
    limiter === undefined ? scope.keep('note', 'x') : scope.limiter('abusers', QUOTA).block('key', '1s');
  const timer = setInterval(() => void write(), 1000 / eventsPerSecond);
  const round: IncidentRound = { durationMs: 300 * SCALE, overriddenShare };
  return taker.request<number>(round).finally(() => clearInterval(timer));
}

export async function overhead(): Promise<void> {
  const users = await writeUsersFile(['app']);
  const rates = CASES.map((): number[] => []);
  for (let starts = 0; starts < STARTS; starts++) {
    const contenders: Contender[] = [];
    for (const each of CASES) contenders.push(await start(each, users));
    // The first rounds only warm up.
    for (let round = SCALE < 1 ? 0 : -3; round < ROUNDS; round++) {
      for (const [at, each] of CASES.entries()) {
        const rate = await measure(each, contenders[at]!);
        if (round >= 0) rates[at]!.push(rate);
      }
    }
    for (const { server, taker, operator } of contenders)
      await Promise.all([taker.stop(), operator.close()]).then(() => server.stop());
  }
  const rows = CASES.map(({ title }, at) => {
    const ratio = median(rates[at]!.map((rate, round) => rate / rates[0]![round]!));
    const cells = [title, figure(median(rates[at]!))];
    return at === 0 ? cells : [...cells, figure(ratio, 2), verdict(ratio, 'at least', 0.95)];
  });
  printTable(
    'Users, events and overrides: 256 takes in flight over 10,000 keys',
    ['server', 'takes a second', 'ratio', 'target'],
    rows,
  );
}
