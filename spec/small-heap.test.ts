// No request, reply or subscriber kills a server, even on the smallest heap that it accepts and with its data at the
// limit. Set HEAP_MIB to try another size.
import { once } from 'node:events';
import { connect } from 'node:net';
import { describe, expect, test } from 'vitest';
import { REDIS_COMMANDS } from '../protocol/redis/table.js';
import { tempDir } from './support/disk.js';
import { times } from './support/fleet.js';
import { run, SIDER } from './support/processes.js';
import { encode } from './support/resp.js';
import { clientOf } from './support/sandbox.js';
import {
  batchFrame,
  ENGINES,
  fillHeap,
  infoOf,
  openMany,
  rawReplies,
  redisFrame,
  smallServer,
} from './support/small-server.js';
import { i64, TYPE, v2 } from './support/wire.js';

const SMALLEST_MIB = 31;
const HEAP_MIB = Number(process.env.HEAP_MIB ?? SMALLEST_MIB);
const NAMES_THE_HEAP = /V8 heap.*--max-old-space-size/;

test('a heap that is too small is refused, with the size to set', async () => {
  const env = { NODE_OPTIONS: `--max-old-space-size=${SMALLEST_MIB - 1}` };
  expect(await run(process.execPath, [SIDER, 'serve', '--port', '0', '--no-persist'], { env })).toMatchObject(
    {
      code: 2,
      stderr: expect.stringContaining(`set NODE_OPTIONS=--max-old-space-size=${SMALLEST_MIB} or more`),
    },
  );
});

