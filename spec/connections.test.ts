import { expect, test } from 'vitest';
import { times } from './support/fleet.js';
import { run, serve, SIDER } from './support/processes.js';
import { clientOf, failureOf, sandbox } from './support/sandbox.js';
import { frame, i64, long, TYPE, u32, v1, v2 } from './support/wire.js';

const PING = frame(2, TYPE.PING, u32(1));
const connected = async (sider) => (await sider.send('clients')).length;

test('a service that makes a client for each request is refused past the cap, and shown', async () => {
  const server = await serve(['--port', '0', '--max-clients', '10']);
  const clients = times(10, () => clientOf(server.url, { name: 'leaky \x1b[2J' }));
  await Promise.all(clients.map((client) => client.ping()));
  await server.prints(/90% of --max-clients/);
  const late = clientOf(server.url).on('reconnecting', () => {});
  expect(await failureOf(late.ping())).toMatchObject({
    code: 'TOO_MANY_CLIENTS',
    outcomeUnknown: false,
    message: expect.stringContaining('sider clients'),
  });
  expect(await clients[0].scope('shop').count('n')).toBe(1);
  const rows = JSON.parse(
    (await run(process.execPath, [SIDER, 'clients', '--json', '--url', server.url])).stdout,
  );
  expect(
    rows.filter(({ name, address }) => name === 'leaky \x1b[2J' && address.startsWith('127.0.0.1:')),
  ).toHaveLength(10);
  await clients[0].close();
  await expect.poll(() => late.status).toBe('connected');
});

test('past the cap, version 1 is told so in its own way, and a silent connection is closed', async () => {
  const { wire, clock, sider } = await sandbox({ maxClients: 1 });
  expect(await (await wire()).ask1(v1(TYPE.GET, 'shop', 'a'))).toMatch(
    /^error: the server has 1 connections/,
  );
  const silent = await wire();
  await expect.poll(() => connected(sider)).toBeGreaterThan(1);
  await sider.ping();
  clock.advance('2s');
  expect(await silent.rest()).toContain('--max-clients');
});

test('an idle timeout closes the idle, and spares waiters and subscribers; by default there is none', async () => {
  const { wire, clock } = await sandbox({ idleTimeout: '10s' });
  const [idle, busy, waiter, subscriber] = await Promise.all(times(4, wire));
  await idle.ask2(PING);
  await waiter.send(v2(TYPE.DEQUEUE, 2, 'shop', 'jobs', i64(3_600_000))).ask2(PING);
  await subscriber.ask2(v2(43, 1, 'shop', 'news'));
  for (let step = 0; step < 4; step++) await busy.ask2(PING).then(() => clock.advance('9s'));
  expect((await idle.reply())[1]).toMatchObject({
    code: 'TOO_SLOW',
    message: expect.stringContaining('--idle-timeout'),
  });
  for (const spared of [busy, waiter, subscriber]) expect(await spared.ask2(PING)).toBe('ok');

  const patient = await sandbox();
  const quiet = await patient.wire();
  await quiet.ask2(PING);
  patient.clock.advance('1h');
  expect(await quiet.ask2(PING)).toBe('ok');
});

test('a frame must be finished in time, however it trickles, but a stream of split frames may go on', async () => {
  const { wire, clock, sider } = await sandbox();
  const [slow, steady] = await Promise.all(times(2, wire));
  const keep = v2(TYPE.KEEP, 1, 'shop', 'a', long('x'.repeat(100)));
  steady.send(PING.subarray(0, 5));
  slow.send(keep.subarray(0, 20));
  for (let at = 20; at < 24; at++) {
    slow.send(keep.subarray(at, at + 1));
    expect(await steady.ask2(Buffer.concat([PING.subarray(5), PING.subarray(0, 5)]))).toBe('ok');
    await sider.ping();
    clock.advance('10s');
  }
  expect((await slow.reply())[1]).toMatchObject({
    code: 'TOO_SLOW',
    message: expect.stringContaining('--frame-timeout'),
  });
  expect(await steady.ask2(PING.subarray(5))).toBe('ok');
});

const HOARDS = {
  'never read': (wire) =>
    wire.send(...times(200, (id) => v2(TYPE.GET, id + 1, 'shop', 'large'))).socket.pause(),
  'never finish a frame': (wire) =>
    wire.send(v2(TYPE.KEEP, 1, 'shop', 'a', long(Buffer.alloc(4e6))).subarray(0, -1)),
  'wait with long keys': (wire) =>
    wire.send(...times(30, (id) => v2(TYPE.DEQUEUE, id + 1, 'shop', 'k'.repeat(60_000), i64(3_600_000)))),
  'subscribe to long names': (wire) =>
    wire.send(...times(30, (id) => v2(43, id + 1, 'shop', `${id}`.padEnd(60_000)))),
};

test.for(Object.keys(HOARDS))(
  'clients that %s are dropped when their sum passes the bound, and others are served',
  async (kind) => {
    const { wire, sider, shop } = await sandbox({ maxClientMemory: '16MiB' });
    await shop.keep('large', Buffer.alloc(3e6));
    const wires = await Promise.all(times(12, wire));
    await expect.poll(() => connected(sider)).toBe(13);
    wires.forEach(HOARDS[kind]);
    await expect.poll(() => connected(sider)).toBeLessThan(8);
    const rows = await sider.send('clients');
    expect(rows.reduce((sum, row) => sum + row.at(-1), 0)).toBeLessThanOrEqual(16 * 2 ** 20);
    expect([await shop.count('n'), sider.stats.reconnects]).toEqual([1, 0]);
  },
);
