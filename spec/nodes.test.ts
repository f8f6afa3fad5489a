// Several nodes on one Redis. What one node means is tested by running the other files on it.
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { connect } from 'node:net';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { namedNumbers } from '../protocol/wire/replies.js';
import { freePorts } from '../scripts/free-ports.js';
import { fail, OPTIONS, repeat, succeed } from './support/breakers.js';
import { certificate } from './support/certificates.js';
import { expectLeases } from './support/every-type.js';
import { times } from './support/fleet.js';
import { admittedInTurn } from './support/limits.js';
import { ManualClock } from './support/manual-clock.js';
import { isReady, node, twoNodes } from './support/nodes.js';
import { serve } from './support/processes.js';
import { proxyTo, tcpServer } from './support/proxy.js';
import { comparable, oneKeySequence } from './support/redis-commands.js';
import { redisServer, Resp } from './support/resp.js';
import { clientOf, failureOf, sandbox, turn } from './support/sandbox.js';
import { i64, TYPE, v2, Wire } from './support/wire.js';

test('nodes serve the same data, under keys that stay within the prefix and expire by themselves', async (context) => {
  const { a, b, direct, url } = await twoNodes(context);
  const neighbour = await node(url, { enginePrefix: 'sider:2' });
  await Promise.all([direct.ask('set sider other'), neighbour.shop.keep('k', 'theirs')]);
  await Promise.all([
    a.sider.scope('a/b').keep('c', '1', { ttl: '1m' }),
    a.sider.scope('a').keep('b/c', '2'),
    a.shop.count('n', { ttl: '1m' }),
  ]);
  expect([
    await b.sider.scope('a/b').get('c'),
    await b.shop.count('n', { ttl: '1m' }),
    await a.shop.count('n', { ttl: '1m' }),
  ]).toEqual(['1', 2, 3]);
  const minute = expect.closeTo(60_000, -5);
  expect([await direct.ask('pttl sider/shop/n'), await b.sider.scope('a/b').ttl('c')]).toEqual([
    minute,
    minute,
  ]);
  await b.sider.send('flushall');
  expect((await direct.ask('keys *')).sort()).toEqual([
    'sider',
    'sider/#id',
    'sider/#{events}admin',
    'sider/#{events}last',
    'sider:2/#id',
    'sider:2/shop/k',
  ]);
  expect(await direct.ask('pttl sider/#{events}admin')).toBeGreaterThan(0);
  await direct.ask(['zadd', 'sider/shop/later', 0, '\x09future']);
  expect((await failureOf(a.shop.count('later'))).message).toContain('format 9');
});

test('a limit has format 2 in Redis only while it has a lease, and a block on one node reaches a holder on another', async (context) => {
  const { a, b, direct, url } = await twoNodes(context);
  const quota = { limit: 1000, per: '1d' };
  // This client's clock stands still, so only a push can end its lease.
  const holder = clientOf(a.server.url, { clock: new ManualClock() });
  const api = holder.scope('shop').limiter('api', quota, { lease: true });
  const format = () =>
    direct.ask(['eval', "return redis.call('ZRANGE', KEYS[1], 0, 0)[1]:byte()", 1, 'sider/shop/api:ada']);
  await admittedInTurn(7, () => api.take('ada'));
  expect(await format()).toBe(1);
  await api.take('ada');
  expect(await format()).toBe(2);
  await b.shop.limiter('api', quota).block('ada', '1h');
  await expect.poll(async () => (await api.peek('ada')).allowed).toBe(false);
  await expect.poll(format).toBe(1);

  const stored = JSON.parse(readFileSync('spec/fixtures/redis-format-2.json', 'utf8'));
  for (const [key, hex] of Object.entries(stored))
    await direct.ask(['zadd', key, 0, Buffer.from(hex, 'hex')]);
  await expectLeases((await node(url, { clock: new ManualClock(4_100_000_000_123) })).sider, 'stored');
});