describe.for(ENGINES)('%s', (engine) => {
  /** Starts a server, stores what `store` does, and fills the rest of the data's share. */
  async function fullServer(context, store = async () => {}, flags = []) {
    const server = await smallServer(
      context,
      engine,
      HEAP_MIB,
      engine === 'node' ? flags : ['--dir', tempDir(), ...flags],
    );
    context.onTestFailed(() => void process.stderr.write(server.stderr.slice(0, 1000)));
    const [sider, ask] = [clientOf(server.url), (...commands) => rawReplies(server.respPort, ...commands)];
    await sider.scope('shop').keep('kept', 'safe');
    await fetch(`${server.dashboard}metrics`).then((response) => response.text());
    await store(ask, sider);
    if (engine === 'embedded') await fillHeap(server);
    const expectServed = async () =>
      expect([await sider.scope('shop').get('kept'), sider.stats.reconnects]).toEqual(['safe', 0]);
    return { server, sider, ask, expectServed };
  }

  test('replies of very many items are sent whole, on both ports', async (context) => {
    const size = engine === 'node' ? 60_000 : 200_000;
    const { server, ask, expectServed } = await fullServer(context, async (ask) => {
      const groups = times(size / 1000, (group) => times(1000, (n) => `${1000 * group + n}`));
      for (const names of groups)
        await ask(
          ['rpush', 'l', ...names],
          ['hset', 'h', ...names.flatMap((name) => [name, 'v'])],
          ['mset', ...names.flatMap((name) => [`k${name}`, 'v'])],
        );
      for (let first = 1; first < size; first += 20_000)
        await ask(...times(20_000, (n) => `xadd x ${first + n} f v`));
    });
    const wire = await server.wire();
    for (const [command, strings] of [
      ['xrange x - +', 3 * size],
      ['xrevrange x + -', 3 * size],
      ['xread streams x 0', 3 * size + 1],
      ['lrange l 0 -1', size],
      ['lget l', size],
      ['hgetall h', 2 * size],
      ['hkeys h', size],
      ['keys k*', size],
    ]) {
      expect((await ask(command)).split('$').length - 1, command).toBe(strings);
      const header = await wire.send(redisFrame(command.split(' '))).read(12);
      expect((await wire.read(header.readUInt32LE(8))).length, command).toBeGreaterThan(5 * strings);
    }
    expect((await ask('multi', 'xrange x - +', 'hgetall h', 'exec')).split('$').length - 1).toBe(5 * size);
    expect(await ask('hscan h 0 count 1000000000')).toMatch(/^\*2\r\n/);
    expect(await ask('scan 0 count 1000000000')).toMatch(engine === 'node' ? NAMES_THE_HEAP : /^\*2\r\n/);
    expect((await ask(`lpop l ${size}`)).split('$').length - 1).toBe(size);
    await expectServed();
  });

  test('a reply past the bound is refused, and a refused pop removes nothing', async (context) => {
    const large = 'x'.repeat(4e6);
    const { server, ask, expectServed } = await fullServer(context, async (ask) => {
      await ask(['set', 'large', large]);
      for (let n = 0; n < 13; n++) await ask(['rpush', 'l', large]);
    });
    const wire = await server.wire();
    for (const words of [
      ['mget', ...times(13, () => 'large')],
      ['lrange', 'l', 0, -1],
      ['lpop', 'l', 13],
      ['rpop', 'l', 99],
    ]) {
      expect(await ask(words)).toMatch(/^-TOO_LARGE the reply would be over \d+ bytes.*--max-client-memory/);
      expect(await wire.ask2(redisFrame(words))).toMatchObject({ code: 'TOO_LARGE' });
    }
    expect(await ask('llen l')).toBe(':13\r\n');
    if (engine === 'embedded') {
      const replies = await ask('multi', ...times(13, () => 'lpop l'), 'exec');
      expect([replies.split('$4000000').length - 1, await ask('llen l')]).toEqual([11, ':2\r\n']);
    }
    await expectServed();
  });

  test('each command is run or refused, with any number of words', async (context) => {
    const { server, ask, expectServed } = await fullServer(context);
    const prefixes = [
      ...REDIS_COMMANDS.filter(({ redis, name }) => redis.arity < 0 && name !== 'quit').map(({ name }) => [
        name,
      ]),
      ...['command info', 'config get', 'pubsub numsub', 'xread streams', 'xadd x *', 'hset h'].map((text) =>
        text.split(' '),
      ),
    ];
    const words = times(1_000_000, (n) => `${n + 1}`);
    // The count grows until it is refused, so the last that is run is close to the bound.
    for (const prefix of prefixes) {
      const last = /^b.pop/.test(prefix[0]) ? '0.001' : '1';
      for (let count = 1000; ; count = 2 * Math.ceil(count * 0.7)) {
        const reply = await ask([...prefix, ...words.slice(0, count - 1), last]);
        if (reply.startsWith('-TOO_LARGE one command')) break;
      }
    }
    expect(await ask(['del', ...words], 'ping')).toMatch(/^-TOO_LARGE.*V8 heap.*\r\n\+PONG\r\n$/);
    expect((await (await server.wire()).ask2(redisFrame(['del', ...words]))).message).toMatch(NAMES_THE_HEAP);
    const inLongScope = await ask(
      ['select', '%'.repeat(65_000)],
      ['blpop', ...words.slice(0, 1000), '0.001'],
    );
    expect(inLongScope).toMatch(NAMES_THE_HEAP);
    await expectServed();
  });

  test('transactions and batches are run or refused, at any size', async (context) => {
    const { server, ask, expectServed } = await fullServer(context, (ask) =>
      ask('rpush l a b', 'xadd x 1 f v'),
    );
    const wire = await server.wire();
    for (const command of ['get none', 'lrange l 0 -1', 'xread streams x 0', 'command', 'info', 'hget l f']) {
      for (let count = 1; ; count = Math.ceil(count * (count < 500 ? 10 : 1.4))) {
        const replies = await ask('multi', ...times(count, () => command), 'exec');
        const batch = await wire.ask2(batchFrame(times(count, () => redisFrame(command.split(' ')))));
        if (!replies.includes('EXECABORT')) continue;
        expect([replies, batch.message]).toEqual(times(2, () => expect.stringMatching(NAMES_THE_HEAP)));
        break;
      }
    }
    const ping = redisFrame(['ping']);
    expect((await wire.ask2(batchFrame(times(100_000, () => ping)))).message).toMatch(NAMES_THE_HEAP);
    await expectServed();
  });

  test('waits, subscriptions and open transactions are refused when they fill their share', async (context) => {
    const { server, sider, ask, expectServed } = await fullServer(context);
    const names = (round) => times(200, (n) => `${round}:${n}`);
    const holds = {
      subscriptions: (round) => [['subscribe', ...names(round)]],
      patterns: (round) => [['psubscribe', ...names(round)]],
      transactions: (round) => ['multi', ...names(round).map((name) => ['get', name])],
      ...(engine === 'embedded' && { watches: (round) => [['watch', ...names(round)]] }),
    };
    const isEmpty = () => expect.poll(async () => (await infoOf(sider)).clientHeap).toBeLessThan(100_000);
    for (const [kind, commandsOf] of Object.entries(holds)) {
      const holders = [];
      let refusal;
      while (refusal === undefined) {
        holders.push(await server.resp());
        const replies = await holders.at(-1).askAll(...commandsOf(holders.length));
        refusal = replies.find((reply) => reply[0] === '-');
      }
      expect([refusal, await ask('get none')], kind).toEqual([
        expect.stringMatching(NAMES_THE_HEAP),
        '$-1\r\n',
      ]);
      for (const { socket } of holders) socket.destroy();
      await isEmpty();
    }
    const waiters = await Promise.all(times(4, server.wire));
    for (const wire of waiters)
      wire.send(...times(9000, (n) => v2(TYPE.DEQUEUE, n + 1, 'shop', `jobs ${n}`, i64(3_600_000))));
    expect((await Promise.race(waiters.map((wire) => wire.reply().catch(() => []))))[1].message).toMatch(
      NAMES_THE_HEAP,
    );
    await expectServed();
  });

  test('connections are refused when they fill their share, and busy ones stay within it', async (context) => {
    // The unfinished commands lie outside the heap, and this test is not about the bound on those.
    const { server, expectServed } = await fullServer(context, undefined, ['--max-client-memory', '1GiB']);
    const admitted = [];
    let refusal;
    while (refusal === undefined) {
      const connections = await Promise.all(times(20, server.resp));
      const replies = await Promise.all(connections.map((connection) => connection.ask('ping')));
      admitted.push(...connections.filter((_, at) => replies[at] === '+PONG'));
      refusal = replies.find((reply) => reply !== '+PONG');
    }
    expect(refusal).toMatch(NAMES_THE_HEAP);
    const pipeline = Buffer.concat(times(200, () => encode('del none')));
    const unfinished = encode(['del', ...times(3000, () => '')]).subarray(0, -1);
    const replies = await Promise.all(
      admitted.map((connection) => connection.send(pipeline, unfinished).read(800)),
    );
    expect(new Set(replies.map(String))).toEqual(new Set([':0\r\n'.repeat(200)]));
    await expectServed();
  });

  test('a connection keeps nothing of a long command while it sends the next', async (context) => {
    const server = await smallServer(context, engine, HEAP_MIB);
    const [connections, before] = [await openMany(30, server.resp), await server.realHeap()];
    const long = encode(['hdel', ...times(10_000, () => 'f')]);
    for (const connection of connections) await connection.send(long, encode('ping'), '*2\r\n').read(11);
    expect((await server.realHeap()) - before).toBeLessThan(2e6);
  });

  test('a pipeline of long commands keeps none that has been answered', async (context) => {
    const { ask, expectServed } = await fullServer(context);
    const command = ['hdel', 'h', ...times(2000, () => 'f')];
    expect(await ask(...times(300, () => command))).toBe(':0\r\n'.repeat(300));
    await expectServed();
  });

  test('small messages pile up outside the heap for a subscriber that does not read', async (context) => {
    const { server, ask, expectServed } = await fullServer(context);
    const [subscribers, publisher] = [await openMany(12, server.resp), await server.resp()];
    await Promise.all(subscribers.map((subscriber) => subscriber.ask('subscribe c')));
    for (const { socket } of subscribers) socket.pause();
    const before = await server.realHeap();
    // The large messages fill the kernel's buffers, and each small one is then a write of its own.
    await ask(...times(16, () => ['publish', 'c', 'x'.repeat(1e6)]));
    for (let n = 0; n < 1000; n++) await publisher.ask('publish c m');
    expect([await publisher.ask('publish c m'), (await server.realHeap()) - before < 1e6]).toEqual([
      12,
      true,
    ]);
    await expectServed();
  });

  test('the dashboard serves breakers with the longest names, and drops a flood of requests', async (context) => {
    const { server, sider, expectServed } = await fullServer(context, async (_, sider) => {
      for (let n = 0; n < 200; n++)
        await sider.send('breaker open', 'shop', `${n}`.padEnd(engine === 'node' ? 2000 : 65_000));
    });
    const get = async (path, options) => (await fetch(server.dashboard + path, options)).json();
    await expect.poll(async () => (await get('api/overview')).breakerCount).toBe(200);
    const [{ scope, key }] = (await get('api/overview')).breakers;
    const body = JSON.stringify({ scope: scope.id, key: key.id, action: 'close' });
    await get('api/breaker', { method: 'POST', headers: { 'content-type': 'application/json' }, body });
    expect((await sider.send('breaker list')).filter((row) => String(row[2]) === 'closed')).toHaveLength(1);
    const pages = await Promise.all(times(10, () => get(`api/entries?scope=${scope.id}`)));
    expect(pages.every(({ rows }) => rows.length > 0)).toBe(true);
    const request = 'GET /app.js HTTP/1.1\r\nHost: localhost\r\n\r\n';
    await Promise.all(
      times(30, async () => {
        const socket = connect(Number(new URL(server.dashboard).port), '127.0.0.1');
        socket.write(request.repeat(1500));
        await once(socket.resume(), 'close').catch(() => {});
      }),
    );
    await expectServed();
  });
});
