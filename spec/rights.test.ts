// What each role may do, through every door.
import { expect, test } from 'vitest';
import { declareCommand, ENTRY } from '../protocol/commands/declaration.js';
import { DEFAULT_POLICY } from '../protocol/rules/breaker/policy.js';
import { BATCH, BREAKER_JOIN, LIMIT_TAKE, LIMIT_TAKE_ALL, REDIS_CALL } from '../protocol/commands/index.js';
import { ALL_COMMANDS } from '../protocol/commands/lookup.js';
import { REDIS_COMMANDS } from '../protocol/redis/table.js';
import { FrameWriter } from '../protocol/wire/frame-writer.js';
import { requestFor } from '../protocol/wire/request.js';
import { writeAllFields } from '../protocol/wire/write-request.js';
import { authorize } from '../server/access/authorize.js';
import { DEFAULT_USER } from '../server/access/user.js';
import { encode } from './support/resp.js';
import { times } from './support/fleet.js';
import { listed } from './support/jobs.js';
import { failureOf } from './support/sandbox.js';
import { withUsers } from './support/users.js';
import { collectWarnings } from './support/warnings.js';

/** From the least to the most that a user may do in the scope `shop`. */
const USERS = {
  other: 'bank=admin',
  reader: 'shop=read',
  writer: 'shop=write',
  admin: 'shop=admin *=write',
  boss: '*=admin',
};
const NAMES = Object.keys(USERS);

// What each command needs is written out here, apart from the declarations, so that a wrong declaration fails.
const ANYONE =
  'ping,hello,cancel,info,unsubscribe,breaker leave,echo,time,config,command,auth,select,quit,reset,client,acl,multi,exec,discard,unwatch,punsubscribe,scopes';
const ADMIN = 'breaker open,breaker close,breaker release,limit override,limit lift,clear-scope,flushdb';
const SERVER =
  'clients,snapshot,backup begin,backup read,restore begin,restore add,restore finish,save,bgsave,flushall';

function weakestUserOf({ name, writes }) {
  if (ANYONE.split(',').includes(name)) return 'other';
  if (SERVER.split(',').includes(name)) return 'boss';
  if (ADMIN.split(',').includes(name)) return 'admin';
  return writes || name === 'publish' ? 'writer' : 'reader';
}

const mayRun = (user, command) => NAMES.indexOf(user) >= NAMES.indexOf(weakestUserOf(command));
const SAMPLES = { scope: 'shop', key: 'k', value: '1', label: '5/1m', integer: 1, duration: 1, wait: 0 };
const redisArgsOf = ({ redis: { arity } }) => times(Math.abs(arity) - 1, () => 'x');

test.for(NAMES)(
  'each of the commands in the table is refused to %s exactly if it needs more',
  async (user) => {
    const { as, respAs } = await withUsers(USERS);
    const sider = as(user);
    const outcomes = {};
    const expected = {};
    const note = (door, command, isRefused) => {
      outcomes[`${door} ${command.name}`] = !isRefused;
      expected[`${door} ${command.name}`] = mayRun(user, command);
    };
    const isForbidden = (call) =>
      call.then(
        () => false,
        ({ code }) => code === 'FORBIDDEN',
      );
    for (const command of ALL_COMMANDS.filter((each) => ![BATCH, REDIS_CALL, LIMIT_TAKE_ALL].includes(each)))
      note(
        'frame',
        command,
        await isForbidden(sider.call(command, ...command.fields.map(({ kind }) => SAMPLES[kind]))),
      );
    for (const command of REDIS_COMMANDS) {
      const resp = await respAs(user);
      await resp.ask('select shop');
      note(
        'resp',
        command,
        String(await resp.ask([command.name, ...redisArgsOf(command)])).startsWith('-NOPERM'),
      );
      resp.socket.destroy();
      if (command.redis.isConnectionCommand || command.name === 'get') continue;
      note(
        'envelope',
        command,
        await isForbidden(sider.scope('shop').send(command.name, ...redisArgsOf(command))),
      );
    }
    expect(outcomes).toEqual(expected);
  },
);

test('a command that declares no right is refused to everyone', () => {
  const command = declareCommand({
    name: 'new',
    type: 255,
    route: 'state',
    writes: false,
    summary: '',
    fields: ENTRY,
  });
  expect(() => authorize(DEFAULT_USER, requestFor(command, Buffer.of(), Buffer.of()))).toThrow(
    'new declares no right',
  );
});

