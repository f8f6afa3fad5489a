// One message to many subscribers, and one connection's long pipeline beside the others.
import { once } from 'node:events';
import fs from 'node:fs';
import { connect } from 'node:net';
import { connect as connectTls } from 'node:tls';
import { expect, onTestFinished, test, vi } from 'vitest';
import { startServer } from '../server/start-server.js';
import { certificate } from './support/certificates.js';
import { durable } from './support/durable.js';
import { times } from './support/fleet.js';
import { encode, Resp } from './support/resp.js';
import { clientOf, sandbox } from './support/sandbox.js';
import { ENGINES, infoOf, openMany, smallServer } from './support/small-server.js';
import { v2 } from './support/wire.js';

const SUBSCRIBE = 43;

/** Subscribes, and then only counts what it reads. `received` resolves to false if the server closes it first. */
async function countingSubscriber(port, request, confirmation) {
  const socket = connect({ host: '127.0.0.1', port }).on('error', () => {});
  onTestFinished(() => void socket.destroy());
  socket.write(request);
  for (let text = ''; !confirmation.test(text);) text += (await once(socket, 'data'))[0];
  let [bytes, check] = [0, () => {}];
  socket.on('data', ({ length }) => ((bytes += length), check())).on('close', () => check());
  const received = (least) =>
    new Promise((resolve) => (check = () => (bytes >= least || socket.closed) && resolve(bytes >= least))());
  return { socket, received };
}

/** The subscribers use Sider's protocol, RESP2, RESP3, and each a pattern of its own, in turn. */
function subscribersOf({ port, respPort }, count) {
  return openMany(count, (n) => {
    if (n % 4 === 0) return countingSubscriber(port, v2(SUBSCRIBE, 1, '', 'news'), /./s);
    const commands = [[], ['subscribe news'], ['hello 3', 'subscribe news'], [`psubscribe new[s${n}]`]][
      n % 4
    ];
    return countingSubscriber(respPort, Buffer.concat(commands.map(encode)), /subscribe.*:1\r\n/s);
  });
}

const countReceived = async (subscribers, bytes) =>
  (await Promise.all(subscribers.map(({ received }) => received(bytes)))).filter(Boolean).length;

test.for(ENGINES)('%s: 3,000 subscribers that read all get a 400 kB message', async (engine, context) => {
  const server = await smallServer(context, engine, 128);
  const [subscribers, publisher] = [await subscribersOf(server, 3000), await server.resp()];
  expect(await publisher.ask(['publish', 'news', 'x'.repeat(400_000)])).toBe(3000);
  expect([await countReceived(subscribers, 400_000), await publisher.ask('ping')]).toEqual([3000, '+PONG']);
});

test.for(ENGINES)(
  '%s: a pipeline of messages does not outrun subscribers that read',
  async (engine, context) => {
    const server = await smallServer(context, engine, 128);
    const [subscribers, publisher] = [await subscribersOf(server, 1000), await server.resp()];
    const replies = await publisher.askAll(...times(60, () => ['publish', 'news', 'x'.repeat(1000)]));
    expect([new Set(replies), await countReceived(subscribers, 60_000)]).toEqual([new Set([1000]), 1000]);
  },
);

test('subscribers that do not read hold one copy, and are closed at their bound', async () => {
  const { server, sider, resp } = await sandbox();
  const [[reader, ...idle], publisher] = [await subscribersOf(server, 21), await resp()];
  for (const { socket } of idle) socket.pause();
  const publish = async (count) => {
    for (let n = 1; n < count; n++) await publisher.ask(['publish', 'news', 'x'.repeat(1e6)]);
    return publisher.ask('publish news last');
  };
  expect(await publish(21)).toBe(21);
  // There is a copy for each of the two protocols.
  expect((await infoOf(sider)).clientMemory).toBeLessThan(42e6);
  expect([await publish(31), await reader.received(50e6)]).toEqual([1, true]);
  await expect.poll(async () => (await infoOf(sider)).clientMemory).toBeLessThan(1e6);
});

test('large and small messages arrive whole and in order, on both ports and over TLS', async (context) => {
  const { paths, cert } = certificate(context);
  const server = await startServer({ port: 0, logLevel: 'silent', http: false, ...paths });
  onTestFinished(() => server.close());
  const scope = clientOf(server.url, { tls: { ca: cert } }).scope('');
  const redis = new Resp(connectTls({ host: '127.0.0.1', port: server.respPort, ca: cert }));
  onTestFinished(() => void redis.socket.destroy());
  const heard = [];
  await Promise.all([scope.subscribe('news', (message) => heard.push(message)), redis.ask('psubscribe n*')]);
  const messages = times(40, (n) => `${n}`.padEnd([1, 2047, 2048, 40_000, 1_200_000][n % 5], `${n}`));
  await Promise.all(messages.map((message) => scope.publish('news', message)));
  for (const message of messages) expect((await redis.reply())[3] === message).toBe(true);
  await expect.poll(() => heard.length).toBe(40);
  expect(heard.every((message, n) => message === messages[n])).toBe(true);
});

test('a large message keeps its place among replies that a failed journal replaces', async () => {
  const redis = await (await durable()).resp();
  await redis.askAll('hello 3', 'subscribe news');
  const disk = vi.spyOn(fs, 'writeSync').mockImplementation(() => {
    throw new Error('ENOSPC');
  });
  onTestFinished(() => disk.mockRestore());
  const message = 'x'.repeat(3000);
  const replies = await redis.askAll('multi', 'set a 1', ['publish', 'news', message], 'exec');
  expect([...replies, await redis.reply()].slice(3)).toEqual([
    { push: ['message', 'news', message] },
    expect.stringMatching(/^-NOT_STORED/),
  ]);
});

test('others are served while one pipeline of slow commands runs', async (context) => {
  const server = await smallServer(context, 'embedded', 128);
  const [slow, other] = [await server.resp(), await server.resp()];
  await slow.ask(['mset', ...times(50_000, (n) => [n, n]).flat()]);
  // All of it arrives in one chunk, and its replies are too few to fill a buffer.
  await slow.send(...times(1000, () => Buffer.from('incr n\nkeys none*\n'))).reply();
  expect(Number(await other.ask('get n'))).toBeLessThan(1000);
});
