// What a node does when one Redis fails, and what `/readyz` and the log say about it.
import { once } from 'node:events';
import { existsSync, readdirSync, rmdirSync, writeFileSync } from 'node:fs';
import { connect } from 'node:net';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { freePorts } from '../scripts/free-ports.js';
import { HOLD_GRANTS_MS } from '../server/cluster/state/state-store.js';
import { fail, OPTIONS, repeat } from './support/breakers.js';
import { certificate } from './support/certificates.js';
import { tempDir } from './support/disk.js';
import { times } from './support/fleet.js';
import { NO_SYNC_DELAY, node, nodeProcess, orCode, replicaOf, twoNodes } from './support/nodes.js';
import { needs, run, SIDER, start } from './support/processes.js';
import { proxyTo, tcpServer } from './support/proxy.js';
import { encode, redisServer, Resp } from './support/resp.js';
import { clientOf, failureOf } from './support/sandbox.js';

const urlOf = ({ port }, credentials = '') => `redis://${credentials}127.0.0.1:${port}`;
const QUOTA = { limit: 5, per: '1d' };
/** The line that docs/scaling-out.md gives. */
const ACL_RULES = '~sider/* &sider/* +@all -@dangerous +info';

async function restartEmpty(context, redis) {
  redis.child.kill('SIGKILL');
  await redis.done;
  return redisServer(context, [], redis.port);
}

test('after a FAILOVER behind one address, a node is not ready on the replica, and dials again', async (context) => {
  const master = await redisServer(context, NO_SYNC_DELAY);
  const [replica, address] = [await replicaOf(context, master), await proxyTo(master.port)];
  const { shop, readyz, prints } = await nodeProcess(urlOf(address));
  await shop.count('n');
  await (await Resp.open(master.port)).ask('failover');
  await expect.poll(readyz).toMatch(/^503 .*it is a replica \(READONLY\)/);
  expect([await orCode(shop.count('n')), await orCode(shop.get('k'))]).toEqual([
    'ENGINE_AWAY',
    'ENGINE_AWAY',
  ]);
  await prints(/READONLY.*Redis is away/);

  address.target = replica.port;
  await expect.poll(() => orCode(shop.count('n'))).toBe(2);
  await expect.poll(readyz).toMatch(/^200/);
  await prints('Redis is back');
});

test('a Redis that does not know HELLO stops the start, and its echo of the password is not shown', async (context) => {
  const redis = await redisServer(context, ['--rename-command', 'hello', '']);
  const env = { SIDER_ENGINE: urlOf(redis, 'app:hunter2@') };
  const { code, stdout, stderr } = await run(process.execPath, [SIDER, 'serve', '--port', '0'], { env });
  expect([code, stderr]).toEqual([expect.toSatisfy((given) => given > 0), expect.stringContaining('HELLO')]);
  expect(stdout + stderr).not.toContain('hunter2');
});

test('nor is the password shown when a running node meets such a Redis', async (context) => {
  const redis = await redisServer(context, ['--requirepass', 'hunter2']);
  const address = await proxyTo(redis.port);
  const running = await nodeProcess(urlOf(address, ':hunter2@'));
  address.target = (await redisServer(context, ['--rename-command', 'hello', ''])).port;
  address.cut();
  await expect.poll(running.readyz).toMatch(/^503 .*HELLO/);
  const { message } = await failureOf(running.shop.count('n'));
  await running.prints('HELLO');
  expect(running.stdout + message + (await running.readyz())).not.toContain('hunter2');
});