test('Redis commands on one key are answered as Redis itself does', async (context) => {
  const { a } = await twoNodes(context);
  const both = [await a.resp(), await Resp.open((await redisServer(context)).port)];
  await fc.assert(
    fc.asyncProperty(oneKeySequence, async (commands) => {
      const all = [['flushall'], ...commands];
      const [ours, theirs] = await Promise.all(
        both.map(async (connection) => comparable(all, await connection.askAll(...all))),
      );
      expect(ours).toEqual(theirs);
    }),
  );
});

test('a hot limit is exact across nodes, and one that is far from Redis gets its turns', async (context) => {
  const { a, b, redis } = await twoNodes(context);
  const distant = await tcpServer((near) => {
    const far = connect({ port: redis.port, host: '127.0.0.1', noDelay: true }).on('error', () => {});
    near.on('data', (chunk) => setTimeout(() => far.write(chunk), 5)).on('close', () => far.destroy());
    far.pipe(near);
  });
  const slow = await node(`redis://127.0.0.1:${distant.port}`);
  const quota = { limit: 1e9, per: '1h', algorithm: 'fixed' };
  let [taken, isOver] = [0, false];
  const take = async ({ shop }) => (await shop.limiter('api', quota).take('hot')).allowed && taken++;
  const hammer = async (each) => {
    while (!isOver) await take(each);
  };
  const load = Promise.all([a, a, b, b].map(hammer));
  for (let turn = 0; turn < 20; turn++) await take(slow);
  isOver = true;
  await load;
  // Without turns it would lose hundreds of rounds for each that it wins.
  const facts = Object.fromEntries(namedNumbers(await slow.sider.send('info')));
  expect([
    1e9 - (await a.shop.limiter('api', quota).peek('hot')).remaining,
    facts.redisCalls < 20 * 15,
  ]).toEqual([taken, true]);
});

test('waiters for a lock are served in order across nodes, and a dead node holds up nobody for long', async (context) => {
  const { a, b, url } = await twoNodes(context);
  const doomed = await serve(['--port', '0', '--engine', url]);
  const held = await a.shop.acquire('job');
  const [order, waits] = [[], []];
  for (const [at, sider] of [b.sider, clientOf(doomed.url), a.sider, b.sider].entries()) {
    waits.push(
      sider
        .scope('shop')
        .lock('job', { wait: '1m' }, ({ token }) => order.push([at, token]))
        .catch(() => {}),
    );
    await sider.ping();
  }
  doomed.child.kill('SIGKILL');
  await doomed.done;
  await Promise.all([held.release(), ...waits]);
  const tokens = [held.token, ...order.map(([, token]) => token)];
  expect([order.map(([at]) => at), [...new Set(tokens)].sort()]).toEqual([[0, 2, 3], tokens]);
});

test.for(['heard', 'lost'])(
  'a trip, a value and a release reach the other node when notices are %s',
  async (notices, context) => {
    const { a, b, direct } = await twoNodes(context);
    if (notices === 'lost') await direct.ask('acl setuser default -publish');
    const [near, far] = [a, b].map(({ shop }) => shop.breaker('payments', { ...OPTIONS, openFor: '1h' }));
    const held = await a.shop.acquire('job');
    const waits = Promise.all([
      b.shop.dequeue('jobs', { wait: '1m' }),
      b.shop.lock('job', { wait: '1m' }, () => 'ran'),
    ]);
    await Promise.all([near.ready(), far.ready(), b.sider.ping()]);
    await Promise.all([repeat(4, fail, near), a.shop.queue('jobs', 'a'), held.release()]);
    await expect.poll(() => far.state).toBe('open');
    expect([await waits, String(await b.sider.send('breaker list'))]).toEqual([
      ['a', 'ran'],
      expect.stringMatching(/^shop,payments,open,/),
    ]);
  },
);