test('a refusal names the user, the scope and the missing right, and the connection lives', async () => {
  const { as, respAs } = await withUsers(USERS);
  const sider = as('reader');
  expect([
    await failureOf(sider.scope('shop').keep('k', 'v')),
    await failureOf(sider.send('clients')),
  ]).toMatchObject([
    {
      code: 'FORBIDDEN',
      message: 'user "reader" needs write in scope "shop" to run keep, and has read there',
    },
    { message: 'user "reader" needs admin in every scope to run clients, and has no role in \'*\'' },
  ]);
  expect(await (await respAs('reader')).askAll('get k', 'select shop', 'get k', 'client list')).toEqual([
    '-NOPERM user "reader" needs read in scope "" to run get, and has no role there',
    '+OK',
    null,
    expect.stringContaining('admin in every scope to run client list'),
  ]);
  expect(sider.stats.reconnects).toBe(0);
});

test('one forbidden part stops a whole batch, transaction or takeAll', async () => {
  const { as, respAs, shop, rewrite, server } = await withUsers(USERS);
  const sider = as('writer');
  const batch = sider.batch((tx) => [tx.scope('shop').keep('k', 'v'), tx.scope('bank').keep('k', 'v')]);
  const takes = new FrameWriter();
  for (const scope of ['shop', 'bank']) writeAllFields(takes, LIMIT_TAKE, [scope, 'k', '5/1m', 1]);
  for (const call of [batch, sider.call(LIMIT_TAKE_ALL, takes.take())].map(failureOf))
    expect((await call).code).toBe('FORBIDDEN');
  const resp = await respAs('writer');
  const replies = await resp.askAll('select shop', 'multi', 'set k v', 'select bank', 'set k v', 'exec');
  expect(replies.slice(-2).map((reply) => reply.split(' ')[0])).toEqual(['-NOPERM', '-EXECABORT']);
  await resp.askAll('multi', 'set k v');
  await rewrite({ writer: 'shop=read' });
  await server.reload();
  expect([await resp.ask('exec'), await shop.has('k')]).toEqual([expect.stringMatching(/^-NOPERM/), false]);
});

test('only an admin ends a hold by clearing its breaker', async () => {
  const { as, shop } = await withUsers(USERS);
  await shop.breaker('pay').hold('open');
  const writer = as('writer').scope('shop');
  for (const remove of [
    () => writer.clear('pay'),
    () => writer.send('del', 'pay'),
    () => writer.send('unlink', 'pay'),
  ])
    expect((await failureOf(remove())).message).toMatch(/needs admin .* on a held breaker/);
  expect((await shop.breaker('pay').show()).held).toBe(true);
  await as('admin').scope('shop').clear('pay');
  expect((await listed(shop.events())).at(-1)).toMatchObject({ type: 'clear', user: 'admin' });
});

test.for([
  ['writer', false],
  ['admin', true],
])('a hold that %s restores stays one: %s', async ([user, held]) => {
  const { as, shop } = await withUsers(USERS);
  const [heardAge, open] = [3_600_000, 1];
  await as(user).call(
    BREAKER_JOIN,
    'shop',
    'pay',
    1,
    0,
    ...Object.values(DEFAULT_POLICY),
    heardAge,
    open,
    1,
    0,
    0,
  );
  expect(await shop.breaker('pay').show()).toMatchObject({ state: 'open', held });
});