test('when Redis restarts empty, clients restore their breakers, and a holder is told before its lock is granted again', async (context) => {
  const { a, b, redis, url } = await twoNodes(context);
  const [tripped, held] = ['tripped', 'held'].map((name) =>
    a.shop.breaker(name, { ...OPTIONS, openFor: '1h' }),
  );
  await Promise.all(
    [tripped, held, b.shop.breaker('tripped'), b.shop.breaker('held')].map((each) => each.ready()),
  );
  await repeat(4, fail, tripped);
  await b.sider.send('breaker open', 'shop', 'held');
  await expect.poll(() => [tripped.state, held.state]).toEqual(['open', 'open']);
  const lock = await a.shop.acquire('job', { lease: '1h' });

  await restartEmpty(context, redis);
  let second;
  await expect.poll(async () => (second = await b.shop.acquire('job').catch(() => null))).not.toBe(null);
  expect([lock.signal.aborted, second.token > lock.token]).toEqual([true, true]);

  const late = (await node(url)).shop;
  const statesNow = () =>
    Promise.all(['tripped', 'held'].map(async (name) => `${await late.send('breaker state', name)}`));
  await expect.poll(statesNow).toEqual(times(2, () => expect.stringMatching(/^open/)));
  expect([tripped.state, held.state]).toEqual(['open', 'open']);
});

test('a request for a lock that arrives just as Redis is back is held back too', async (context) => {
  const redis = await redisServer(context);
  const [sockets, gated] = [[], []];
  let isGated = false;
  const proxy = await tcpServer((near) => {
    const far = connect({ host: '127.0.0.1', port: redis.port, noDelay: true }).on('error', () => {});
    // Only the connection for data loads scripts. The end of its handshake is kept back.
    near.on('data', (chunk) => (isGated && chunk.includes('load') && sockets.push(near), far.write(chunk)));
    far.on('data', (chunk) => (isGated && sockets.includes(near) ? gated.push(chunk) : near.write(chunk)));
  });
  const { shop } = await node(urlOf(proxy));
  isGated = true;
  proxy.cut();
  await expect.poll(() => Buffer.concat(gated).toString()).toMatch(/PONG.*\*2\r\n\$10\r\n/s);
  const [startMs, request] = [performance.now(), shop.acquire('job')];
  await new Promise(setImmediate);
  isGated = false;
  sockets[0].write(Buffer.concat(gated));
  const outcome = await orCode(request);
  expect(outcome === 'ENGINE_AWAY' || performance.now() - startMs > HOLD_GRANTS_MS / 2).toBe(true);
});

test('a request for a lock that is given up while grants are held back leaves no lock', async (context) => {
  const { a, b, redis } = await twoNodes(context);
  await restartEmpty(context, redis);
  await expect.poll(() => orCode(a.shop.total('n'))).toBe(0);
  const abort = new AbortController();
  const request = a.shop.acquire('job', { lease: '1h', signal: abort.signal });
  await a.shop.total('n');
  abort.abort();
  // On a slow machine the hold may be over already.
  await request.then(
    (held) => held.release(),
    () => {},
  );
  await expect.poll(() => orCode(b.shop.lock('job', { wait: '5s' }, () => 'held'))).toBe('held');
});

test('a FLUSHALL in Redis itself is noticed too', async (context) => {
  const { a, b, direct } = await twoNodes(context);
  const locks = [await a.shop.acquire('one', { lease: '1h' }), await b.shop.acquire('two', { lease: '1h' })];
  await direct.ask('flushall');
  await expect.poll(() => locks.map(({ signal }) => signal.aborted)).toEqual([true, true]);
});

test("a node's work for idle breakers, locks and leases does not grow with their number", async (context) => {
  const { a, direct } = await twoNodes(context);
  await Promise.all(
    times(2000, (n) => [a.shop.breaker(`b${n}`).ready(), a.shop.acquire(`l${n}`, { lease: '1h' })]).flat(),
  );
  // Each poll of a node has one PUBSUB NUMSUB, and a recheck of an entry is one ZSCORE.
  const calls = async (name) =>
    Number(new RegExp(`cmdstat_${name}:calls=(\\d+)`).exec(await direct.ask('info commandstats'))?.[1] ?? 0);
  await direct.ask('config resetstat');
  await expect.poll(() => calls('pubsub\\|numsub'), { interval: 50 }).toBeGreaterThanOrEqual(4);
  const [polls, reads] = [await calls('pubsub\\|numsub'), await calls('zscore')];
  expect(reads).toBeLessThanOrEqual(100 * polls);
});

