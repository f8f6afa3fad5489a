import fs from 'node:fs';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { namedNumbers } from '../protocol/wire/replies.js';
import { fail, OPTIONS, repeat } from './support/breakers.js';
import { dirWith, filesIn } from './support/disk.js';
import { durable } from './support/durable.js';
import {
  expectEveryType,
  expectJobs,
  expectLeases,
  storeEveryType,
  storeJobs,
  storeLeases,
} from './support/every-type.js';
import { times } from './support/fleet.js';
import { ManualClock } from './support/manual-clock.js';
import { expectIncident, storeIncident } from './support/incident.js';
import { listed } from './support/jobs.js';
import { LOCK_ACQUIRE } from '../protocol/commands/index.js';
import { ReferenceModel } from './support/model.js';
import { clientOf, failureOf, sandbox } from './support/sandbox.js';

const WAYS = {
  'a restart': (box, changes) => box.restart(changes),
  'a crash': (box, changes) => box.crash(changes),
  'a snapshot and a crash': (box, changes) => box.snapshot().then(() => box.crash(changes)),
};

test.for(Object.keys(WAYS))(
  'every type outlasts %s, and time spent down counts for each step',
  async (way) => {
    const box = await durable();
    await storeEveryType(box.sider, 'shop');
    await WAYS[way](box);
    await expectEveryType(box.sider, 'shop');
    const { shop } = await WAYS[way](box, { clock: new ManualClock(box.clock.now() + 60_000) });
    expect([
      await shop.get('brief'),
      await shop.total('counter'),
      await shop.rates('rater'),
      await shop.get('queue'),
    ]).toEqual([null, 5, { ok: 3 }, null]);
  },
);

test('the stored directory of format version 1 opens whole', async () => {
  const { sider } = await durable({ dir: dirWith(filesIn('spec/fixtures/format-1')) });
  for (const scope of ['in the snapshot', 'in the journal']) await expectEveryType(sider, scope);
});

test.for([2, 3, 4, 5])('the stored directory of format version %i opens whole', async (version) => {
  const { sider } = await durable({ dir: dirWith(filesIn(`spec/fixtures/format-${version}`)) });
  for (const scope of ['in the snapshot', 'in the journal']) {
    await expectEveryType(sider, scope);
    await expectLeases(sider, scope);
    if (version >= 4) await expectJobs(sider, scope);
    if (version >= 5) await expectIncident(sider, scope);
  }
});

test('a journal of format version 1 is left as it is, and new writes go to one that an older server refuses', async () => {
  const old = filesIn('spec/fixtures/format-1');
  const box = await durable({ dir: dirWith(old) });
  await storeLeases(box.sider, 'shop');
  await box.crash().then(() => box.restart());
  const { 'journal-000003.sider': added, ...rest } = filesIn(box.dir);
  expect([added.readUInt32LE(8), rest]).toEqual([5, old]);
  await expectLeases(box.sider, 'shop');
  await expectEveryType(box.sider, 'in the journal');
});

test.for(Object.keys(WAYS))("jobs, schedules and a breaker's permits and retries outlast %s", async (way) => {
  const box = await durable();
  await storeJobs(box.sider, 'shop', box.clock);
  await WAYS[way](box);
  await expectJobs(box.sider, 'shop');
});

test.for(Object.keys(WAYS))(
  'events, overrides, reasons and quotas outlast %s, and no event is repeated',
  async (way) => {
    const box = await durable();
    await storeIncident(box.sider, 'shop');
    const before = await listed(box.sider.events());
    await WAYS[way](box);
    expect(await listed(box.sider.events())).toEqual(before);
    await expectIncident(box.sider, 'shop');
  },
);

test.for(Object.keys(WAYS))('a lock that is lost before %s, or during it, is one event', async (way) => {
  const box = await durable();
  for (const lease of ['1s', '1m']) await box.sider.call(LOCK_ACQUIRE, 'shop', lease, 1, lease);
  box.clock.advance('2s');
  await box.sider.ping();
  await WAYS[way](box, { clock: new ManualClock(box.clock.now() + 60_000) });
  for (let round = 0; round < 2; round++) {
    box.clock.advance('1s');
    expect((await listed(box.sider.events())).map(({ key }) => key)).toEqual(['1s', '1m']);
    await WAYS[way](box);
  }
});

