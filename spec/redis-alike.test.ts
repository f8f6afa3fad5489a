// The same commands go to Sider and to a real Redis, which must answer alike, errors included.
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { times } from './support/fleet.js';
import { ManualClock } from './support/manual-clock.js';
import { commandSequence, comparable } from './support/redis-commands.js';
import { redisServer, Resp } from './support/resp.js';
import { sandbox } from './support/sandbox.js';

async function pair(context, version = 2) {
  const redis = await redisServer(context);
  const box = await sandbox({ clock: new ManualClock(Date.now()) });
  const both = [await box.resp(), await Resp.open(redis.port)];
  for (const connection of both) await connection.ask(['hello', version]);
  return async (commands) => {
    const all = [
      ['flushall'],
      ...commands.map((words) => (typeof words === 'string' ? words.split(' ') : words)),
    ];
    const [ours, theirs] = await Promise.all(
      both.map(async (connection) => comparable(all, await connection.askAll(...all))),
    );
    expect(ours).toEqual(theirs);
  };
}

test.for([2, 3])(
  'any sequence of commands gets the replies that Redis gives, in RESP%i',
  async (version, context) => {
    const expectAlike = await pair(context, version);
    await fc.assert(fc.asyncProperty(commandSequence, expectAlike), {
      numRuns: 3 * fc.readConfigureGlobal().numRuns,
    });
  },
);

test('any glob picks the keys that it does in Redis', async (context) => {
  const expectAlike = await pair(context);
  const word = (marks) => fc.string({ unit: fc.constantFrom(...marks), maxLength: 7, size: 'max' });
  const names = fc.array(word('ab-]^\\'), { minLength: 20, maxLength: 30 });
  await fc.assert(
    fc.asyncProperty(names, fc.array(word('ab**?[]^-\\'), { minLength: 30, maxLength: 40 }), (keys, globs) =>
      expectAlike([...keys.map((key) => ['set', key, 1]), ...globs.map((glob) => ['keys', glob])]),
    ),
  );
});

test.skipIf(process.arch !== 'x64')('floats add up to the digits that Redis gives', async (context) => {
  const expectAlike = await pair(context);
  const float = fc
    .tuple(fc.bigInt({ min: -(10n ** 22n), max: 10n ** 22n }), fc.integer({ min: -30, max: 8 }))
    .map(([digits, power]) => `${digits}e${power}`);
  await fc.assert(
    fc.asyncProperty(fc.array(float), (steps) =>
      expectAlike(steps.map((step) => ['incrbyfloat', 'k', step])),
    ),
  );
});

test('streams are trimmed loosely by whole hundreds, and ids run out at the top', async (context) => {
  const expectAlike = await pair(context);
  const top = '18446744073709551615';
  await expectAlike([
    ...times(450, (n) => `xadd x ${n + 1} f v`),
    'xdel x 3 2 40 449',
    'xrange x - 45',
    'xlen x',
    ...times(2, (n) => `xread count 2 streams x x ${n} 447`),
    'del x',
    ...times(450, (n) => `xadd x ${n + 1} f v`),
    ...['maxlen ~ 400', 'maxlen ~ 120 limit 150', 'minid ~ 299', 'maxlen ~ 0'].map((how) => `xtrim x ${how}`),
    ...[`5-${top}`, `${top}-5`, '*', `${top}-${top}`, '*'].map((id) => `xadd y ${id} f v`),
    `xrange y (${top}-${top} +`,
    `xread streams y ${top}-${top}`,
  ]);
});

test.for([2, 3])('subscribing goes as in Redis, in RESP%i', async (version, context) => {
  const { server } = await sandbox();
  const heard = [];
  for (const port of [server.respPort, (await redisServer(context)).port]) {
    const [listener, speaker] = [await Resp.open(port), await Resp.open(port)];
    await listener.ask(['hello', version]);
    const replies = await listener.askAll(
      'unsubscribe',
      'subscribe a',
      'subscribe a',
      'psubscribe a*',
      'ping',
      'ping hi',
      'get k',
    );
    replies.push(
      await speaker.askAll(
        'publish a one',
        'publish b two',
        'pubsub channels',
        'pubsub channels b',
        'pubsub numsub a b',
        'pubsub numpat',
        'pubsub numpat x',
        'pubsub what',
      ),
    );
    replies.push(await listener.reply(), await listener.reply());
    replies.push(
      await listener.askAll(
        'punsubscribe',
        'unsubscribe b',
        'unsubscribe a',
        'get k',
        'subscribe c',
        'reset',
        'get k',
      ),
      await speaker.ask('publish c x'),
    );
    heard.push(replies);
  }
  expect(heard[0]).toEqual(heard[1]);
});

test('the commands about a connection go as in Redis', async (context) => {
  const expectAlike = await pair(context);
  await expectAlike([
    'exec',
    'discard',
    'auth x',
    'auth default x',
    'auth a b c',
    'hello 4',
    'hello x',
    'hello 2 what',
    'client getname',
    'client setname n',
    'client getname',
    ['client', 'setname', 'a b'],
    'client setname',
    'client what',
    'config get',
    'config what',
    'command what',
    'bgsave now',
    'scan x',
    'scan 0 count 0',
    'scan 0 match',
    'set k 0',
    'multi',
    'select 1',
    'set k 1',
    'exec',
    'get k',
    'multi',
    'select 0',
    'discard',
    'get k',
    'select 0',
    'get k',
  ]);
});
