import fs from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { LOCK_ACQUIRE, LOCK_RELEASE } from '../../protocol/commands/index.js';
import { hashKey } from '../../protocol/rules/limit/key-forms.js';
import { tempDir } from '../../spec/support/disk.js';
import { durable } from '../../spec/support/durable.js';
import { times } from '../../spec/support/fleet.js';
import { listed } from '../../spec/support/jobs.js';
import { run, SIDER, start } from '../../spec/support/processes.js';
import { clientOf, sandbox } from '../../spec/support/sandbox.js';

function shellAt(url) {
  return (text, input) =>
    run(process.execPath, [SIDER, ...text.split(' ').filter(Boolean)], { env: { SIDER_URL: url }, input });
}

test('sider events prints who did what and why, filters, follows, and gives JSON', async () => {
  const { server, clock, shop } = await sandbox();
  const sh = shellAt(server.url);
  await sh('breaker open shop payments --reason outage\x1b[2J');
  clock.advance('2h');
  await sh('', 'limit block bank api:k 1h --reason "too much"\nkeep bank --reason x\nclear bank --reason');
  const [all, recent, json] = await Promise.all([
    sh('events'),
    sh('events --since 1h'),
    sh('events shop --json'),
  ]);
  expect(all.stdout.replace(/:\d+(?=;|\n)/g, '').split('\n')).toEqual([
    '2023-11-14T22:13:20.123Z  breaker.hold       shop payments: held open; by default, from sider at 127.0.0.1; reason: "outage\\\\x1b[2J"',
    '2023-11-15T00:13:20.123Z  limit.block        bank api:k: blocked for 1h; by default, from sider at 127.0.0.1; reason: "too much"',
    '2023-11-15T00:13:20.123Z  clear              bank --reason: entry cleared; by default, from sider at 127.0.0.1',
    '',
  ]);
  expect([recent.stdout.includes('payments'), JSON.parse(json.stdout)]).toMatchObject([
    false,
    { type: 'breaker.hold', at: '2023-11-14T22:13:20.123Z', details: { state: 'open' } },
  ]);
  const following = start(process.execPath, [SIDER, 'events', 'shop', '--follow', '--url', server.url]);
  await following.prints('held open');
  await shop.breaker('payments').release();
  await following.prints('released');
  following.child.kill('SIGINT');
  expect(await following.done).toMatchObject({ code: 130, stderr: '' });
});

test('sider limit overrides, shows and lists keys, and keeps a hashed key out of the log', async () => {
  const { server, shop } = await sandbox();
  const sh = shellAt(server.url);
  const api = shop.limiter('api', { limit: 4, per: '1h' });
  await Promise.all([api.take('low'), api.take('high', { cost: 3 }), api.take(hashKey('sk_1'))]);
  await sh('limit override shop api:sk_1 1000/1h --for 1h --reason launch');
  await sh('', 'limit override other web:* 9/1s --reason "for good"');
  expect(JSON.parse((await sh('limit show shop api:sk_1 --json')).stdout)).toMatchObject({
    used: 1,
    quota: '4/1h',
    remaining: 999,
    override: '1000/1h',
    overrideLeftMs: 3_600_000,
  });
  expect((await sh('limit list')).stdout.split('\n')).toEqual([
    `shop\tapi:${hashKey('sk_1')}\t1\t4/1h\t999\t0\t1000/1h\t3600000`,
    'other\tweb:*\t0\t\t9\t0\t9/1s\t',
    'shop\tapi:high\t3\t4/1h\t1\t0\t\t',
    'shop\tapi:low\t1\t4/1h\t3\t0\t\t',
    '',
  ]);
  expect((await sh('limit override shop api:sk_1 --remove')).code).toBe(0);
  expect(
    await Promise.all([sh('limit override shop api:sk_1 --remove'), sh('limit show shop api:idle')]),
  ).toMatchObject([
    { code: 1, stderr: expect.stringContaining('no override was set') },
    { code: 1, stderr: expect.stringContaining('has nothing in use') },
  ]);
  expect((await sh('events')).stdout).not.toContain('sk_1');
});

test('sider lock lists and shows locks, and still runs a command in a scope named list or show', async () => {
  const { server } = await sandbox();
  const sh = shellAt(server.url);
  for (const name of ['a', 'b'])
    await clientOf(server.url, { name }).scope('shop').acquire('in/42', { permits: 2, lease: '1h' });
  expect(
    await Promise.all(
      [
        'lock list',
        'lock show shop in/42',
        'lock show shop x',
        'lock list k -- echo ran',
        'lock show k /bin/true',
      ].map((line) => sh(line)),
    ),
  ).toMatchObject([
    { code: 0, stdout: 'shop\tin/42\t2\ta,b\t0\t3600000\t0\t\n' },
    { code: 0, stdout: expect.stringMatching(/^holding\ta\t0\t3600000\nholding\tb\t/) },
    { code: 1, stderr: expect.stringContaining('nobody holds') },
    { code: 0, stdout: 'ran\n' },
    { code: 0, stdout: '', stderr: '' },
  ]);
});

