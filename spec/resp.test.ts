import { connect } from 'node:net';
import { connect as connectTls } from 'node:tls';
import { expect, onTestFinished, test } from 'vitest';
import { startServer } from '../server/start-server.js';
import { certificate } from './support/certificates.js';
import { expectEveryType, storeEveryType } from './support/every-type.js';
import { times } from './support/fleet.js';
import { embeddedTest } from './support/on-redis.js';
import { encode, Resp, waiting } from './support/resp.js';
import { sandbox } from './support/sandbox.js';

test('commands may be typed inline, in any case, with quotes', async () => {
  const connection = await (await sandbox()).resp();
  connection.send('\r\n  \nsEt k "a b\\x00\\n"\r\nget   k\nECHO it"\'s"\necho \'it\\\'s\'\n*0\r\nping\n');
  const replies = [];
  while (replies.length < 5) replies.push(await connection.reply());
  expect(replies).toEqual(['+OK', 'a b\0\n', "it's", "it's", '+PONG']);
});

test.for([
  ['*x\r\n', 'invalid multibulk length'],
  ['*99999999\r\n', 'invalid multibulk length'],
  ['*1\r\n:1\r\n', "expected '$', got ':'"],
  ['*1\r\n$-1\r\n', 'invalid bulk length'],
  ['*1\r\n$4294967296\r\n', 'over the limit'],
  ['*1\r\n$1\r\nab\r\n', 'longer than its length'],
  ['get "k\n', 'unbalanced quotes'],
  ['get "k"x\n', 'unbalanced quotes'],
  ['x'.repeat(70_000), 'too big inline'],
])('a stream that cannot be trusted gets its error, and is closed: %#', async ([bytes, cause]) => {
  const connection = await (await sandbox()).resp();
  const rest = await connection.send('ping\n', bytes).rest();
  expect([rest.startsWith('+PONG\r\n-ERR Protocol error: '), rest]).toEqual([
    true,
    expect.stringContaining(cause),
  ]);
});

test.for(['POST / HTTP/1.1\r\nHost: x', 'GET /k HTTP/1.1', 'PUT /"a HTTP/1.0', 'PRI * HTTP/2.0', 'Host: x'])(
  'HTTP is dropped before any of it runs: %j',
  async (head) => {
    const { resp } = await sandbox();
    expect(await (await resp()).send(`${head}\r\n\r\nSET k v\r\n`).rest()).toMatch(
      /^HTTP\/1.1 400.*speaks RESP[^\n]*\n$/s,
    );
    expect(await (await resp()).ask('exists k')).toBe(0);
  },
);

test("Sider's own commands work as the manual writes them", async () => {
  const { resp, clock } = await sandbox();
  const redis = await resp();
  expect(
    await redis.askAll(
      'KEEP shop k 007 10',
      'GET shop k',
      'COUNT shop n 2 1.5s',
      'RATE shop r 1 ok',
      'RATE shop r 3 failed 1h',
      'GET shop r failed',
      'RATES shop r',
      'QUEUE shop q a',
      'DEQUEUE shop q',
      'DEQUEUE shop q',
      'CLEAR shop r',
      'GET shop r ok',
    ),
  ).toEqual(['+OK', '007', 2, '+OK', '+OK', 75, ['ok', 1, 'failed', 3], '+OK', 'a', null, '+OK', null]);
  clock.advance('1500ms');
  expect(await redis.askAll('TOTAL shop n', 'GET shop k', 'CLEAR shop', 'GET shop k')).toEqual([
    0,
    '007',
    '+OK',
    null,
  ]);
  expect(await redis.askAll('COUNT shop n', 'COUNT shop n -1', 'KEEP shop k v soon')).toEqual(
    [/usage: count <scope> <key> <step> \[ttl\]/, /^-ERR step must be/, /^-ERR ttl must be/].map((pattern) =>
      expect.stringMatching(pattern),
    ),
  );
});

