import { once } from 'node:events';
import { connect } from 'node:net';
import { figure, printTable, SCALE } from '../report.js';
import { PingWaits } from '../scale/ping-waits.js';
import { Server } from '../servers.js';
import { PASSWORD, writeUsersFile } from './users.js';

const USERS = Array.from({ length: SCALE < 1 ? 2 : 10 }, (_, index) => `app${index}`);
const CLIENTS = Math.ceil(1000 * SCALE);
const GUESSERS = 50;

/** Resolves to whether the password was right. */
async function logIn(port: number, user: string, password: string): Promise<boolean> {
  const socket = connect(port, '127.0.0.1');
  socket.write(`AUTH ${user} "${password}"\r\n`);
  const [reply] = (await once(socket, 'data')) as [Buffer];
  socket.destroy();
  return String(reply) === '+OK\r\n';
}

async function timeLogins(port: number, users: readonly string[]): Promise<number> {
  const startMs = performance.now();
  const outcomes = await Promise.all(users.map((user) => logIn(port, user, PASSWORD)));
  if (outcomes.includes(false)) throw new Error('a right password was refused');
  return performance.now() - startMs;
}

async function whileGuessing(port: number, work: () => Promise<number>): Promise<number> {
  let isDone = false;
  const guess = async (_: unknown, guesser: number): Promise<void> => {
    for (let tries = 0; !isDone; tries++) await logIn(port, USERS[0]!, `guess ${guesser} ${tries}`);
  };
  const guessing = Array.from({ length: GUESSERS }, guess);
  await new Promise((resolve) => setTimeout(resolve, 3000 * SCALE));
  const result = await work();
  isDone = true;
  await Promise.all(guessing);
  return result;
}

/** Each case has a server that has just started, and so has checked none of those passwords yet. */
export async function logins(): Promise<void> {
  const users = await writeUsersFile(USERS);
  const cases: Record<string, (port: number) => Promise<number>> = {
    [`${figure(CLIENTS)} clients of ${USERS.length} users at once`]: (port) =>
      timeLogins(
        port,
        Array.from({ length: CLIENTS }, (_, index) => USERS[index % USERS.length]!),
      ),
    [`another user, beside ${GUESSERS} connections that guess`]: (port) =>
      whileGuessing(port, () => timeLogins(port, [USERS[1]!])),
  };
  const rows: string[][] = [];
  for (const [name, work] of Object.entries(cases)) {
    const server = await Server.start('sider', undefined, ['--users', users]);
    // Its pings are refused, since it has not logged in, but they wait for the server like any request.
    const pings = await PingWaits.start(server);
    let loginMs = 0;
    const { waitMs } = await pings.during(async () => (loginMs = await work(server.respPort)));
    rows.push([name, figure(loginMs), figure(waitMs, 1)]);
    await pings.stop();
    await server.stop();
  }
  printTable(
    'Logins, beside another process that pings',
    ['logins', 'until logged in, ms', 'longest ping, ms'],
    rows,
  );
}
