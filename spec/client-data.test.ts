// The client's calls that are made of Redis commands.
import { expect, test } from 'vitest';
import { times } from './support/fleet.js';
import { embeddedTest } from './support/on-redis.js';
import { failureOf, sandbox } from './support/sandbox.js';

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