test("a node follows Redis's clock when that steps back, and grants no lock twice", async (context) => {
  needs(context, 'redis-server', 'redis-server');
  needs(context, 'faketime', 'faketime');
  const [dir, [port]] = [tempDir(), await freePorts(1)];
  const offset = join(dir, 'offset');
  writeFileSync(offset, '+0');
  const library = readdirSync('/usr/lib')
    .map((arch) => `/usr/lib/${arch}/faketime/libfaketimeMT.so.1`)
    .find(existsSync);
  // The C library comes before Redis's allocator, which would otherwise ask for the time while faketime starts.
  const env = {
    LD_PRELOAD: `${library} libc.so.6`,
    FAKETIME_TIMESTAMP_FILE: offset,
    FAKETIME_NO_CACHE: '1',
    FAKETIME_DONT_FAKE_MONOTONIC: '1',
  };
  const flags = ['--bind', '127.0.0.1', '--port', `${port}`, '--save', '', '--dir', dir];
  await start('redis-server', flags, { env }).prints('Ready to accept');
  const old = await nodeProcess(urlOf({ port }));
  const before = await old.shop.acquire('before', { lease: '10s' });
  await before.release();

  writeFileSync(offset, '-60');
  const fresh = await node(urlOf({ port }));
  // By the clock as it was, this lease has ended long ago.
  const held = await fresh.shop.acquire('job', { lease: '30s' });
  expect([await old.shop.acquire('job'), held.isHeld]).toEqual([null, true]);
  await old.prints(/"backMs":(59|60)\d{3}\b.*stepped back/);
  expect((await old.shop.acquire('before')).token).toBeGreaterThan(before.token);
});

test("the manual's ACL line is enough for everything", async (context) => {
  const redis = await redisServer(context);
  const direct = await Resp.open(redis.port);
  await direct.ask(`acl setuser app on >secret ${ACL_RULES}`);
  const { shop, sider } = await node(urlOf(redis, 'app:secret@'));
  const heard = [];
  await shop.subscribe('news', (message) => heard.push(`${message}`));
  await Promise.all([
    shop.count('n'),
    shop.batch((tx) => [tx.keep('k', 'v'), tx.queue('q', 'v')]),
    shop.limiter('api', QUOTA).override('acme', { limit: 9, per: '1d' }),
    shop.lock('job', () => {}),
    shop.jobs('mail').add(1),
    repeat(4, fail, shop.breaker('payments', OPTIONS)),
    shop.publish('news', 'hello'),
  ]);
  await Promise.all([shop.locks(), sider.send('breaker list'), sider.send('jobs list'), shop.clearAll()]);
  await expect.poll(() => heard).toEqual(['hello']);
  expect(await direct.ask('acl log')).toEqual([]);
});

test.for([
  ['-multi', '+multi'],
  ['-zscore', '+zscore'],
  ['-time', 'time'],
  ['-script', 'script'],
  ['resetchannels', '&sider/*'],
  ['resetkeys ~other/*', '~sider/*'],
])('an ACL user with %s stops the start, which names %s', async ([rules, named], context) => {
  const redis = await redisServer(context);
  await (await Resp.open(redis.port)).ask(`acl setuser app on >secret ${ACL_RULES} ${rules}`);
  expect((await failureOf(node(urlOf(redis, 'app:secret@')))).message).toContain(named);
});

test('a right that is taken from a running node makes it not ready, until it is given back', async (context) => {
  const redis = await redisServer(context);
  const direct = await Resp.open(redis.port);
  await direct.ask(`acl setuser app on >secret ${ACL_RULES}`);
  const { shop, readyz, prints } = await nodeProcess(urlOf(redis, 'app:secret@'));
  await direct.ask('acl setuser app -multi');
  const error = await failureOf(shop.batch((tx) => [tx.queue('q', 'a'), tx.queue('q', 'b')]));
  // Redis has run the commands, so the error must not invite a retry.
  expect([error.outcomeUnknown, await shop.queueLength('q')]).toEqual([true, 2]);
  await expect.poll(readyz).toMatch(/^503 .*\+multi/);
  await prints('+multi');
  await direct.ask('acl setuser app +multi');
  await expect.poll(readyz).toMatch(/^200/);
});

