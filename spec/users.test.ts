// Logging in, and reloading the users, the passwords and the certificates.
import { once } from 'node:events';
import fs from 'node:fs';
import { hostname } from 'node:os';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { HELLO } from '../protocol/commands/index.js';
import { certificate } from './support/certificates.js';
import { tempDir } from './support/disk.js';
import { times } from './support/fleet.js';
import { listed } from './support/jobs.js';
import { serve } from './support/processes.js';
import { encode } from './support/resp.js';
import { clientOf, failureOf, sandbox } from './support/sandbox.js';
import { passwordOf, withUsers, writeUsers } from './support/users.js';
import { frame, i64, long, short, TYPE, u32, v1, v2 } from './support/wire.js';

/** Resolves to the name of the user that a new client becomes, or to the code of its refusal. */
async function loginOf(url, options) {
  const client = clientOf(url, options);
  const refusal = once(client, 'reconnecting').then(([{ cause }]) => cause.code ?? 'refused');
  const user = once(client, 'connect').then(async () => String((await client.call(HELLO)).at(-1)));
  return Promise.race([refusal, user]).finally(() => client.close());
}

const withLogin = (url, login) => url.replace('//', `//${login}@`);

test('a user logs in by the URL or by options, beside the single password', async () => {
  const { server } = await withUsers(
    { 'al@x.io': 'shop=read', bob: ['shop=read', 'new', 'old'] },
    { password: 'single' },
  );
  const logins = {
    'al%40x.io:al%40x.io-secret': 'al@x.io',
    'bob:new': 'bob',
    'bob:old': 'bob',
    'bob:root-secret': 'AUTH_FAILED',
    'nobody:new': 'AUTH_FAILED',
    ':new': 'AUTH_FAILED',
    ':single': 'default',
    single: 'default',
    'anyone:single': 'default',
  };
  const found = await Promise.all(Object.keys(logins).map((login) => loginOf(withLogin(server.url, login))));
  expect(found).toEqual(Object.values(logins));
  expect([
    await loginOf(withLogin(server.url, 'bob'), { password: 'new' }),
    await loginOf(server.url),
  ]).toEqual(['bob', 'AUTH_REQUIRED']);
});

test('a user named default gives clients that have only a password fewer rights', async () => {
  const { server, resp } = await withUsers({ default: 'shop=read' });
  const shop = clientOf(withLogin(server.url, ':default-secret')).scope('shop');
  expect([await shop.get('k'), (await failureOf(shop.keep('k', 'v'))).code]).toEqual([null, 'FORBIDDEN']);
  expect(await (await resp()).askAll('auth default-secret', 'acl whoami')).toEqual(['+OK', 'default']);
});

test('requests that are sent behind a password wait for its check, and run only if it is right', async () => {
  const { wire, resp, shop } = await withUsers({ al: 'shop=write', bo: 'shop=write' });
  const hello = (password) => frame(2, HELLO.type, u32(1), short('app'), long(password), i64(0), short('al'));
  const keep = (key) => v2(TYPE.KEEP, 2, 'shop', key, long('v'));
  const [wrong, right, redis] = [await wire(), await wire(), await resp()];
  wrong.send(hello('wrong'), keep('stolen'));
  expect((await wrong.reply())[1].code).toBe('AUTH_FAILED');
  right.send(hello('al-secret'), keep('kept'));
  expect([(await right.reply())[0], (await right.reply())[0]]).toEqual([1, 2]);
  const replies = await redis.askAll(
    'auth bo wrong',
    'select shop',
    'auth bo bo-secret',
    'select shop',
    'get kept',
  );
  expect(replies.map((reply) => reply.split(' ')[0])).toEqual(['-WRONGPASS', '-NOAUTH', '+OK', '+OK', 'v']);
  expect(await shop.has('stolen')).toBe(false);
  const guesser = (await resp()).send(...times(9, (n) => encode(`auth bo guess${n}`)));
  expect(String(await guesser.rest()).match(/WRONGPASS/g)).toHaveLength(5);
});

