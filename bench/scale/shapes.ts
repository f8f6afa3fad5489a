// Measures extremes other than the number of keys: many scopes, raters, queued values, connections and clients of
// one breaker, and a large value that arrives in small pieces.
import { once } from 'node:events';
import { connect } from 'node:net';
import { setImmediate } from 'node:timers/promises';
import { createClient } from 'sider-client';
import { KEEP } from '../../protocol/commands/index.js';
import { FrameWriter } from '../../protocol/wire/frame-writer.js';
import { writeRequest } from '../../protocol/wire/write-request.js';
import { drive } from '../load.js';
import { figure, printTable, SCALE } from '../report.js';
import { Server, type ServerKind } from '../servers.js';
import { VALUE } from '../workloads.js';
import { PingWaits } from './ping-waits.js';
import { encodeCommand, keyAt, sendPipelined } from './pipeline.js';

const scaled = (count: number): number => Math.ceil(count * SCALE);

/** How many items to create, the command that creates one on Sider, and Redis's equivalent if it has one. */
const DATASETS: Record<
  string,
  readonly [count: number, sider: (index: number) => string, redis?: (index: number) => string]
> = {
  'one-key scopes': [scaled(1e6), (index) => `keep scope${index} k ${VALUE}`],
  raters: [scaled(1e6), (index) => `rate bench ${keyAt(index)} 1 ok 1h`],
  'values in one queue': [scaled(1e7), () => `rpush jobs ${VALUE}`, () => `rpush jobs ${VALUE}`],
};

async function withServer<Result>(
  kind: ServerKind,
  use: (server: Server) => Promise<Result>,
): Promise<Result> {
  const server = await Server.start(kind, undefined, [
    kind === 'sider' ? '--max-clients' : '--maxclients',
    '10100',
  ]);
  return use(server).finally(() => server.stop());
}

/** Returns table cells: the server, items created per second, bytes per item, and a ping's longest wait. */
function measureCreation(
  kind: ServerKind,
  count: number,
  create: (server: Server) => Promise<unknown>,
): Promise<string[]> {
  return withServer(kind, async (server) => {
    const pinger = await PingWaits.start(server);
    const [bytes, startMs] = [server.residentBytes(), performance.now()];
    const { waitMs } = await pinger.during(() => create(server));
    const figures = [
      figure((count * 1000) / (performance.now() - startMs)),
      figure((server.residentBytes() - bytes) / count),
      figure(waitMs, 1),
    ];
    await pinger.stop();
    return [kind, ...figures];
  });
}

async function openConnections({ respPort }: Server, count: number): Promise<void> {
  const open = (): Promise<unknown> => {
    const socket = connect(respPort, '127.0.0.1').on('error', () => {});
    socket.write(encodeCommand('ping'));
    return once(socket, 'data').then(
      ([reply]) => String(reply) === '+PONG\r\n' || Promise.reject(new Error(String(reply))),
    );
  };
  await drive(open, 100, Infinity, count);
}

/** Returns the time from the failure that trips a shared breaker until it is open in every client. */
async function allOpenMs({ port }: Server, count: number): Promise<number> {
  const clients = Array.from({ length: count }, () =>
    createClient(`127.0.0.1:${port}`, { patience: '30s', timeout: '30s' }),
  );
  const breakers = clients.map((client) => client.scope('bench').breaker('one', { minimumCalls: 1 }));
  await Promise.all(breakers.map((breaker) => breaker.ready()));
  const opened = Promise.all(breakers.map((breaker) => once(breaker, 'open')));
  const startMs = performance.now();
  await Promise.allSettled([breakers[0]!.run(() => Promise.reject(new Error('down'))), opened]);
  const ms = performance.now() - startMs;
  await Promise.all(clients.map((client) => client.close()));
  return ms;
}

/** Returns the server's CPU time for one value that arrives a KiB at a time, through the given door. */
async function trickleMs(server: Server, door: 'binary' | 'RESP', mib: number): Promise<number> {
  const value = 'x'.repeat(scaled(mib * 2 ** 20));
  const writer = new FrameWriter();
  if (door === 'binary') writeRequest(writer, KEEP, 1, ['', 'k', value]);
  else writer.rawLatin1(encodeCommand(`set k ${value}`));
  const bytes = writer.take();
  const socket = connect({
    port: door === 'binary' ? server.port : server.respPort,
    host: '127.0.0.1',
    noDelay: true,
  });
  const beforeUs = server.cpuUs();
  for (let at = 0; at < bytes.length; at += 1024)
    await setImmediate(socket.write(bytes.subarray(at, at + 1024)));
  await once(socket, 'data');
  socket.destroy();
  return (server.cpuUs() - beforeUs) / 1000;
}

export async function shapes(): Promise<void> {
  const rows: string[][] = [];
  for (const [label, [count, ...commands]] of Object.entries(DATASETS)) {
    for (const [at, commandAt] of commands.entries()) {
      rows.push([
        `${figure(count)} ${label}`,
        ...(await measureCreation(at === 0 ? 'sider' : 'redis', count, ({ respPort }) =>
          sendPipelined(respPort, (index) => index < count && commandAt!(index)),
        )),
      ]);
    }
  }
  const connections = scaled(10_000);
  for (const kind of ['sider', 'redis'] as const)
    rows.push([
      `${figure(connections)} connections`,
      ...(await measureCreation(kind, connections, (server) => openConnections(server, connections))),
    ]);
  printTable('Many of one thing', ['what', 'server', 'made a second', 'bytes each', 'longest wait ms'], rows);

  await withServer('sider', async (server) => {
    printTable(
      'One breaker',
      ['clients', 'ms until all are open'],
      [[figure(scaled(1000)), figure(await allOpenMs(server, scaled(1000)), 1)]],
    );
    const trickles: string[][] = [];
    for (const door of ['binary', 'RESP'] as const) {
      const [, quarter, whole] = [
        await trickleMs(server, door, 4),
        await trickleMs(server, door, 4),
        await trickleMs(server, door, 16),
      ];
      trickles.push([door, figure(quarter), figure(whole)]);
    }
    printTable('A value in pieces of 1 KiB', ['door', 'server CPU ms for 4 MiB', 'for 16 MiB'], trickles);
  });
}
