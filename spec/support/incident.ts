import { expect } from 'vitest';
import { BREAKER_ADMIT, BREAKER_SETTLE, LOCK_ACQUIRE } from '../../protocol/commands/index.js';
import { listed } from './jobs.js';

async function failOnce(sider, name, breaker) {
  const [, , , ticket] = await sider.call(BREAKER_ADMIT, name, breaker, 1, 'minimumCalls=2,openFor=1h');
  await sider.call(BREAKER_SETTLE, name, breaker, ticket, 'failed', 'EPIPE');
}

/** Stores what storage format 5 and Redis state format 4 added. */
export async function storeIncident(sider, name) {
  const shop = sider.scope(name);
  const api = shop.limiter('api', [
    { limit: 5, per: '1h', algorithm: 'fixed' },
    { limit: 60, per: '1d', burst: 9 },
  ]);
  await api.take('ada', { cost: 2 });
  await api.override('acme', { limit: 70, per: '1h' }, { for: '1h', reason: 'launch' });
  await api.override('gone', { limit: 1, per: '1h' });
  await api.lift('gone');
  await api.take('acme');
  for (const breaker of ['tripped', 'tripped', 'failing']) await failOnce(sider, name, breaker);
  await shop.breaker('held').hold('open', { reason: 'outage' });
  await sider.call(LOCK_ACQUIRE, name, 'timed', 7, '1h');
}

/** Checks that, and changes it. Under five seconds may have passed. */
export async function expectIncident(sider, name) {
  const shop = sider.scope(name);
  const events = await listed(shop.events());
  expect(events.filter(({ key }) => /^(api:|tripped|held)/.test(key))).toMatchObject([
    {
      type: 'limit.override',
      key: 'api:acme',
      user: 'default',
      reason: 'launch',
      details: { quota: '70/1h' },
    },
    { type: 'limit.override', key: 'api:gone' },
    { type: 'limit.lift', key: 'api:gone' },
    {
      type: 'breaker.open',
      key: 'tripped',
      details: { rule: 'failureRate', errors: [{ name: 'EPIPE', count: 2 }] },
    },
    { type: 'breaker.hold', key: 'held', reason: 'outage' },
  ]);
  expect(await shop.overrides()).toMatchObject([{ key: 'api:acme', quota: '70/1h', reason: 'launch' }]);
  const api = shop.limiter('api', { limit: 1, per: '1h' });
  expect(await api.show('ada')).toMatchObject({ used: 2, remaining: 3, quota: '5/1h:fixed,60/1d:burst=9' });
  expect(await api.take('acme')).toMatchObject({ remaining: 68, override: { limit: 70 } });
  await failOnce(sider, name, 'failing');
  const reasonOf = async (breaker) => String((await sider.send('breaker show', name, breaker)).at(-1));
  for (const breaker of ['tripped', 'failing'])
    expect(await reasonOf(breaker)).toContain('errors: EPIPE (2)');
  expect(await reasonOf('held')).toBe('held open by default: outage');
  expect(await shop.showLock('timed')).toMatchObject([{ state: 'holding', forMs: expect.any(Number) }]);
}