test("Redis's default TLS gets a client certificate, and without one the start says so", async (context) => {
  const { tlsCert, tlsKey } = certificate(context).paths;
  const [port] = await freePorts(1);
  const files = ['--tls-cert-file', tlsCert, '--tls-key-file', tlsKey, '--tls-ca-cert-file', tlsCert];
  await redisServer(context, ['--tls-port', `${port}`, ...files]);
  const url = `rediss://127.0.0.1:${port}`;
  const { shop } = await node(url, { engineCa: tlsCert, engineCert: tlsCert, engineKey: tlsKey });
  expect(await shop.count('n')).toBe(1);
  await expect.poll((await nodeProcess(urlOf({ port }))).readyz).toMatch(/it may use TLS/);
  const stranger = certificate(context).paths;
  for (const own of [{}, { engineCert: stranger.tlsCert, engineKey: stranger.tlsKey }])
    expect((await failureOf(node(url, { engineCa: tlsCert, ...own }))).message).toContain('--engine-cert');
});

test('a full Redis refuses what needs memory by name, and still takes what frees it', async (context) => {
  const { a, direct } = await twoNodes(context);
  const limiter = a.shop.limiter('api', QUOTA);
  const permits = [
    await a.shop.acquire('pool', { permits: 2 }),
    await a.shop.acquire('pool', { permits: 2 }),
  ];
  await Promise.all([limiter.take('k'), a.shop.count('n'), a.shop.keep('k', 'v'), a.shop.queue('q', 'v')]);
  await direct.ask('config set maxmemory 1');
  const refused = [
    a.shop.count('new'),
    a.shop.keep('k', 'w'),
    a.shop.queue('q', 'w'),
    a.shop.acquire('other'),
  ];
  expect(await Promise.all(refused.map(orCode))).toEqual(times(4, () => 'OUT_OF_MEMORY'));
  expect([
    await permits[0].release(),
    await permits[1].release(),
    await limiter.reset('k'),
    await a.shop.dequeue('q'),
    await a.shop.total('n'),
    await a.shop.clear('n'),
  ]).toEqual([true, true, { degraded: false }, 'v', 1, undefined]);
});

test('while Redis is busy with a script, calls are safe to retry and the node says why', async (context) => {
  const redis = await redisServer(context, ['--busy-reply-threshold', '10']);
  const { shop, readyz, prints } = await nodeProcess(urlOf(redis));
  const [stuck, direct] = [await Resp.open(redis.port), await Resp.open(redis.port)];
  stuck.send(encode(['eval', 'while true do end', 0]));
  await expect.poll(readyz).toMatch(/^503 .*BUSY/);
  const calls = [
    shop.count('n'),
    shop.keep('k', 'v'),
    shop.jobs('mail').add(1),
    shop.acquire('job'),
    shop.clearAll(),
  ];
  expect(await Promise.all(calls.map(orCode))).toEqual(times(5, () => 'ENGINE_AWAY'));
  await prints('BUSY');
  await direct.ask('script kill');
  await expect.poll(() => orCode(shop.count('n'))).toBe(1);
});

test('a node waits while Redis loads its data', async (context) => {
  const redis = await redisServer(context, [
    ...['--enable-debug-command', 'yes', '--key-load-delay', '1000'],
    ...['--loading-process-events-interval-bytes', '1024', '--rdbcompression', 'no'],
  ]);
  const { shop, readyz } = await nodeProcess(urlOf(redis));
  const [direct, other] = [await Resp.open(redis.port), await Resp.open(redis.port)];
  await shop.count('n');
  await direct.ask('debug populate 20000 key 100');
  const reloaded = direct.ask('debug reload');
  await expect.poll(readyz).toMatch(/^503 .*LOADING/);
  expect(await orCode(shop.count('n'))).toBe('ENGINE_AWAY');
  await other.ask('config set key-load-delay 0');
  await reloaded;
  await expect.poll(() => orCode(shop.count('n'))).toBe(2);
});