test('LIMIT shares its keys with the client, and takes options in any order', async () => {
  const { resp, shop } = await sandbox();
  const redis = await resp();
  await shop.limiter('api', { limit: 3, per: '1m' }).take('ada');
  expect(
    await redis.askAll(
      'LIMIT shop api:ada 3 60 COST 2',
      'limit shop api:ada 3 1m',
      'LIMIT s b 1 1s cost 5 BURST 5',
      'LIMIT s f 2 1s ALGORITHM Fixed',
      'LIMIT.PEEK s f 2/1s:fixed',
    ),
  ).toEqual([
    [1, 0, 0, 60_000],
    [0, 0, 20_000, 60_000],
    [1, 0, 0, 5000],
    [1, 1, 0, 1000],
    [1, 1, 0, 1000, 0],
  ]);
  for (const wrong of [
    '1',
    '0 1s',
    '1 1s,5/1h',
    '1/1s,2 1h',
    '1 1s COST',
    '1 1s COST 2',
    '1 1s SPEED 2',
    '1 1s ALGORITHM leaky',
  ]) {
    expect(await redis.ask(`LIMIT s k ${wrong}`), wrong).toMatch(/^-ERR /);
  }
});

test("CL.THROTTLE gives redis-cell's five numbers, rounded up", async () => {
  const { resp, clock } = await sandbox();
  const redis = await resp();
  expect(
    await redis.askAll('CL.THROTTLE u 15 30 60', 'CL.THROTTLE u 15 30 60 15', 'CL.THROTTLE u 15 30 60 17'),
  ).toEqual([
    [0, 16, 15, -1, 2],
    [0, 16, 0, -1, 32],
    [1, 16, 0, -1, 32],
  ]);
  clock.advance(800);
  expect(await redis.ask('CL.THROTTLE u 15 30 60')).toEqual([1, 16, 0, 2, 32]);
  expect(await redis.ask('CL.THROTTLE u 15 0 60')).toContain('count must be');
});

test('a client with no push shares a breaker by asking and reporting', async () => {
  const { resp, clock, shop } = await sandbox();
  const redis = await resp();
  const ask = () => redis.ask('BREAKER.ASK shop pay minimumCalls 2 OPENFOR 5s probes 1');
  const report = async (outcome, asked = ask()) =>
    redis.ask(`BREAKER.REPORT shop pay ${(await asked)[3]} ${outcome}`);
  const member = shop.breaker('pay');
  await member.ready();
  const early = await ask();
  expect([await report('ok'), await report('failed'), await ask()]).toEqual([
    'closed',
    'open',
    [0, 'open', 5000, null],
  ]);
  await expect.poll(() => member.state).toBe('open');
  clock.advance('5s');
  const probe = await ask();
  expect([probe.slice(0, 2), (await ask()).slice(0, 2), await report('failed', early)]).toEqual([
    [1, 'half-open'],
    [0, 'half-open'],
    'half-open',
  ]);
  expect([
    await report('ok', probe),
    await redis.ask('BREAKER.STATE shop pay'),
    await redis.ask('BREAKER.STATE shop none'),
  ]).toEqual(['closed', 'closed', null]);
  expect([await report('great'), await redis.ask('BREAKER.ASK shop pay rate 5')]).toEqual([
    expect.stringContaining('one of ok,'),
    expect.stringContaining('unknown option "rate"'),
  ]);
});

test('a lock is shared with the client, and is waited for', async () => {
  const { resp, shop, sider } = await sandbox();
  const [redis, held] = [await resp(), await shop.acquire('job')];
  expect(await redis.ask('LOCK.ACQUIRE shop job 7 10s')).toBe(null);
  const replies = redis.askAll(
    'LOCK.ACQUIRE shop job 7 10s 1 5s',
    'LOCK.EXTEND shop job 7 20',
    'LOCK.RELEASE shop job 8',
    'LOCK.RELEASE shop job 7',
  );
  await waiting(sider, 1);
  await held.release();
  const [[token], ...rest] = await replies;
  expect([token > held.token, rest]).toEqual([true, ['+OK', null, '+OK']]);
});

