import { connect } from 'node:net';
import { Child } from '../child.js';
import { figure, printTable, ROUNDS, SCALE, verdict } from '../report.js';
import { Server } from '../servers.js';
import { median } from '../statistics.js';
import type { AppName, AppStatus } from './web-app.js';

const CONNECTIONS = 50;
const CLIENTS = 10;
const REQUESTS_PER_CONNECTION = Math.ceil(200 * SCALE);
const TURNS = Math.ceil(5 * SCALE);
const BODY_END = '[]}';

/** Each app, and the one that it should cost no more than. */
const PEERS: Record<AppName, AppName | undefined> = {
  'no limit': undefined,
  'in memory': undefined,
  'Sider, leased': 'in memory',
  Redis: undefined,
  'Sider, one rule': 'Redis',
  'Sider, two rules': 'Redis',
};

/** Sends requests one after another on one connection. Each client has a loopback address and an API key of its own. */
function sendRequests(port: number, client: number, isLimited: boolean): Promise<void> {
  const request = `GET /api/orders HTTP/1.1\r\nHost: shop\r\nX-Api-Key: key-of-customer-${client}\r\n\r\n`;
  const socket = connect({ host: '127.0.0.1', port, localAddress: `127.0.0.${client + 1}`, noDelay: true });
  let [left, response] = [REQUESTS_PER_CONNECTION, ''];
  return new Promise((resolve, reject) => {
    socket
      .setEncoding('latin1')
      .on('error', reject)
      .on('close', () => resolve());
    socket.on('data', (text: string) => {
      response += text;
      if (!response.startsWith('HTTP/1.1 200') || /x-ratelimit-remaining/i.test(response) !== isLimited)
        return void socket.destroy(new Error(`an unexpected response: ${response}`));
      if (!response.endsWith(BODY_END)) return;
      response = '';
      if (--left > 0) socket.write(request);
      else socket.end();
    });
    socket.write(request);
  });
}

async function cpuUsPerRequest(name: AppName, app: Child): Promise<number> {
  const before = await app.request<AppStatus>({});
  // This process polls instead of sleeping. Otherwise the app's writes would pay for waking it, which on loopback costs
  // more than any limiter, and which an app with remote clients never pays.
  let poll = setImmediate(function again() {
    poll = setImmediate(again);
  });
  await Promise.all(
    Array.from({ length: CONNECTIONS }, (_, at) =>
      sendRequests(before.port, at % CLIENTS, name !== 'no limit'),
    ),
  ).finally(() => clearImmediate(poll));
  return ((await app.request<AppStatus>({})).cpuUs - before.cpuUs) / (CONNECTIONS * REQUESTS_PER_CONNECTION);
}

export async function web(): Promise<void> {
  const [sider, redis] = [await Server.start('sider'), await Server.start('redis')];
  const apps = new Map((Object.keys(PEERS) as AppName[]).map((name) => [name, [] as number[]]));
  // Each round has new processes, because two runs of one app can differ by more than two limiters do. Within a round
  // the apps take short turns, so that a change in the machine's speed reaches them all.
  for (let round = 0; round < ROUNDS; round++) {
    const children = new Map<AppName, Child>();
    for (const name of apps.keys()) {
      const { port } = name === 'Redis' ? redis : sider;
      const app = await Child.start(new URL('web-app.ts', import.meta.url), name, port);
      for (let turn = 0; turn < TURNS; turn++) await cpuUsPerRequest(name, app);
      children.set(name, app);
    }
    for (let turn = 0; turn < TURNS; turn++)
      for (const [name, app] of children) apps.get(name)!.push(await cpuUsPerRequest(name, app));
    for (const app of children.values()) await app.stop();
  }
  for (const server of [sider, redis]) await server.stop();

  const rows = [...apps].map(([name, cpuUs]) => {
    const peer = PEERS[name];
    if (peer === undefined) return [name, figure(median(cpuUs), 1)];
    const ratio = median(cpuUs.map((us, turn) => us / apps.get(peer)![turn]!));
    return [name, figure(median(cpuUs), 1), peer, figure(ratio, 2), verdict(ratio, 'at most', 1)];
  });
  printTable(
    `A web app: Fastify with ${CONNECTIONS} connections, beside @fastify/rate-limit`,
    ['limiter', "the app's CPU, µs a request", 'peer', 'ratio', 'target'],
    rows,
  );
}
