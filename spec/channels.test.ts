import { expect, test } from 'vitest';
import { fleet, times } from './support/fleet.js';
import { failureOf, sandbox } from './support/sandbox.js';
import { long, v2 } from './support/wire.js';

const [PUBLISH, SUBSCRIBE] = [42, 43];

async function listen(scope, channel) {
  const heard = [];
  return Object.assign(await scope.subscribe(channel, (message) => heard.push(message)), { heard });
}

test('a message reaches each subscriber of its channel and scope, in order', async () => {
  const { shop, shops, clients, quiet } = await fleet(2);
  const listeners = await Promise.all([
    listen(shops[0], 'news'),
    listen(shops[1], 'news'),
    listen(shops[1], 'other'),
    listen(clients[1].scope('sho'), 'pnews'),
  ]);
  await shop.keep('news', 'an entry of the same name');
  expect(await Promise.all(['a', '', 'é'].map((message) => shop.publish('news', message)))).toEqual([
    2, 2, 2,
  ]);
  await quiet();
  expect(listeners.map(({ heard }) => heard)).toEqual([['a', '', 'é'], ['a', '', 'é'], [], []]);
});

test('bytes arrive as they were sent', async () => {
  const { shop } = await sandbox();
  const heard = [];
  await shop.subscribeBuffer(Buffer.of(255), (message) => heard.push(message));
  await shop.publish(Buffer.of(255), Buffer.of(0, 254));
  expect([heard, await shop.publish(Buffer.of(254), 'x')]).toEqual([[Buffer.of(0, 254)], 0]);
});

test('a channel stays subscribed until its last listener leaves', async () => {
  const { shop, sider } = await sandbox();
  const [first, second] = [await listen(shop, 'news'), await listen(shop, 'news')];
  await Promise.all([shop.publish('news', 'a'), first.unsubscribe(), first.unsubscribe()]);
  await second.unsubscribe();
  expect([first.heard, second.heard, await shop.publish('news', 'b')]).toEqual([[], ['a'], 0]);
  expect(sider.stats.subscriptions).toBe(0);
});

test('subscriptions are restored after a reconnection, but not one that was ended meanwhile', async () => {
  const { shop, shops, cut, reconnect, quiet } = await fleet(1, { proxied: true });
  const [kept, ended] = [await listen(shops[0], 'kept'), await listen(shops[0], 'ended')];
  await cut();
  await ended.unsubscribe();
  await expect.poll(() => shop.publish('kept', 'missed')).toBe(0);
  await reconnect();
  expect([await shop.publish('kept', 'a'), await shop.publish('ended', 'a')]).toEqual([1, 0]);
  await quiet();
  expect(kept.heard).toEqual(['a']);
});

test('a subscription that was refused is not restored', async () => {
  const { shop, shops, clock, cut, reconnect } = await fleet(1, { proxied: true, timeout: '1s' });
  await cut();
  const failure = failureOf(listen(shops[0], 'news'));
  clock.advance('1s');
  expect((await failure).code).toBe('NOT_SENT');
  await reconnect();
  expect(await shop.publish('news', 'a')).toBe(0);
  expect((await failureOf(shop.subscribe('news'))).message).toContain('listener must be a function');
});

test('on the wire, a message is a push with its scope and channel', async () => {
  const connection = await (await sandbox()).wire();
  await connection.ask2(v2(SUBSCRIBE, 1, 'shop', 'news'));
  const push = await connection.ask2(v2(PUBLISH, 2, 'shop', 'news', long('hi')));
  expect(push).toEqual({ push: ['message', 'shop', 'news', 'hi'].map((bytes) => ({ bytes })) });
  expect(await connection.reply()).toEqual([2, 1]);
});

test('a subscriber that does not read is dropped, and the others miss nothing', async () => {
  const { shop, wire } = await sandbox();
  const stuck = await wire();
  await stuck.ask2(v2(SUBSCRIBE, 1, 'shop', 'news'));
  stuck.socket.pause();
  let heard = 0;
  await shop.subscribeBuffer('news', () => heard++);
  const receivers = [];
  for (const message of times(64, () => Buffer.alloc(2 ** 20)))
    receivers.push(await shop.publish('news', message));
  expect([receivers[31], receivers.at(-1), heard]).toEqual([2, 1, 64]);
});