test('values, queues and messages cross between the doors', async () => {
  const { resp, shop, sider } = await sandbox();
  const [redis, listener] = [await resp(), await resp()];
  await shop.keep('k', 'v', { ttl: '10s' });
  await sider.scope('').keep('k', 'unscoped');
  expect(
    await redis.askAll('get k', 'select shop', 'get k', 'persist k', 'incr n', 'rpush q a b', 'lget q'),
  ).toEqual(['unscoped', '+OK', 'v', 1, 1, 2, ['a', 'b']]);
  expect([await shop.get('n'), await shop.dequeue('q')]).toEqual(['1', 'a']);
  const popped = redis.askAll('blpop jobs 0', 'ping');
  await waiting(sider, 1);
  await shop.queue('jobs', 'a');
  expect(await popped).toEqual([['jobs', 'a'], '+PONG']);
  const heard = [];
  await shop.subscribe('news', (message) => heard.push(message));
  await listener.askAll('select shop', 'psubscribe n*');
  expect([
    await redis.ask('publish news one'),
    await shop.publish('news', 'two'),
    await sider.scope('other').publish('news', 'x'),
  ]).toEqual([2, 2, 0]);
  expect([heard, await listener.reply(), await listener.reply()]).toEqual([
    ['one', 'two'],
    ['pmessage', 'n*', 'news', 'one'],
    ['pmessage', 'n*', 'news', 'two'],
  ]);
});

test("TYPE and TTL read Sider's own types, EXPIRE is refused, and nothing overwrites a lock or a breaker", async () => {
  const { resp, sider } = await sandbox();
  await storeEveryType(sider, 'shop');
  const redis = await resp();
  const keys = ['keep', 'queue', 'counter', 'rater', 'blocked', 'lock', 'breaker'];
  expect(await redis.askAll('select shop', ...keys.map((key) => `type ${key}`), 'ttl counter')).toEqual([
    '+OK',
    '+string',
    '+list',
    '+counter',
    '+rater',
    '+limit',
    '+lock',
    '+breaker',
    -1,
  ]);
  for (const command of [
    'expire rater 5',
    'persist lock',
    'get counter',
    'set lock v',
    'set breaker v',
    'mset lock v',
    'lpush blocked v',
  ]) {
    expect(await redis.ask(command), command).toMatch(/^-WRONGTYPE /);
  }
  await expectEveryType(sider, 'shop');
  expect(await redis.askAll('del counter', 'exists counter')).toEqual([1, 0]);
});

test('blocked pops are served in order, time out, and take nothing once their client has gone', async () => {
  const { resp, sider, clock } = await sandbox();
  const [gone, first, second, late, writer] = await Promise.all(times(5, resp));
  const replies = [];
  for (const [connection, command] of [
    [gone, 'blpop q 0'],
    [first, 'brpop q 0'],
    [second, 'blpop q 9'],
    [late, 'blpop q 1.5'],
  ]) {
    replies.push(connection.ask(command).catch(() => 'closed'));
    await waiting(sider, replies.length);
  }
  gone.socket.destroy();
  await waiting(sider, 3);
  expect(await writer.ask('rpush q a b')).toBe(2);
  await waiting(sider, 1);
  clock.advance(1500);
  expect(await Promise.all(replies)).toEqual(['closed', ['q', 'b'], ['q', 'a'], '*nil']);
});

test('a blocked XREAD gets what is added after it', async () => {
  const { resp, sider } = await sandbox();
  const [patient, eager, writer] = await Promise.all(times(3, resp));
  await writer.ask('xadd x 1 f old');
  const later = patient.ask('xread block 0 streams x 5');
  await waiting(sider, 1);
  const sooner = eager.ask('xread block 0 streams x $');
  await waiting(sider, 2);
  await writer.ask('xadd x 2 f new');
  expect(await sooner).toEqual([['x', [['2-0', ['f', 'new']]]]]);
  await writer.ask('xadd x 6 f last');
  expect(await later).toEqual([['x', [['6-0', ['f', 'last']]]]]);
});

test('what is not supported is an error that says so, on one line', async () => {
  const redis = await (await sandbox()).resp();
  expect(
    await redis.askAll(
      'SADD s a',
      'zadd z 1 a',
      'EVAL x 0',
      'XGROUP',
      ['a\r\n+OK'],
      'config set a b',
      'constructor',
    ),
  ).toEqual(
    ['sets', 'sorted sets', 'Lua', 'consumer groups', 'it', 'CONFIG SET', 'it'].map((what) =>
      expect.stringContaining(`Sider does not support ${what}`),
    ),
  );
});