test('probes are exact across nodes', async (context) => {
  const { a, b } = await twoNodes(context);
  const connections = await Promise.all(times(20, (at) => [a, b][at % 2].resp()));
  const ask = (connection) =>
    connection.ask('BREAKER.ASK s b minimumCalls 1 openFor 1ms probes 2 probeLease 1h');
  await connections[0].ask(`BREAKER.REPORT s b ${(await ask(connections[0]))[3]} failed`);
  await expect.poll(() => connections[0].ask('BREAKER.STATE s b')).toBe('half-open');
  expect((await Promise.all(connections.map(ask))).filter(([allowed]) => allowed).length).toBe(2);
});

test('messages cross nodes in order, also after Redis has cut the connection', async (context) => {
  const { a, b, direct } = await twoNodes(context);
  const heard = [];
  await b.shop.subscribe('news', (message) => heard.push(message));
  await direct.ask('client kill type pubsub');
  await expect.poll(() => a.shop.publish('news', '0').catch(() => 0)).toBe(1);
  await Promise.all(times(99, (n) => a.shop.publish('news', `${n + 1}`)));
  await expect.poll(() => heard).toEqual(times(100, String));
});

test('while Redis is away calls fail at once and fall back, and then the node recovers alone', async (context) => {
  const { a, redis } = await twoNodes(context);
  const api = a.shop.limiter('api', { limit: 5, per: '1h' });
  const waited = a.shop.dequeue('jobs', { wait: '1m' });
  await a.sider.ping();
  redis.child.kill('SIGKILL');
  await expect.poll(() => isReady(a.sider)).toBe(false);
  const errors = await Promise.all(
    [a.shop.count('n'), a.shop.keep('k', 'v'), a.shop.acquire('job'), a.shop.clearAll()].map(failureOf),
  );
  expect(errors.map(({ code, outcomeUnknown }) => [code, outcomeUnknown])).toEqual(
    times(4, () => ['ENGINE_AWAY', false]),
  );
  expect([(await api.take('k')).degraded, await succeed(a.shop.breaker('payments'))]).toEqual([true, 'ok']);
  await redisServer(context, [], redis.port);
  await expect.poll(() => isReady(a.sider)).toBe(true);
  await a.shop.queue('jobs', 'a');
  expect([(await api.take('k')).degraded, await waited]).toEqual([false, 'a']);
});

test('a write whose reply is lost, or never comes, is applied once', async (context) => {
  const { a, redis } = await twoNodes(context);
  const proxy = await proxyTo(redis.port);
  const { shop, sider } = await node(`redis://127.0.0.1:${proxy.port}`);
  for (const [round, lose] of [proxy.cut, () => {}].entries()) {
    await expect.poll(() => isReady(sider)).toBe(true);
    await shop.total('n');
    proxy.replyBudget = 0;
    const failure = failureOf(shop.count('n'));
    await expect.poll(() => a.shop.total('n')).toBe(round + 1);
    lose();
    expect(await failure).toMatchObject({ code: 'ENGINE_LOST', outcomeUnknown: true });
    proxy.heal();
  }
  await expect.poll(() => shop.total('n').catch(() => {})).toBe(2);
});

test('a lock is not granted unless its replicas have it', async (context) => {
  const { a, redis } = await twoNodes(context, { waitReplicas: 1 });
  expect(await failureOf(a.shop.acquire('job'))).toMatchObject({
    code: 'ENGINE_LOST',
    message: expect.stringContaining('--wait-replicas'),
  });
  await (await Resp.open(redis.port)).ask('config set repl-diskless-sync-delay 0');
  const replica = await Resp.open(
    (await redisServer(context, ['--replicaof', '127.0.0.1', `${redis.port}`])).port,
  );
  await expect.poll(() => a.shop.acquire('job').catch(() => null)).not.toBe(null);
  expect(await replica.ask('exists sider/shop/job')).toBe(1);
});