test.for([
  [
    'has lost its master',
    'replica-serve-stale-data no',
    'replicaof 127.0.0.1 $closed',
    /READONLY|MASTERDOWN/,
    'replicaof no one',
  ],
  [
    'wants more replicas',
    'min-replicas-to-write 1',
    'ping',
    /NOREPLICAS/,
    'config set min-replicas-to-write 0',
  ],
])('a Redis that %s is named, and then ridden out', async ([, setting, cause, named, cure], context) => {
  const redis = await redisServer(context);
  const [direct, closed] = [
    await Resp.open(redis.port),
    Object.assign(await proxyTo(redis.port), { isDown: true }),
  ];
  const { shop, readyz, prints } = await nodeProcess(urlOf(redis));
  await direct.askAll(`config set ${setting}`, cause.replace('$closed', closed.port));
  expect(await failureOf(shop.count('n'))).toMatchObject({
    code: 'ENGINE_AWAY',
    message: expect.stringMatching(named),
  });
  await expect.poll(readyz).toMatch(named);
  await prints(named);
  await direct.ask(cure);
  await expect.poll(() => orCode(shop.count('n'))).toBe(1);
  await expect.poll(readyz).toMatch(/^200/);
});

test('a Redis that cannot write to its disk is named, and then ridden out', async (context) => {
  const redis = await redisServer(context, ['--save', '3600 1']);
  const [direct, { shop, readyz, prints }] = [await Resp.open(redis.port), await nodeProcess(urlOf(redis))];
  rmdirSync((await direct.ask('config get dir'))[1]);
  await direct.ask('bgsave');
  await expect.poll(readyz).toMatch(/^503 .*MISCONF/);
  expect([await orCode(shop.count('n')), await shop.total('n')]).toEqual(['ENGINE_AWAY', 0]);
  await prints('MISCONF');
  await direct.ask(['config', 'set', 'save', '']);
  await expect.poll(readyz).toMatch(/^200/);
  expect(await shop.count('n')).toBe(1);
});

test('SCRIPT FLUSH fails no call', async (context) => {
  const { a, direct } = await twoNodes(context);
  const calls = {
    count: () => a.shop.count('n'),
    total: () => a.shop.total('n'),
    keep: () => a.shop.keep('k', 'v'),
    clear: () => a.shop.clear('k'),
    lock: () => a.shop.lock('job', () => {}),
    job: () => a.shop.jobs('mail').add(1),
    override: () => a.shop.limiter('api', QUOTA).override('acme', QUOTA),
  };
  for (const call of Object.values(calls)) {
    await direct.ask('script flush');
    await Promise.all(times(3, call));
  }
  expect([await a.shop.total('n'), (await a.shop.jobs('mail').counts()).ready]).toEqual([3, 3]);
});

test('a Redis that evicts gets a warning at the start', async (context) => {
  const start = async (policy) =>
    nodeProcess(urlOf(await redisServer(context, ['--maxmemory-policy', policy])));
  const [evicting, safe] = await Promise.all([start('volatile-lru'), start('noeviction')]);
  await evicting.prints(/"warn".*noeviction/);
  expect([evicting.stdout.includes('volatile-lru'), safe.stdout.includes('"warn"')]).toEqual([true, false]);
});

test('one script stores many entries', async (context) => {
  const { a, direct } = await twoNodes(context);
  const sider = clientOf(a.server.url);
  await once(sider, 'connect');
  await direct.ask('config resetstat');
  const totals = await Promise.all(times(2000, (n) => sider.scope('shop').count(`n${n % 1000}`)));
  expect(totals).toEqual(times(2000, (n) => 1 + Math.floor(n / 1000)));
  expect(Number(/cmdstat_evalsha:calls=(\d+)/.exec(await direct.ask('info commandstats'))[1])).toBeLessThan(
    200,
  );
});