test('the takes of a journal are replayed under the overrides of their time', async () => {
  const box = await durable();
  const api = () => box.shop.limiter('api', { limit: 2, per: '1h' });
  await api().override('*', { limit: 9, per: '1h' });
  await api().take('k', { cost: 2 });
  await api().take('k', { cost: 2 });
  await api().lift('*');
  await box.crash();
  expect(await api().show('k')).toMatchObject({ used: 4, override: null });
});

test.for(Object.keys(WAYS))('leases and a takeAll outlast %s', async (way) => {
  const box = await durable();
  const limiter = () => box.shop.limiter('api', { limit: 5, per: '1h' });
  await storeLeases(box.sider, 'shop');
  await box.shop.takeAll([1, 2].map((cost) => ({ limiter: limiter(), key: cost, cost })));
  await WAYS[way](box);
  await expectLeases(box.sider, 'shop');
  expect(await Promise.all([1, 2].map((key) => limiter().peek(key)))).toMatchObject([
    { remaining: 4 },
    { remaining: 3 },
  ]);
});

test('a journal of far more short-lived entries than fit in memory loads without them', async () => {
  const box = await durable();
  for (let round = 0; round < 40; round++) {
    await Promise.all(times(1000, (n) => box.shop.count(`${round} ${n}`, { ttl: 100 })));
    box.clock.jump(100);
  }
  const { sider } = await box.restart();
  expect(new Map(namedNumbers(await sider.send('info'))).get('entries')).toBeLessThan(5000);
});

test('random commands among restarts, crashes and snapshots do what the naive model does', async () => {
  const [scope, key] = [fc.constantFrom('', 'a'), fc.constantFrom('', 'b', 'c')];
  const ttl = fc.constantFrom(0, 1, 1000, 5000);
  const value = fc.oneof(
    fc.string(),
    fc.nat(90_000).map((length) => 'x'.repeat(length)),
  );
  const call = fc.oneof(
    fc.tuple(fc.constant('keep'), scope, key, value, ttl),
    fc.tuple(fc.constant('count'), scope, key, fc.nat(3), ttl),
    fc.tuple(fc.constant('rate'), scope, key, fc.nat(3), fc.constantFrom('ok', 'failed'), ttl),
    fc.tuple(fc.constant('queue'), scope, key, value),
    fc.tuple(fc.constantFrom('dequeue', 'dequeue', 'get', 'clear'), scope, key),
    fc.tuple(fc.constant('get'), scope, key, fc.constant('ok')),
  );
  const step = fc.oneof(
    { weight: 30, arbitrary: call },
    fc.tuple(fc.constant('clearAll'), scope),
    { weight: 4, arbitrary: fc.constantFrom(1, 999, 4000) },
    { weight: 2, arbitrary: fc.constantFrom(...Object.keys(WAYS)) },
  );
  const property = fc.asyncProperty(fc.array(step, { minLength: 60, maxLength: 150 }), async (steps) => {
    const [box, model] = [await durable(), new ReferenceModel()];
    for (const next of steps) {
      if (typeof next === 'string') await WAYS[next](box);
      else if (typeof next === 'number') box.clock.advance(((model.nowMs += next), next));
      else {
        const [name, ...args] = next;
        const reply = await box.sider
          .send(name === 'clearAll' ? 'clear-scope' : name, ...args)
          .catch(({ code }) => code);
        const expected = model[name](...args);
        expect(String(reply === true ? 'ok' : reply)).toBe(String(expected?.code ?? expected));
      }
    }
    await box.stop();
  });
  await fc.assert(property, { numRuns: 20 });
});