test('credentials and TLS reach Redis, and wrong ones stop the start without being shown', async (context) => {
  const { paths } = certificate(context);
  const [port] = await freePorts(1);
  const tls = [
    '--tls-port',
    `${port}`,
    '--tls-cert-file',
    paths.tlsCert,
    '--tls-key-file',
    paths.tlsKey,
    '--tls-auth-clients',
    'no',
  ];
  await redisServer(context, [
    ...tls,
    '--requirepass',
    'other',
    '--user',
    'app',
    'on',
    '>p@ss',
    '~sider/*',
    '&sider*',
    '+@all',
  ]);
  const { shop } = await node(`rediss://app:p%40ss@127.0.0.1:${port}/3`, { engineCa: paths.tlsCert });
  expect([await shop.count('n'), await shop.publish('c', 'm')]).toEqual([1, 0]);
  for (const [credentials, engineCa, cause] of [
    ['app:guess@', paths.tlsCert, /WRONGPASS/],
    ['', paths.tlsCert, /NOAUTH/],
    ['app:guess@', undefined, /certificate/],
  ]) {
    const { message } = await failureOf(node(`rediss://${credentials}127.0.0.1:${port}`, { engineCa }));
    expect([message, message.includes('guess')]).toEqual([expect.stringMatching(cause), false]);
  }
});

test('a client moves between nodes of one engine, and to no other server', async (context) => {
  const { a, b, url } = await twoNodes(context);
  const strangers = [await sandbox(), await node(url, { enginePrefix: 'other' })].map(
    ({ server }) => server.url,
  );
  const sider = clientOf([a.server.url, ...strangers, b.server.url]);
  const held = await sider.scope('shop').acquire('job', { lease: '1m' });
  await Promise.all([once(sider, 'disconnect'), a.server.close()]);
  expect([await sider.scope('shop').acquire('job'), held.signal.aborted, await held.release()]).toEqual([
    null,
    false,
    true,
  ]);
});

test('a client leaves a node that is cut off from Redis', async (context) => {
  const { b, redis } = await twoNodes(context);
  const proxy = await proxyTo(redis.port);
  const shop = clientOf([(await node(`redis://127.0.0.1:${proxy.port}`)).server.url, b.server.url]).scope(
    'shop',
  );
  await shop.count('n');
  proxy.fail();
  await expect.poll(() => shop.total('n').catch(() => {})).toBe(1);
});

test('a value goes to whoever was waiting first, and not to a client that has gone; a batch outlives SCRIPT FLUSH', async (context) => {
  const { a, b, direct } = await twoNodes(context);
  const waited = a.shop.dequeue('q', { wait: '1m' });
  expect([
    (await Promise.all([a.shop.keep('k', ''), a.shop.queue('q', 'v'), a.shop.dequeue('q')]))[2],
    await waited,
  ]).toEqual([null, 'v']);
  await direct.askAll('rpush sider/shop/q kept', 'client pause 60000 write');
  const leaver = await Wire.open(a.server.port);
  leaver.send(v2(TYPE.DEQUEUE, 1, 'shop', 'q', i64(60_000))).socket.end();
  await once(leaver.socket, 'finish').then(turn).then(turn);
  await direct.ask('client unpause');
  expect([await leaver.reply(), await b.shop.dequeue('q', { wait: '1m' })]).toMatchObject([
    [1, { code: 'CANCELLED' }],
    'kept',
  ]);
  await direct.ask('script flush');
  expect(await a.shop.batch((tx) => [tx.keepIfAbsent('a', '1'), tx.send('incr', 'a')])).toEqual([true, 2]);
});

test('of two embedded servers, a client only ever uses the first', async () => {
  const [first, second] = [await sandbox(), await sandbox()];
  const early = clientOf([first.server.url, second.server.url]);
  await early.ping();
  await first.server.close();
  for (const sider of [early, clientOf(`${first.server.url},${second.server.url}`)]) {
    const causes = [];
    sider.on('reconnecting', ({ cause }) => causes.push(cause.message));
    await expect.poll(() => causes.join()).toContain('does not share its data');
    expect(sider.status).toBe('connecting');
  }
});
