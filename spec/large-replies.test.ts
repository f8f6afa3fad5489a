// A command whose reply would pass the bound changes nothing, and a command that has changed something gets its reply.
import { expect, test } from 'vitest';
import { durable } from './support/durable.js';
import { times } from './support/fleet.js';
import { twoNodes } from './support/nodes.js';
import { clientOf, sandbox } from './support/sandbox.js';

const SMALL = { maxClientMemory: '4MiB' };
const TOO_LARGE = expect.stringMatching(/^-TOO_LARGE/);

const transact = async (resp, ...commands) => (await resp.askAll('multi', ...commands, 'exec')).at(-1);
/** A list or a value becomes its length, so that a failure is short to read. */
const brief = (reply) => (reply?.length === undefined || /^[-+]/.test(reply[0]) ? reply : reply.length);

/** Stores 3 MB in each list. */
async function fillLists(resp, ...keys) {
  for (const key of keys)
    for (let n = 0; n < 6; n++) await resp.ask(['rpush', key, ...times(500, () => 'x'.repeat(1000))]);
}

test('the journal is replayed whole beside a server with a smaller bound', async () => {
  const box = await durable();
  const resp = await box.resp();
  await fillLists(resp, 'q');
  await resp.askAll('lpop q 2999', ['set', 'k', 'x'.repeat(2e6)], 'getset k new');
  await box.stop();
  await sandbox({ maxClientMemory: '1MiB' });
  expect(await (await (await box.start()).resp()).askAll('llen q', 'strlen k')).toEqual([1, 3]);
});

test.for([
  ['getset KEY new', 'strlen KEY', 1.5e6],
  ['set KEY new get', 'strlen KEY', 1.5e6],
  ['getdel KEY', 'strlen KEY', 1.5e6],
  ['getex KEY ex 100', 'ttl KEY', -1],
  ['lmove KEY to left right', 'llen KEY', 1],
  ['blmove KEY to left right 0', 'llen KEY', 1],
  ['rpoplpush KEY to', 'llen KEY', 1],
  ['lpop KEY', 'llen KEY', 1],
  ['blpop KEY 0', 'llen KEY', 1],
])('in a transaction, %s changes nothing if its reply does not fit', async ([command, read, unchanged]) => {
  const resp = await (await sandbox(SMALL)).resp();
  const keys = ['a', 'b', 'c'];
  for (const key of keys) await resp.ask([read === 'llen KEY' ? 'rpush' : 'set', key, 'x'.repeat(1.5e6)]);
  const replies = await transact(resp, ...keys.map((key) => command.replace('KEY', key)));
  const after = await resp.askAll(...keys.map((key) => read.replace('KEY', key)));
  expect([replies[2], after.map((value) => value === unchanged)]).toEqual([TOO_LARGE, [false, false, true]]);
});

test('in a transaction, a long sum is stored only if its reply fits', async () => {
  const resp = await (await sandbox(SMALL)).resp();
  await resp.ask(['setrange', 'large', Math.floor(0.9 * 4 * 2 ** 20) - 100, 'x']);
  const replies = await transact(resp, 'get large', 'incrbyfloat n 1e300', 'hincrbyfloat h f 1e300');
  expect([replies.slice(1), await resp.ask('exists n h')]).toEqual([[TOO_LARGE, TOO_LARGE], 0]);
});

test("on a node, the counted pops of a transaction share the reply's room, and lose nothing", async (context) => {
  const resp = await (await twoNodes(context, SMALL)).a.resp();
  await fillLists(resp, 'a', 'b');
  const popBoth = async (first, second) => [
    (await transact(resp, `lpop a ${first}`, `rpop b ${second}`)).map(brief),
    await resp.askAll('llen a', 'llen b'),
  ];
  expect(await popBoth(3000, 3000)).toEqual([
    [TOO_LARGE, TOO_LARGE],
    [3000, 3000],
  ]);
  expect(await popBoth(1800, 1800)).toEqual([
    [1800, 1800],
    [1200, 1200],
  ]);
});

test.for([
  [
    ['lrange a 0 -1', 'lpop b 3000'],
    [TOO_LARGE, 3000],
  ],
  [
    ['lpop b 3000', 'lrange a 0 -1', 'llen a'],
    [3000, TOO_LARGE, 3000],
  ],
  [
    ['get large', 'lrange a 0 9', 'lpop b 3000'],
    [TOO_LARGE, 10, 3000],
  ],
  [
    ['lrange a 0 -1', 'getdel large'],
    [TOO_LARGE, 3e6],
  ],
])('on a node, the reads of %j give way to the pop', async ([commands, expected], context) => {
  const resp = await (await twoNodes(context, SMALL)).a.resp();
  await fillLists(resp, 'a', 'b');
  await resp.ask(['set', 'large', 'x'.repeat(3e6)]);
  expect((await transact(resp, ...commands)).map(brief)).toEqual(expected);
});

test('on a node, a pop is answered after more reads than any reply may hold', async (context) => {
  const resp = await (await twoNodes(context, SMALL)).a.resp();
  await resp.askAll(['set', 'large', 'x'.repeat(1e6)], 'rpush q a b');
  const replies = await transact(resp, ...times(270, () => 'get large'), 'lpop q', 'lpop q 1', 'llen q');
  expect(replies.slice(-4)).toEqual([TOO_LARGE, 'a', ['b'], 0]);
});

test('a pop on a node is answered beside a server with a smaller bound', async (context) => {
  const { a, direct } = await twoNodes(context);
  const [resp, small] = [await a.resp(), await sandbox({ maxClientMemory: '1MiB' })];
  await fillLists(resp, 'q');
  await direct.ask('client pause 60000 write');
  const popped = resp.ask('lpop q 3000');
  await expect.poll(() => direct.ask('info clients')).toContain('blocked_clients:1');
  await small.sider.ping();
  await direct.ask('client unpause');
  expect(brief(await popped)).toBe(3000);
});

test('workers that take large values at the same time are refused or served, and no value is lost', async () => {
  const { server, shop } = await sandbox({ maxClientMemory: '48MiB' });
  const workers = times(8, () => clientOf(server.url));
  for (const worker of workers) await Promise.all([worker.ping(), shop.queue('jobs', Buffer.alloc(16e6))]);
  const take = (worker) => worker.scope('shop').dequeueBuffer('jobs');
  const outcomes = await Promise.all(workers.map((worker) => take(worker).then(brief, ({ code }) => code)));
  expect(new Set(outcomes)).toEqual(new Set([16e6, 'OUT_OF_MEMORY']));
  const refused = workers.filter((_, at) => outcomes[at] !== 16e6);
  for (const worker of refused) expect((await take(worker)).length).toBe(16e6);
});
