// The RESP port beside a real Redis and its tools, below the level of commands.
import { expect, onTestFinished, test } from 'vitest';
import { startServer } from '../server/start-server.js';
import { needs, start } from './support/processes.js';
import { redisServer, Resp, waiting } from './support/resp.js';
import { sandbox } from './support/sandbox.js';

const STREAMS = [
  ...['-1', '-5', '0', '-0', '-', '', '+1', '-1x', '-01', '2147483648'].map((count) => `*${count}\r\n`),
  ...['-9223372036854775808', '-9223372036854775809', `-${'9'.repeat(30)}`].map((count) => `*${count}\r\n`),
  ...['10', '11', '100'].map((count) => `*${count}\r\n`),
  ...['-1', '', 'x', '+4'].map((length) => `*1\r\n$${length}\r\n`),
  '*1\r\n\r\n',
  '*1\n',
  '\r\n \r\n',
  'ping "a\r\n',
];
const UNFINISHED_BEFORE_AUTH = ['*11\r\n', '*100\r\n', '*2000000\r\n', '*1\r\n$16385\r\n'];

test.for([undefined, 'secret'])(
  'odd streams get the answers of Redis, with the password %s',
  async (password, context) => {
    const redis = await redisServer(context, password ? ['--requirepass', password] : []);
    const server = await startServer({ port: 0, logLevel: 'silent', http: false, password });
    onTestFinished(() => server.close());
    const streams = [
      ...STREAMS.map((bytes) => `${bytes}PING\r\nQUIT\r\n`),
      ...(password ? UNFINISHED_BEFORE_AUTH : []),
    ];
    const answersOf = (port) =>
      Promise.all(streams.map(async (bytes) => [bytes, await (await Resp.open(port)).send(bytes).rest()]));
    expect(await answersOf(server.respPort)).toEqual(await answersOf(redis.port));
  },
);

test('redis-cli --stat shows true figures', async (context) => {
  needs(context, 'redis-cli', 'redis-tools');
  const { server, resp, sider, shop } = await sandbox();
  const [writer, blocked, subscriber, gone] = [await resp(), await resp(), await resp(), await resp()];
  await Promise.all([
    writer.ask('mset a 1 b 2 c 3'),
    subscriber.ask('subscribe news'),
    gone.send('quit\n').rest(),
  ]);
  blocked.send('blpop jobs 0\n');
  for (const key of ['one', 'two']) shop.dequeue(key, { wait: '1h' }).catch(() => {});
  await waiting(sider, 4);
  await expect.poll(async () => (await sider.send('clients')).length).toBe(4);
  // redis-cli buffers its output unless it goes to a terminal.
  const stat = start('stdbuf', ['-oL', 'redis-cli', '-p', `${server.respPort}`, '--stat', '-i', '0.01']);
  await stat.prints(/(^\d.*\n){2}/m);
  const [keys, memory, clients, blockedClients, requests, added, connections] = stat.stdout
    .match(/^\d.*/gm)[1]
    .split(/ +/);
  expect({ keys, memory, clients, blockedClients, requests, added, connections }).toEqual({
    keys: '3',
    memory: expect.stringMatching(/^[\d.]+[BKM]$/),
    clients: '5',
    blockedClients: '2',
    requests: expect.stringMatching(/^[1-9]\d*$/),
    added: expect.stringMatching(/^\(\+[12]\)$/),
    connections: '6',
  });
  await Promise.all([shop.queue('one', 'v'), shop.queue('two', 'v')]);
  expect(await writer.ask('info clients')).toContain('blocked_clients:1\r\n');
});
