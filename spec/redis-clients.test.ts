// Redis's own tools and the usual libraries, with their default options.
import { once } from 'node:events';
import { Redis } from 'ioredis';
import { createClient as createRedisClient } from 'redis';
import { expect, onTestFinished, test } from 'vitest';
import { embeddedTest } from './support/on-redis.js';
import { needs, run } from './support/processes.js';
import { sandbox } from './support/sandbox.js';

const portOf = async () => `${(await sandbox()).server.respPort}`;

test('redis-cli', async (context) => {
  needs(context, 'redis-cli', 'redis-tools');
  const port = await portOf();
  const cli = async (line, input) =>
    (await run('redis-cli', ['-p', port, ...line.split(' ')], { input })).stdout;
  expect([
    await cli('COUNT shop logins 2 1h'),
    await cli('-3 LIMIT shop ada 5 1m'),
    await cli('-n 3 -x set k', 'v'),
    await cli('-n 3 --scan'),
  ]).toEqual(['2\n', '1\n4\n0\n12000\n', 'OK\n', 'k\n']);
  expect(await cli('--pipe', 'set a 1\r\nincr a\r\n')).toContain('errors: 0, replies: 2');
});

embeddedTest('redis-benchmark', async (context) => {
  needs(context, 'redis-benchmark', 'redis-tools');
  const flags = '-n 500 -c 5 -P 4 -q -t ping,set,get,incr,lpush,rpop,hset,lrange_100,mset';
  const { code, stdout, stderr } = await run('redis-benchmark', ['-p', await portOf(), ...flags.split(' ')]);
  expect([code, stderr, stdout.match(/requests per second/g).length]).toEqual([0, '', 11]);
});

test('ioredis', async () => {
  const redis = new Redis(Number(await portOf()), '127.0.0.1');
  const listener = redis.duplicate();
  onTestFinished(() => [redis, listener].forEach((client) => client.disconnect()));
  expect(
    await redis.multi().hset('{x}h', { a: 1 }).hgetall('{x}h').xadd('{x}', '1', 'f', 'v').exec(),
  ).toEqual([
    [null, 1],
    [null, { a: '1' }],
    [null, '1-0'],
  ]);
  expect([await redis.xread('STREAMS', '{x}', 0), await redis.call('COUNT', 'shop', 'n', 2)]).toEqual([
    [['{x}', [['1-0', ['f', 'v']]]]],
    2,
  ]);
  await listener.subscribe('news');
  expect(await Promise.all([once(listener, 'message'), redis.publish('news', 'hi')])).toEqual([
    ['news', 'hi'],
    1,
  ]);
});

embeddedTest('node-redis', async () => {
  const redis = await createRedisClient({ url: `redis://127.0.0.1:${await portOf()}/2` }).connect();
  onTestFinished(() => redis.destroy());
  await redis.watch('k');
  expect(await redis.multi().set('k', 'v', { EX: 5 }).hSet('h', 'a', 1).lPush('l', 'x').exec()).toEqual([
    'OK',
    1,
    1,
  ]);
  expect([
    { ...(await redis.hGetAll('h')) },
    await redis.blPop('l', 0),
    (await redis.scan('0')).keys.sort(),
  ]).toEqual([{ a: '1' }, { key: 'l', element: 'x' }, ['h', 'k']]);
  const heard = [];
  await redis.subscribe('news', (message) => heard.push(message));
  expect([await redis.publish('news', 'hi'), heard]).toEqual([1, ['hi']]);
});

embeddedTest('python3-redis', async (context) => {
  // Debian's packages are for its own Python, which need not be the first on the path.
  needs(context, '/usr/bin/python3', 'python3-redis', '-c', 'import redis');
  const program = `
import redis
r = redis.Redis(host='127.0.0.1', port=${await portOf()})
p = r.pubsub(); p.subscribe('c'); p.get_message(timeout=30); r.publish('c', b'\\xff')
print(r.pipeline().set('k', 1).incrby('k', 2**62).hset('h', 'a', 1).hgetall('h').execute(), r.execute_command('LIMIT', 's', 'k', 2, '1s'),
      p.get_message(timeout=30)['data'], r.info()['db0']['keys'], r.client_info()['id'] == r.client_id(), sorted(r.scan_iter()))`;
  expect(await run('/usr/bin/python3', ['-c', program])).toMatchObject({
    stderr: '',
    stdout: "[True, 4611686018427387905, 1, {b'a': b'1'}] [1, 1, 0, 500] b'\\xff' 2 True [b'h', b'k']\n",
  });
});

embeddedTest('php-redis', async (context) => {
  needs(context, 'php', 'php-redis', '--ri', 'redis');
  const program = `$r = new Redis(); $r->connect('127.0.0.1', ${await portOf()}); $r->select(1);
echo json_encode([$r->multi()->set('k', 'v', ['nx', 'ex' => 5])->ttl('k')->rPush('l', 'a')->type('l')->exec(), $r->rawCommand('CL.THROTTLE', 'u', 1, 1, 1), $r->get('none')]);`;
  expect(await run('php', ['-r', program])).toMatchObject({
    stderr: '',
    stdout: '[[true,5,1,3],[0,2,1,-1,1],false]',
  });
});
