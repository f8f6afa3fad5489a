import { expect } from 'vitest';
import {
  BREAKER_ADMIT,
  BREAKER_PERMITS,
  BREAKER_RETRY,
  LIMIT_LEASE,
  LOCK_ACQUIRE,
  LOCK_RELEASE,
  SCHEDULE_CLAIM,
  SCHEDULE_FINISH,
} from '../../protocol/commands/index.js';
import { listed, plain } from './jobs.js';

const HOLDER = 42;
const QUOTAS = ['5/1h', '5/1h:fixed', '5/1h:sliding'];

/** Stores an entry of each type in a scope. */
export async function storeEveryType(sider, name) {
  const shop = sider.scope(name);
  await shop.keep('keep', Buffer.from([0, 255, 10]));
  await shop.keep('brief', 'a minute', { ttl: '1m' });
  await shop.count('counter', { step: 5 });
  await shop.count('counter', { step: 2, ttl: '1m' });
  await shop.rate('rater', 'ok', { step: 3, ttl: '1h' });
  await shop.rate('rater', 'failed', { ttl: '1m' });
  for (const job of ['gone', 'first', 'x'.repeat(100), 'last']) await shop.queue('queue', job);
  await shop.dequeue('queue');
  for (const quota of QUOTAS) await sider.send('limit take', name, quota, quota, 3);
  await sider.send('limit block', name, 'blocked', '1h');
  await sider.call(LOCK_ACQUIRE, name, 'lock', HOLDER, '1h', 1);
  await sider.send('breaker open', name, 'breaker');
  await shop.hash('hash').set({ a: 1, b: 'é' });
  await shop.send('xadd', 'stream', '5-1', 'f', 'v');
  await shop.keep('cleared', 'x');
  await shop.clear('cleared');
}

/**
 * Checks the entries that `storeEveryType` stored. The clock must not have moved since then. The check empties the
 * queue and releases the lock, so it can run only once.
 */
export async function expectEveryType(sider, name) {
  const shop = sider.scope(name);
  expect(await shop.getBuffer('keep')).toEqual(Buffer.from([0, 255, 10]));
  expect([await shop.get('brief'), await shop.get('cleared'), await shop.total('counter')]).toEqual([
    'a minute',
    null,
    7,
  ]);
  expect([await shop.hash('hash').getAll(), String(await shop.send('xrange', 'stream', '-', '+'))]).toEqual([
    { a: '1', b: 'é' },
    '5-1,f,v',
  ]);
  expect(await shop.rates('rater')).toEqual({ ok: 3, failed: 1 });
  for (const job of ['first', 'x'.repeat(100), 'last', null]) expect(await shop.dequeue('queue')).toBe(job);
  for (const quota of QUOTAS) expect((await sider.send('limit peek', name, quota, quota))[1]).toBe(2);
  expect((await sider.send('limit peek', name, 'blocked', '1/1s')).slice(0, 3)).toEqual([0, 0, 3_600_000]);
  expect([await shop.acquire('lock'), await sider.call(LOCK_RELEASE, name, 'lock', HOLDER)]).toEqual([
    null,
    true,
  ]);
  expect(String(await sider.send('breaker show', name, 'breaker'))).toContain('state,open,held,1');
}

const LEASE_ID = 7;

function askLease(sider, name, quota, id, { spends = [], costs = [], wanted = 0 }) {
  const fields = [id, Buffer.from(spends), 0, Buffer.from(costs), 1, wanted, 500, 0, 0];
  return sider.call(LIMIT_LEASE, name, `leased ${quota}`, quota, ...fields);
}

/** Stores what format 2 added: under each algorithm, a key with 1 token used and 2 leased. */
export async function storeLeases(sider, name) {
  for (const quota of QUOTAS) await askLease(sider, name, quota, LEASE_ID, { costs: [1], wanted: 2 });
}

/** Checks those keys, and reports that one leased token was spent. The clock must not have moved. */
export async function expectLeases(sider, name) {
  for (const quota of QUOTAS) {
    expect((await sider.send('limit peek', name, `leased ${quota}`, quota))[1]).toBe(2);
    expect((await askLease(sider, name, quota, LEASE_ID + 1, { spends: [0, 1] }))[1]).toBe(3);
  }
}

const takeJobs = (sider, name, count) => sider.send('jobs take', name, 'mail', count, '1m').then(plain);
const claimRun = (sider, name, holder) => sider.call(SCHEDULE_CLAIM, name, 'report', holder, '1m', 1);
const askPermits = (sider, name, client) => sider.call(BREAKER_PERMITS, name, 'capped', client, 3, 2, 2, 5);
const askRetries = (sider, name) => sider.call(BREAKER_RETRY, name, 'capped', HOLDER, 3, 20, 4);

/**
 * Stores what format 4 added: a job in each state, a run that is going on, and a breaker's permits and retries. It
 * takes 1 ms.
 */
export async function storeJobs(sider, name, clock) {
  await claimRun(sider, name, HOLDER);
  clock.advance(1);
  await claimRun(sider, name, HOLDER);
  const mail = sider.scope(name).jobs('mail', { attempts: 2, backoff: '1s' });
  for (const id of ['finished', 'dead', 'leased', 'ready']) await mail.add({ id }, { id });
  const [[finished], [dead]] = await takeJobs(sider, name, 3);
  await sider.send('jobs finish', name, 'mail', `${finished}`);
  await sider.send('jobs fail', name, 'mail', dead, 'no such user', 'dead');
  await mail.add('delayed', { delay: '10s' });
  await mail.add('urgent', { priority: 7 });
  await sider.call(BREAKER_ADMIT, name, 'capped', HOLDER);
  await askPermits(sider, name, HOLDER);
  await askRetries(sider, name);
}

/** Checks those entries, and changes them. Under five seconds may have passed. */
export async function expectJobs(sider, name) {
  const mail = sider.scope(name).jobs('mail');
  for (const id of ['finished', 'dead', 'leased', 'ready']) await mail.add('again', { id });
  expect(await mail.counts()).toEqual({ ready: 2, delayed: 1, leased: 1, dead: 1 });
  expect(await listed(mail.dead())).toMatchObject([
    { id: 'dead', data: { id: 'dead' }, attempts: 1, error: 'no such user' },
  ]);
  expect((await takeJobs(sider, name, 5)).map((row) => row.slice(2, 5))).toEqual([
    [1, 2, '"urgent"'],
    [1, 2, '{"id":"ready"}'],
  ]);
  expect([
    (await claimRun(sider, name, HOLDER + 1))[0],
    await sider.call(SCHEDULE_FINISH, name, 'report', HOLDER),
  ]).toEqual([0, true]);
  expect(String(await sider.send('breaker show', name, 'capped'))).toContain('heldPermits,3,retries,3');
}