test('listings, events, the dashboard and the metrics have only the scopes that the user may read', async () => {
  const { as, sider, respAs, fetchAs, server } = await withUsers(USERS, { http: true });
  for (const name of ['shop', 'bank']) {
    const scope = sider.scope(name);
    await Promise.all([scope.breaker('b').hold('open'), scope.acquire('l'), scope.jobs('j').add(1)]);
    await scope.limiter('api', { limit: 9, per: '1h' }).override('*', { limit: 1, per: '1h' });
    await Promise.all(times(2, () => scope.limiter('api', { limit: 9, per: '1h' }).take('k')));
  }
  await server.reload();
  const reader = as('reader');
  const resp = await respAs('reader');
  const texts = {
    scopes: String(await listed(reader.scopes())),
    events: JSON.stringify(await listed(reader.events())),
    resp: String(await resp.askAll('scopes 0 count 1000', 'breaker.list')),
  };
  for (const name of ['breaker list', 'lock list', 'jobs list', 'limit overrides'])
    texts[name] = String(await reader.send(name));
  for (const route of ['api/overview', 'api/scopes', 'metrics'])
    texts[route] = await (await fetchAs('reader', route)).text();
  for (const [name, text] of Object.entries(texts))
    expect([name, text.includes('shop'), /bank|reload/.test(text)]).toEqual([name, true, false]);
  expect(JSON.stringify(await listed(as('boss').events()))).toMatch(/shop.*bank.*reload/);
  expect(await resp.askAll('select bank', 'info keyspace')).toEqual(['+OK', '# Keyspace\r\n']);

  const id = (text) => Buffer.from(text).toString('base64url');
  const act = (user, route, key, action) =>
    fetchAs(user, route, { scope: id('shop'), key: id(key), action, duration: '1m', quota: '5/1m' });
  const responses = await Promise.all([
    fetchAs('reader', `api/entries?scope=${id('bank')}`),
    act('writer', 'api/breaker', 'b', 'release'),
    act('writer', 'api/limit', 'api:k', 'override'),
    act('reader', 'api/limit', 'api:k', 'block'),
    act('writer', 'api/limit', 'api:k', 'block'),
    fetchAs('nobody', 'api/overview'),
  ]);
  expect(responses.map(({ status }) => status)).toEqual([403, 403, 403, 403, 200, 401]);
});

test('ACL names the user, and shows roles but no hash', async () => {
  const { respAs, resp } = await withUsers(USERS);
  const hello = await resp();
  await hello.ask('hello 2 auth writer writer-secret');
  expect(
    await hello.askAll('acl whoami', 'acl users', 'auth writer wrong', 'acl whoami', 'reset', 'acl whoami'),
  ).toEqual([
    'writer',
    expect.stringMatching(/^-NOPERM/),
    expect.stringMatching(/^-WRONGPASS/),
    'writer',
    '+RESET',
    expect.stringMatching(/^-NOAUTH/),
  ]);
  const [users, admin, absent] = await (
    await respAs('boss')
  ).askAll('acl users', 'acl getuser admin', 'acl getuser x');
  expect([users, admin.slice(2, 4), admin.at(-1), absent]).toEqual([
    ['root', ...NAMES],
    ['passwords', []],
    ['*=write', 'shop=admin'],
    null,
  ]);
});

test('a missing role fails no request that a limiter or a breaker protects, and says so once', async () => {
  const warnings = collectWarnings();
  const shop = (await withUsers(USERS)).as('reader').scope('shop');
  const api = shop.limiter('api', { limit: 1, per: '1h' });
  expect([await api.take('k'), await api.take('k')]).toMatchObject([
    { allowed: true, degraded: true },
    { allowed: false, degraded: true },
  ]);
  expect([await shop.breaker('pay').run(() => 'paid'), (await failureOf(api.block('k', '1m'))).code]).toEqual(
    ['paid', 'FORBIDDEN'],
  );
  expect(warnings).toEqual(
    times(2, () => expect.stringContaining('user "reader" needs write in scope "shop"')),
  );
});

test.for([['reset'], ['auth reader reader-secret'], ['client setname other']])(
  'a request runs as whoever sent it, though %s follows at once',
  async ([change]) => {
    const { respAs, shop } = await withUsers({ writer: 'shop=write', reader: 'shop=read' });
    await respAs('reader');
    const resp = await respAs('writer');
    await resp.ask('client setname mine');
    resp.send(...['count shop n 1', 'limit.block shop api:k 60', change, 'quit'].map((line) => encode(line)));
    expect(String(await resp.rest())).toMatch(/^:1\r\n\+OK\r\n\+(OK|RESET)\r\n\+OK\r\n$/);
    expect(await listed(shop.events())).toMatchObject([
      { type: 'limit.block', user: 'writer', client: 'mine' },
    ]);
  },
);

test("the dashboard shows a user's overrides however many another scope has", async () => {
  const { sider, fetchAs } = await withUsers({ viewer: 'shop=read' }, { http: true });
  await Promise.all(times(1001, (n) => sider.send('limit override', 'bank', `api:${n}`, '5/1m')));
  await sider.send('limit override', 'shop', 'api:mine', '5/1m');
  const shown = async () => (await (await fetchAs('viewer', 'api/overview')).json()).overrides.length;
  await expect.poll(shown).toBe(1);
});
