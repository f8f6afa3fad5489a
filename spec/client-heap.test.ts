// What a connection is charged for each thing that it holds is at least what that takes of the real heap.
import { once } from 'node:events';
import { connect } from 'node:tls';
import { expect, onTestFinished, test } from 'vitest';
import { LOCK_ACQUIRE } from '../protocol/commands/index.js';
import { certificate } from './support/certificates.js';
import { times } from './support/fleet.js';
import { encode, Resp, waiting } from './support/resp.js';
import { clientOf } from './support/sandbox.js';
import { ENGINES, infoOf, openMany, smallServer } from './support/small-server.js';
import { i64, TYPE, v2 } from './support/wire.js';

/** Compiled code and the like grow by up to this much while a case runs. */
const NOISE_BYTES = 500_000;
const HOUR = i64(3_600_000);

async function subscribe({ resp }, verb, scope, names) {
  const connection = await resp();
  await connection.askAll(['select', scope], [verb, ...names]);
  return connection;
}

/** Each makes one connection hold `size` things, and returns the connection. */
const HOLDS = {
  subscriptions: (server, names) => subscribe(server, 'subscribe', 'shop', names),
  'patterns in a long scope': (server, names) => subscribe(server, 'psubscribe', '%'.repeat(300), names),
  'subscriptions with long names': (server, names) =>
    subscribe(
      server,
      'subscribe',
      '%'.repeat(300),
      names.map((name) => name.padEnd(300)),
    ),
  watches: (server, names) => subscribe(server, 'watch', 'shop', names),
  'waiting commands': async ({ wire }, names) =>
    (await wire()).send(...names.map((name, n) => v2(TYPE.DEQUEUE, n + 1, 'shop', name, HOUR))),
  'keys of one waiting command': async ({ resp }, names) =>
    (await resp()).send(encode(['blpop', ...names, 0])),
  'streams of one waiting command': async ({ resp }, names) =>
    (await resp()).send(encode(['xread', 'block', 0, 'streams', ...names, ...names.map(() => '0')])),
  'queued commands': async ({ resp }, names) => {
    const connection = await resp();
    await connection.askAll('multi', ...names.map((name) => ['set', name, 'v', 'ex', 5]));
    return connection;
  },
};

async function expectCharged(server, sider, what, hold) {
  const [real, charged] = [await server.realHeap(), (await infoOf(sider)).clientHeap];
  await hold();
  const [realGrowth, chargedGrowth] = [
    (await server.realHeap()) - real,
    (await infoOf(sider)).clientHeap - charged,
  ];
  expect.soft(realGrowth, what).toBeLessThan(chargedGrowth + NOISE_BYTES);
}

test.for(ENGINES)('%s: from 1 to 10,000 things a connection', async (engine, context) => {
  const server = await smallServer(context, engine, 512);
  const sider = clientOf(server.url);
  for (const [kind, hold] of Object.entries(HOLDS)) {
    if (kind === 'watches' && engine === 'node') continue;
    for (const [count, size] of [
      [300, 1],
      [30, 100],
      [1, 10_000],
    ]) {
      let connections;
      await expectCharged(server, sider, `${count} times ${size} ${kind}`, async () => {
        connections = await openMany(count, (id) =>
          hold(
            server,
            times(size, (n) => `${id}:${n}`),
          ),
        );
        await waiting(sider, kind.includes('one') ? count : kind.includes('queued') ? 0 : count * size);
      });
      for (const { socket } of connections) socket.destroy();
      await expect.poll(async () => (await infoOf(sider)).clientHeap).toBeLessThan(20_000);
    }
  }
  const locker = clientOf(server.url).on('reconnecting', () => {});
  await expectCharged(server, sider, 'waits for a lock', async () => {
    for (let n = 0; n <= 2000; n++)
      locker.call(LOCK_ACQUIRE, 'shop', 'lock', n + 1, '1h', 1, '1h').catch(() => {});
    await waiting(sider, 2000);
  });
  // The server ends first, or closing the client would wait for those locks.
  server.child.kill('SIGKILL');
});

test('connections with TLS', async (context) => {
  const { paths, cert } = certificate(context);
  const flags = ['--tls-cert', paths.tlsCert, '--tls-key', paths.tlsKey];
  const server = await smallServer(context, 'embedded', 512, flags);
  await expectCharged(server, clientOf(server.url, { tls: { ca: cert } }), 'TLS', () =>
    openMany(500, async () => {
      const socket = connect({ host: '127.0.0.1', port: server.respPort, ca: cert });
      onTestFinished(() => void socket.destroy());
      await once(socket, 'secureConnect');
      await new Resp(socket).ask('ping');
    }),
  );
});
