// The client's calls that are made of Redis commands.
import { describe, expect, test } from 'vitest';
import { times } from './support/fleet.js';
import { ManualClock } from './support/manual-clock.js';
import { embeddedTest, ON_REDIS } from './support/on-redis.js';
import { proxyTo } from './support/proxy.js';
import { clientOf, failureOf, sandbox, turn } from './support/sandbox.js';
import { collectWarnings } from './support/warnings.js';

async function sorted(names) {
  const all = [];
  for await (const name of names) all.push(name);
  return all.sort();
}

embeddedTest(
  'a value is kept only if its key is free, and its expiry can be read, set and lifted',
  async () => {
    const { shop, clock } = await sandbox();
    expect([
      await shop.keepIfAbsent('k', 'a', { ttl: '1m' }),
      await shop.keepIfAbsent('k', 'b'),
      await shop.get('k'),
      await shop.ttl('k'),
    ]).toEqual([true, false, 'a', 60_000]);
    expect([
      await shop.persist('k'),
      await shop.ttl('k'),
      await shop.expire('k', '2s'),
      await shop.expire('none', '2s'),
    ]).toEqual([true, Infinity, true, false]);
    expect((await failureOf(shop.expire('k', 0))).message).toContain('longer than 0');
    clock.advance('2s');
    expect([await shop.ttl('k'), await shop.has('k')]).toEqual([null, false]);
  },
);

test('keys and scopes are listed a page at a time', async () => {
  const { shop, sider } = await sandbox();
  await Promise.all(times(2500, (n) => shop.count(`n${n}`)));
  await Promise.all([
    shop.queue('jobs', 'a'),
    sider.scope('').keep('k', 'v'),
    sider.scope('a/{é}*').keep(Buffer.of(255), 'v'),
  ]);
  expect([
    (await sorted(shop.keys())).length,
    await sorted(shop.keys({ match: 'j*' })),
    await shop.queueLength('jobs'),
  ]).toEqual([2501, ['jobs'], 1]);
  expect([await sorted(sider.scopes()), await sorted(sider.scope('a/{é}*').keyBuffers())]).toEqual([
    ['', 'a/{é}*', 'shop'],
    [Buffer.of(255)],
  ]);
});

test('a hash holds fields', async () => {
  const { shop } = await sandbox();
  const user = shop.hash('user');
  expect([
    await user.set({ name: 'Adé', visits: 1 }),
    await user.set('__proto__', 'x'),
    await user.setIfAbsent('name', 'b'),
    await user.increment('visits', -3),
  ]).toEqual([2, 1, false, -2]);
  expect(Object.entries(await user.getAll())).toEqual([
    ['name', 'Adé'],
    ['visits', '-2'],
    ['__proto__', 'x'],
  ]);
  expect([
    await user.delete('name', 'none'),
    await user.get('name'),
    await user.has('visits'),
    await user.size(),
  ]).toEqual([1, null, true, 2]);
  expect([(await failureOf(user.set('a'))).code, (await failureOf(shop.count('user'))).message]).toEqual([
    'BAD_ARGUMENT',
    '"user" in scope "shop" is a hash, not a counter',
  ]);
});

test('a batch runs as one, and not at all if a call is malformed', async () => {
  const { shop } = await sandbox();
  expect(
    await shop.batch((tx) => [
      tx.queue('{a}q', 'x'),
      tx.hash('{a}h').increment('n'),
      tx.dequeue('{a}none', { wait: '1h' }),
      tx.get('{a}q'),
    ]),
  ).toEqual([undefined, 1, null, 'x']);
  for (const wrong of [
    (tx) => tx.keep('k', 5),
    (tx) => tx.keep('k', 'v', { tll: 1 }),
    (tx) => tx.send('multi'),
    (tx) => tx.send('snapshot'),
  ]) {
    await failureOf(shop.batch((tx) => (wrong(tx), [tx.queue('{a}q', 'y')])));
  }
  expect((await failureOf(shop.batch(async (tx) => tx.queue('{a}q', 'y')))).message).toContain(
    'must not be async',
  );
  expect(await shop.queueLength('{a}q')).toBe(1);
  expect([
    (await failureOf(shop.batch((tx) => [tx.keep('{a}q', 'v'), tx.queue('{a}q', 'z')]))).code,
    await shop.queueLength('{a}q'),
  ]).toEqual(['WRONG_TYPE', 2]);
});

test('any command goes by name, and one that blocks holds up no other', async () => {
  const { shop, sider } = await sandbox();
  const popped = shop.send('BLPOP', 'q', 0);
  expect([await sider.send('rpush', 'shop', 'q', 'a'), String(await popped)]).toEqual([1, 'q,a']);
  expect([await shop.send('count', 'n', 2), String(await shop.send('incrby', 'big', 2n ** 62n))]).toEqual([
    2,
    `${2n ** 62n}`,
  ]);
  for (const [name, code] of [
    ['sadd', 'UNKNOWN_COMMAND'],
    ['watch', 'UNSUPPORTED'],
    ['flushall', 'BAD_ARGUMENT'],
  ]) {
    expect((await failureOf(sider.send(name, 'shop', 'k'))).code).toBe(code);
  }
});