test('version 1 is refused, except from the listed addresses, until a reload takes those away', async () => {
  const { wire, server } = await withUsers({});
  const get = v1(TYPE.GET, 'shop', 'k');
  expect(String(await (await wire()).send(get).rest())).toContain('--allow-v1-from');
  await server.reload({ allowV1From: '127.0.0.0/8' });
  const allowed = await wire();
  expect(String(await allowed.ask1(get))).toBe('nil');
  await server.reload({ allowV1From: '10.0.0.0/8' });
  expect(String(await allowed.rest())).toContain('a reload has taken away');
});

test('a reload drops only those who have lost their access, even if every hash has a new salt', async () => {
  const before = {
    stays: 'shop=write',
    narrowed: 'shop=write bank=read',
    listener: 'shop=read bank=read',
    removed: 'shop=read',
    rotated: 'shop=read',
  };
  const { as, rewrite, server, sider, respAs, shop } = await withUsers(before);
  const clients = Object.fromEntries(Object.keys(before).map((name) => [name, as(name)]));
  const [heard, dropped] = [[], []];
  for (const [name, client] of Object.entries(clients)) {
    client.on('disconnect', () => dropped.push(name)).on('reconnecting', () => void client.close());
    await client.scope(name === 'listener' ? 'bank' : 'shop').subscribe('news', () => heard.push(name));
  }
  const blocked = await respAs('narrowed');
  blocked.send(encode('select shop'), encode('blpop q 0'));
  await expect.poll(async () => String(await sider.send('info'))).toContain('blockedClients,1');

  await rewrite({
    stays: 'shop=write',
    narrowed: 'shop=read',
    listener: 'shop=read',
    rotated: ['shop=read', 'another'],
  });
  await server.reload();
  await expect.poll(() => dropped.sort()).toEqual(['listener', 'removed', 'rotated']);
  expect(String(await blocked.rest())).toContain('a reload has taken away');
  expect([await shop.publish('news', 'x'), await sider.scope('bank').publish('news', 'x')]).toEqual([2, 0]);
  await expect.poll(() => heard.sort()).toEqual(['narrowed', 'stays']);
  expect((await failureOf(clients.narrowed.scope('shop').keep('k', 'v'))).code).toBe('FORBIDDEN');
  expect((await listed(sider.events())).at(-1)).toMatchObject({
    type: 'reload',
    details: { users: 5, droppedClients: 4 },
  });
});

test('a bad file is reported with its line and not its words, and the old settings stay', async () => {
  const { server, path, sider } = await withUsers({ al: 'shop=read' });
  fs.appendFileSync(path, '\n\nbob shop=read hunter2');
  const { message } = await failureOf(server.reload({ password: 'single' }));
  expect([message, message.includes('hunter2')]).toEqual([
    expect.stringContaining(`${path} line 4: word 3`),
    false,
  ]);
  expect(
    await Promise.all(['al:al-secret', ':single'].map((login) => loginOf(withLogin(server.url, login)))),
  ).toEqual(['al', 'AUTH_FAILED']);
  expect((await listed(sider.events())).at(-1)).toMatchObject({
    type: 'reload.failed',
    details: { error: message },
  });
  fs.rmSync(path);
  expect((await failureOf(server.reload())).message).toContain('--users cannot be read');
});

test('a reload that asks for a password drops those who gave none, and none may leave a public port open', async () => {
  const { server, sider } = await sandbox();
  const prepared = clientOf(server.url, { password: 'single' });
  await prepared.ping();
  const dropped = once(
    sider.on('reconnecting', () => {}),
    'disconnect',
  );
  await server.reload({ password: 'single' });
  await dropped;
  await prepared.ping();
  expect(prepared.stats.reconnects).toBe(0);
  const open = await sandbox({ host: '0.0.0.0', password: 'single' }, { password: 'single' });
  expect((await failureOf(open.server.reload({ password: undefined }))).message).toContain(
    'anyone who can reach',
  );
});

