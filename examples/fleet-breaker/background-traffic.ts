// Simulates the rest of a shop's traffic, so that the dashboard has entries of many types to show.
import { setTimeout as sleep } from 'node:timers/promises';
import { createClient } from 'sider-client';

const TICK_MS = 40;
const USERS = [
  'ada',
  'ada',
  'ada',
  'ada',
  'scraper',
  'scraper',
  'scraper',
  'scraper',
  'scraper',
  'grace',
  'edsger',
  'barbara',
];

const pick = <Item>(items: readonly Item[]): Item => items[Math.floor(Math.random() * items.length)]!;

/** Runs until the signal aborts. */
export async function runBackgroundTraffic(url: string, signal: AbortSignal): Promise<void> {
  await using sider = createClient(url, { name: 'billing' });
  const shop = sider.scope('shop');
  const services = [
    { breaker: shop.breaker('search', { window: '10s' }), failureShare: 0.12 },
    { breaker: sider.scope('support').breaker('smtp', { window: '10s' }), failureShare: 0.02 },
  ];
  const api = shop.limiter('api', { limit: 15, per: '1s' });
  const logins = shop.limiter('login', { limit: 20, per: '1m', algorithm: 'sliding' });
  const search = shop.limiter('search', { limit: 100, per: '1s' });
  await shop.keep('motd', 'Free shipping until Friday', { ttl: '1d' });
  await shop.hash('flags').set({ checkout: 'v2', search: 'on' });
  await shop.acquire('nightly-report');

  for (let tick = 0; !signal.aborted; tick++, await sleep(TICK_MS)) {
    const visitors = Math.round(3 + 2 * Math.sin(tick / 120) + Math.random());
    const calls = services.map(({ breaker, failureShare }) =>
      breaker.run(() => (Math.random() < failureShare ? Promise.reject(new Error('failed')) : 'ok')),
    );
    await Promise.allSettled([
      ...calls,
      ...Array.from({ length: visitors }, () => api.take(pick(USERS))),
      search.take(pick(USERS)),
      Math.random() < 0.2 && logins.take(pick(['192.0.2.7', '192.0.2.7', '192.0.2.7', '198.51.100.23'])),
      shop.count('orders', { step: visitors, ttl: '1m' }),
      shop.rate(
        'checkout',
        pick(['paid', 'paid', 'paid', 'paid', 'paid', 'declined', 'abandoned', 'abandoned']),
        { ttl: '30s' },
      ),
      Math.sin(tick / 300) > 0 ? shop.queue('emails', `order ${tick}`) : shop.dequeue('emails'),
    ]);
  }
}