test("a restore brings the backup's overrides and events, and keeps the server's own events", async () => {
  const [source, target, backup] = [await sandbox(), await durable(), join(tempDir(), 'backup')];
  await source.sider.send('limit override', 'shop', 'api:backed-up', '5/1m');
  await shellAt(source.server.url)(`backup ${backup}`);
  target.clock.advance(1);
  await target.sider.send('limit override', 'shop', 'api:replaced', '5/1m');
  expect((await shellAt(target.server.url)(`restore ${backup}`)).stderr).toContain('add --replace');
  await shellAt(target.server.url)(`restore ${backup} --replace`);
  for (const step of [() => {}, target.crash]) {
    await step();
    expect((await target.shop.overrides()).map(({ key }) => key)).toEqual(['api:backed-up']);
    expect((await listed(target.sider.events())).map(({ type, key }) => key ?? type)).toEqual([
      'api:backed-up',
      'api:replaced',
      'restore',
    ]);
  }
});

test('sider user makes a file that a server reads, rotates a password, and keeps comments', async () => {
  const [users, first, second] = ['users', 'first', 'second'].map((name) => join(tempDir(), name));
  fs.writeFileSync(first, 'first-secret\n');
  fs.writeFileSync(second, 'second-secret\r\n');
  const user = (text) => shellAt('')(`user ${text} --users ${users}`);
  await Promise.all(times(3, (n) => user(`add u${n} --scope shop --role write --password-file ${first}`)));
  fs.writeFileSync(users, `# the team\n${fs.readFileSync(users, 'utf8')}`);
  for (const line of [
    'add u0 --scope * --role READ',
    `add u0 --password-file ${second} --keep-password`,
    'remove u1',
    'remove u2 --scope shop',
  ])
    expect(await user(line)).toMatchObject({ code: 0 });
  expect((await user('list')).stdout.trim().split('\n').sort()).toEqual([
    'u0 *=read shop=write (2 passwords)',
    'u2',
  ]);
  const text = fs.readFileSync(users, 'utf8');
  expect([text.startsWith('# the team\n'), text.includes('secret'), fs.statSync(users).mode & 0o777]).toEqual(
    [true, false, 0o600],
  );

  const { server } = await sandbox({ users }, { user: 'u0', password: 'second-secret' });
  const ping = async (path) => (await shellAt(server.url)(`ping --user u0 --password-file ${path}`)).code;
  expect([await ping(first), await ping(second)]).toEqual([0, 0]);
  await user(`add u0 --password-file ${second}`);
  await server.reload();
  expect([await ping(first), await ping(second)]).toEqual([3, 0]);

  const mistakes = {
    'add new --scope shop --role write': 'is a new user',
    'add u0 --scope shop --role owner': '--role must be one of',
    'add u0 --scope a --scope b --role read': '--scope is given twice',
    'add a:b --scope shop --role read': "a user's name has",
    'remove nobody': 'there is no user',
    'remove u0 --scope bank': 'has no role of its own',
  };
  const before = fs.readFileSync(users, 'utf8');
  expect(await Promise.all(Object.keys(mistakes).map(user))).toMatchObject(
    Object.values(mistakes).map((why) => ({ code: 2, stderr: expect.stringContaining(why) })),
  );
  expect([fs.readFileSync(users, 'utf8'), fs.existsSync(`${users}.lock`)]).toEqual([before, false]);
});

test("a restore does not log the backup's leases that have ended since, even after a restart", async () => {
  const box = await durable();
  const file = join(tempDir(), 'backup');
  await box.sider.call(LOCK_ACQUIRE, 'shop', 'ended', 7, '1s');
  await shellAt(box.server.url)(`backup ${file}`);
  await box.sider.call(LOCK_RELEASE, 'shop', 'ended', 7);
  box.clock.advance('1m');
  expect((await shellAt(box.server.url)(`restore ${file} --replace`)).code).toBe(0);
  for (let starts = 0; starts < 2; starts++) {
    expect(await box.shop.showLock('ended')).toEqual([]);
    expect((await listed(box.sider.events())).map(({ type }) => type)).toEqual(['restore']);
    await box.restart();
  }
});

test.for([
  ['breaker open shop paymnets', 0, 'no client of this server uses the breaker "paymnets"'],
  ['limit block shop api:* 1h', 0, '* is no wildcard here'],
  ['limit override shop api:sk-* 7/1m', 0, '* is no wildcard here'],
  ['lock list shop invoice:42', 2, 'too many words; usage: sider lock list [scope]'],
])('%s says what looks wrong', async ([line, code, note]) => {
  const { server } = await sandbox();
  expect(await shellAt(server.url)(line)).toMatchObject({ code, stderr: expect.stringContaining(note) });
});