test('a password comes first, in tiny commands, with five tries', async () => {
  const server = await startServer({ port: 0, logLevel: 'silent', password: 'secret' });
  onTestFinished(() => server.close());
  const open = () => Resp.open(server.respPort);
  const [noAuth, wrong] = [/^-NOAUTH/, /^-WRONGPASS/].map((pattern) => expect.stringMatching(pattern));
  expect(
    await (
      await open()
    ).askAll(
      'get k',
      'count s k 1',
      'hello 3',
      'auth no',
      'auth root secret',
      'auth secret',
      ['set', 'k', 'x'.repeat(9999)],
      'reset',
      'get k',
    ),
  ).toEqual([noAuth, noAuth, noAuth, wrong, wrong, '+OK', '+OK', '+RESET', noAuth]);
  expect((await (await open()).askAll('hello 3 auth default secret', 'get none'))[1]).toBe('_');
  expect(await (await open()).send('*2\r\n$4\r\nauth\r\n$5000\r\n').rest()).toMatch(/^-NOAUTH/);
  expect(await (await open()).send('auth no\n'.repeat(5), 'auth secret\n').rest()).toMatch(
    /^(-WRONGPASS[^\n]*\n){5}$/,
  );
});

test('TLS applies', async (context) => {
  const { paths, cert } = certificate(context);
  const server = await startServer({ port: 0, logLevel: 'silent', ...paths });
  onTestFinished(() => server.close());
  const place = { host: '127.0.0.1', port: server.respPort };
  const secure = new Resp(connectTls({ ...place, ca: cert }));
  expect([
    await secure.askAll('ping', 'quit'),
    await new Resp(connect(place)).send('ping\r\n').rest(),
  ]).toEqual([['+PONG', '+OK'], expect.not.stringContaining('PONG')]);
});

test('the bounds on sizes, clients and time apply', async () => {
  const { resp, clock, sider } = await sandbox({
    maxClients: 3,
    maxKeySize: 4,
    maxValueSize: 10,
    frameTimeout: '4s',
  });
  const [redis, slow] = [await resp(), await resp()];
  await slow.ask('ping');
  expect(await redis.askAll('set abcde v', 'rpush k 01234567890', 'keep s abcde v', 'dbsize')).toEqual([
    ...[/max-key-size/, /max-value-size/, /max-key-size/].map((pattern) => expect.stringMatching(pattern)),
    0,
  ]);
  expect(await (await resp()).send('ping\n').rest()).toMatch(/^-ERR max number of clients reached/);
  const rest = slow.send('*1\r\n$4\r\npi').rest();
  await expect.poll(async () => (clock.advance('1s'), (await sider.send('clients')).length)).toBe(2);
  expect(await rest).toMatch(/^-TOO_SLOW/);
});

test('a client that does not read has its commands held back, and then gets every reply', async () => {
  const { resp } = await sandbox();
  const [greedy, other] = [await resp(), await resp()];
  await greedy.ask(['set', 'k', 'x'.repeat(2 ** 18)]);
  greedy.socket.pause();
  const replies = greedy.askAll(...times(800, (n) => (n % 2 ? 'get k' : 'incr n')));
  await expect.poll(() => other.ask('get n')).not.toBe(null);
  expect(Number(await other.ask('get n'))).toBeLessThan(400);
  greedy.socket.resume();
  expect((await replies).at(-2)).toBe(400);
});

embeddedTest(
  'a client may write a whole pipeline before it reads, or leave behind a blocked command and much more',
  async () => {
    const { resp, sider, shop } = await sandbox();
    const [writer, leaver] = [await resp(), await resp()];
    const large = 'x'.repeat(2 ** 20);
    await new Promise((written) =>
      writer.socket
        .pause()
        .write(Buffer.concat(times(60, (n) => encode(n % 2 ? 'get k' : ['set', 'k', large]))), written),
    );
    leaver.send(encode('dequeue shop jobs 1h'), ...times(5, () => encode(['set', 'k', large])));
    await waiting(sider, 1);
    leaver.socket.end();
    await waiting(sider, 0);
    await shop.queue('jobs', 'a');
    expect(await shop.get('jobs')).toBe('a');
    writer.socket.destroy();
  },
);

test('a glob cannot take exponential time', async () => {
  const redis = await (await sandbox()).resp();
  expect(
    await redis.askAll(
      ['set', 'a'.repeat(2000), 1],
      ['keys', `${'a*'.repeat(400)}b`],
      ['keys', '*'.repeat(1025)],
    ),
  ).toEqual(['+OK', [], expect.stringContaining('at most 1024')]);
});