describe('values that arrive after their calls have timed out', () => {
  const VALUES = times(12, (at) => `value ${at}`);

  /** Makes calls whose replies are kept from the client until they have timed out. `deliver` passes some bytes on. */
  async function timedOut(makeCalls, { values = VALUES, ...serverOptions } = {}) {
    const { server, shop: direct } = await sandbox(serverOptions);
    const [proxy, clock] = [await proxyTo(server.port), new ManualClock()];
    const sider = clientOf(proxy.url, { clock, timeout: '5s', heartbeat: '1d' });
    await Promise.all([sider.ping(), ...values.map((value) => direct.queue('jobs', value))]);
    const [socket] = proxy.sockets;
    let held = Buffer.alloc(0);
    socket.write = (chunk) => (held = Buffer.concat([held, chunk]));
    const failures = makeCalls(sider.scope('shop'), sider).map(failureOf);
    await expect.poll(() => direct.queueLength('jobs')).toBe(2);
    clock.advance('10s');
    for (const { code } of await Promise.all(failures)) expect(code).toBe('TIMEOUT');
    const deliver = async (bytes = Infinity) => {
      await expect.poll(() => held.length).toBeGreaterThanOrEqual(bytes === Infinity ? 1 : bytes);
      const write = Object.getPrototypeOf(socket).write.bind(socket);
      write(held.subarray(0, bytes));
      held = held.subarray(bytes);
      if (bytes === Infinity) socket.write = write;
      await turn().then(turn);
    };
    const queued = async () => (await direct.send('lrange', 'jobs', 0, -1)).map(String);
    const settled = async () => [await queued(), sider.stats.pending];
    return { direct, sider, clock, proxy, deliver, queued, settled };
  }

  const dequeues = (shop) => times(10, () => shop.dequeue('jobs'));
  // On a Redis Cluster, two keys would be in different slots.
  const BLOCKING_KEYS = ON_REDIS ? ['jobs'] : ['empty', 'jobs'];
  const REPLY_BYTES = 12 + 4 + 4 + 'value 0'.length;

  test.for([
    ['dequeue', dequeues],
    [
      'a waiting dequeue',
      (shop) =>
        times(10, () => shop.dequeueBuffer('jobs', { wait: '1s', signal: new AbortController().signal })),
    ],
    ['dequeue by name', (_, sider) => times(10, () => sider.send('dequeue', 'shop', 'jobs'))],
    [
      'LPOP and RPOP',
      (shop) => [
        shop.send('lpop', 'jobs', 4),
        shop.send('RPOP', 'jobs', 4),
        shop.send('lpop', 'jobs'),
        shop.send('rpop', 'jobs'),
      ],
    ],
    [
      'BLPOP and BRPOP',
      (shop) => times(10, (at) => shop.send(at % 2 ? 'blpop' : 'brpop', ...BLOCKING_KEYS, 1)),
    ],
    [
      'a batch',
      (shop) => [
        shop.batch((tx) => [
          tx.get('jobs'),
          ...times(8, () => tx.dequeue('jobs')),
          tx.send('rpop', 'jobs', 2),
        ]),
      ],
    ],
    [
      'a dequeue whose key was changed afterwards',
      (shop) => {
        const key = Buffer.from('jobs');
        const calls = times(10, () => shop.dequeue(key));
        key.fill(0);
        return calls;
      },
    ],
  ])('from %s go back where they were', async ([, makeCalls]) => {
    const { deliver, settled } = await timedOut(makeCalls);
    await deliver();
    await expect.poll(settled).toEqual([VALUES, 0]);
  });

  test('keep their order if they arrive in parts', async () => {
    const { deliver, settled } = await timedOut(dequeues);
    await deliver(3 * REPLY_BYTES);
    await deliver();
    await expect.poll(settled).toEqual([VALUES, 0]);
  });

  test('go back over the next connection if this one ends after some of them', async () => {
    const { deliver, queued, proxy, clock } = await timedOut(dequeues);
    await deliver(3 * REPLY_BYTES);
    for (const socket of proxy.sockets) socket.end();
    await expect
      .poll(() => (clock.advance(5), queued()))
      .toEqual([...VALUES.slice(0, 3), ...VALUES.slice(10)]);
  });

  test('go back even if each is as large as a value can be', async () => {
    const values = VALUES.map((value) => value.padEnd(100_000));
    const { deliver, settled } = await timedOut(dequeues, { values, maxValueSize: 100_000 });
    await deliver();
    await expect.poll(settled).toEqual([values, 0]);
  });

  test('are waited for by close', async () => {
    const { deliver, queued, sider } = await timedOut(dequeues);
    await Promise.all([sider.close(), deliver()]);
    expect(await queued()).toEqual(VALUES);
  });

  test('hold close up for no longer than the timeout', async () => {
    const { sider, clock } = await timedOut(dequeues);
    const closed = sider.close();
    clock.advance('5s');
    await closed;
    expect(clock.timers).toBe(0);
  });

  test('are warned of if they cannot go back', async () => {
    const warnings = collectWarnings();
    const { deliver, direct } = await timedOut(dequeues);
    await direct.clear('jobs').then(() => direct.keep('jobs', 'no longer a queue'));
    await deliver();
    await expect
      .poll(() => warnings)
      .toEqual([expect.stringContaining('10 values that came too late from "jobs"')]);
  });
});