test.for(Object.keys(WAYS))('a clock that is set back over %s revives nothing', async (way) => {
  const box = await durable();
  await box.shop.keep('gone', 'x', { ttl: '1s' });
  await box.shop.keep('stays', 'x', { ttl: '1m' });
  await Promise.all([box.shop.count('n', { ttl: '1s' }), box.shop.count('n', { step: 2, ttl: '1m' })]);
  box.clock.advance('1s');
  expect([await box.shop.get('gone'), await box.shop.total('n')]).toEqual([null, 2]);
  const { shop, clock } = await WAYS[way](box, { clock: new ManualClock(box.clock.now() - 86_400_000) });
  expect([await shop.get('gone'), await shop.total('n'), await shop.get('stays')]).toEqual([null, 2, 'x']);
  clock.advance('59s');
  expect(await shop.get('stays')).toBe(null);
});

test('what a waiter was given stays taken, and a tripped breaker stays open', async () => {
  const box = await durable();
  const waited = box.shop.dequeue('jobs', { wait: '1m' });
  await Promise.all([box.shop.queue('jobs', 'a'), box.shop.queue('jobs', 'b')]);
  const first = await box.shop.acquire('lock', { lease: '1h' });
  const second = box.shop.acquire('lock', { lease: '1h', wait: '1m' });
  await first.release();
  const { token } = await second;
  await repeat(4, fail, box.shop.breaker('payments', OPTIONS));
  await expect
    .poll(async () => String(await box.sider.send('breaker show', 'shop', 'payments')))
    .toMatch(/^state,open/);
  const { shop, sider } = await box.crash();
  expect([await waited, await shop.get('jobs'), await shop.acquire('lock')]).toEqual(['a', 'b', null]);
  expect((await shop.acquire('other')).token).toBeGreaterThan(token);
  expect(String(await sider.send('breaker show', 'shop', 'payments'))).toMatch(/^state,open,held,0,calls,4/);
});

test('a lock is held through a restart of a server that keeps its data', async () => {
  const box = await durable();
  const holder = clientOf(box.server.url);
  const held = await holder.scope('shop').acquire('job', { lease: '1h' });
  await box.restart({ port: box.server.port });
  await holder.ping();
  expect([held.signal.aborted, await box.shop.acquire('job'), await held.release()]).toEqual([
    false,
    null,
    true,
  ]);
});

test('a snapshot holds one moment, while every entry changes under it', async () => {
  const box = await durable();
  const keys = times(30_000, String);
  const round = () =>
    Promise.all(keys.map((key) => (key % 2 ? box.shop.count(key) : box.shop.queue(key, 'x'))));
  await round();
  await box.sider.scope('other').keep('old', 'x');
  await Promise.all([
    box.snapshot(),
    round(),
    box.sider.scope('other').clearAll(),
    box.sider.scope('other').count('new'),
    round(),
  ]);
  expect(Object.keys(filesIn(box.dir))).toEqual(['journal-000002.sider', 'snapshot-000002.sider']);
  const { shop, sider } = await box.crash();
  const sizeOf = async (key) =>
    key % 2 ? shop.total(key) : (await Promise.all(times(4, () => shop.dequeue(key)))).indexOf(null);
  expect(new Set(await Promise.all(keys.map(sizeOf)))).toEqual(new Set([3]));
  expect([await sider.scope('other').get('old'), await sider.scope('other').get('new')]).toEqual([null, '1']);
});

test('a journal that has grown is compacted by itself', async () => {
  const box = await durable({ snapshotAfter: '64KiB' });
  await Promise.all(times(100, (index) => box.shop.keep('one', `${index}`.padEnd(1000))));
  box.clock.advance('1s');
  await expect
    .poll(() => fs.readdirSync(box.dir).filter((name) => !name.startsWith('lock')))
    .toEqual(['journal-000002.sider', 'snapshot-000002.sider']);
  expect(Buffer.concat(Object.values(filesIn(box.dir))).length).toBeLessThan(1500);
  expect((await (await box.crash()).shop.get('one')).trim()).toBe('99');
});

test('with no persistence, snapshot says so', async () => {
  expect((await failureOf((await sandbox()).sider.send('snapshot'))).message).toContain(
    'without persistence',
  );
});