test('a reload serves a new certificate, and drops the clients of an authority that has gone', async (context) => {
  const [first, second, al, bo] = times(4, () => certificate(context));
  const tlsCa = join(tempDir(), 'clients.pem');
  fs.writeFileSync(tlsCa, Buffer.concat([al.cert, bo.cert]));
  const tlsOf = (trusted, { cert, key }) => ({ tls: { ca: trusted.cert, cert, key } });
  const { server, sider } = await sandbox({ ...first.paths, tlsCa }, tlsOf(first, al));
  const other = clientOf(server.url, tlsOf(first, bo)).on('reconnecting', () => void other.close());
  await other.ping();
  const dropped = once(other, 'disconnect');
  fs.writeFileSync(tlsCa, al.cert);
  await server.reload(second.paths);
  await dropped;
  expect([await loginOf(server.url, tlsOf(second, al)), await loginOf(server.url, tlsOf(first, al))]).toEqual(
    ['default', 'DEPTH_ZERO_SELF_SIGNED_CERT'],
  );
  expect(await loginOf(server.url, tlsOf(second, bo))).not.toBe('default');
  expect((await failureOf(server.reload({ tlsKey: first.paths.tlsKey }))).message).toContain(
    'cannot be used',
  );
  expect((await failureOf(server.reload({ tlsCa: undefined }))).message).toContain('needs a restart');
  await sider.ping();
  expect(sider.stats.reconnects).toBe(0);
});

test('SIGHUP reads the files again, two passwords overlap, and the log has events but no secret', async () => {
  const [config, current, previous, users] = ['config.json', 'current', 'previous', 'users'].map((name) =>
    join(tempDir(), name),
  );
  const write = (logLevel, ...passwords) => {
    fs.writeFileSync(
      config,
      JSON.stringify({ logLevel, users, passwordFile: current, previousPasswordFile: previous }),
    );
    [current, previous].forEach((path, at) => fs.writeFileSync(path, passwords[at] ?? ''));
  };
  write('info', 'old-secret');
  await writeUsers(users, {});
  const server = await serve(['--port', '0', '--config', config]);
  const hangUp = async (pattern) => (server.child.kill('SIGHUP'), server.prints(pattern));
  const logins = () =>
    Promise.all(
      [':old-secret', ':new-secret', `al:${passwordOf('al')}`].map((login) =>
        loginOf(withLogin(server.url, login)),
      ),
    );

  write('debug', 'new-secret', 'old-secret');
  await writeUsers(users, { al: 'shop=admin' });
  await hangUp('users: 1, clients dropped: 0');
  expect(await logins()).toEqual(['default', 'default', 'al']);
  await server.prints('client connected');
  await clientOf(withLogin(server.url, 'al:al-secret'), { name: 'ops' })
    .scope('shop')
    .breaker('pay')
    .hold('open', { reason: 'outage' });
  await server.prints(/"client":"ops".*"reason":"outage".*"type":"breaker.hold","user":"al"/);

  fs.writeFileSync(config, '{"password": "typed-secret",\n}');
  await hangUp('is not JSON at line 2');
  write('info', 'new-secret');
  await hangUp(/reload.failed[^]*"type":"reload"/);
  expect([await logins(), server.stdout.includes('secret')]).toEqual([
    ['AUTH_FAILED', 'default', 'al'],
    false,
  ]);
});

test('a wait that has ended is no reason to drop a connection, and clients are listed with their users', async () => {
  const { respAs, rewrite, server, sider } = await withUsers({ app: 'shop=read bank=write' });
  const resp = await respAs('app');
  for (const line of ['select bank', 'rpush q v', 'blpop q 0', 'select shop', 'subscribe news'])
    await resp.ask(line);
  await rewrite({ app: 'shop=read' });
  await server.reload();
  expect((await listed(sider.events())).at(-1).details).toEqual({
    server: `${hostname()}:${process.pid}`,
    users: 2,
    droppedClients: 0,
  });
  const list = String(await (await respAs('root')).ask('client list'));
  expect(list.match(/(?<= user=)\w+/g).sort()).toEqual(['app', 'root', 'root']);
});

test('a file with no users is refused, unless there is a single password', async () => {
  const { server, sider } = await withUsers({});
  const users = join(tempDir(), 'empty');
  fs.writeFileSync(users, '# nobody\n');
  await expect(server.reload({ users })).rejects.toThrow('has no users, so nobody could log in');
  await sider.ping();
  await server.reload({ users, password: 'single' });
  await clientOf(server.url, { password: 'single' }).ping();
  expect((await failureOf(clientOf(server.url, { password: 'other' }).ping())).message).toContain(
    'no user was given',
  );
});
