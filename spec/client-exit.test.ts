// An open client keeps its process alive. Once it is closed, nothing of it does.
import { once } from 'node:events';
import { expect, test } from 'vitest';
import { limitFetch } from '../clients/typescript/src/http/index.js';
import { fail, OPTIONS, repeat, succeed } from './support/breakers.js';
import { fleet, times } from './support/fleet.js';
import { admittedInTurn } from './support/limits.js';
import { ManualClock } from './support/manual-clock.js';
import { run } from './support/processes.js';
import { proxyTo } from './support/proxy.js';
import { clientOf, sandbox } from './support/sandbox.js';

const QUOTA = { limit: 1000, per: '1h', lease: true };

const FEATURES = {
  nothing: async () => {},
  breakers: (shop) =>
    Promise.all(
      times(300, (at) =>
        repeat(5, at % 2 ? fail : succeed, shop.breaker(`${at}`, { ...OPTIONS, timeout: '1h' })),
      ),
    ),
  leases: (shop) => admittedInTurn(20, () => shop.limiter('api', QUOTA).take('ada')),
  waits: async (shop) => {
    const api = shop.limiter('slow', { limit: 1, per: '1h' });
    await api.take('ada');
    for (const call of [api.wait('ada'), shop.dequeue('jobs', { wait: '1h' })]) call.catch(() => {});
  },
  refusals: async (shop) => {
    const handle = limitFetch(
      shop,
      { rules: [{ name: 'none', key: () => 'ada', quota: { limit: 0, per: '1h' } }] },
      () => {},
    );
    for (let call = 0; call < 2; call++) await handle(new Request('http://shop/'));
  },
  locks: (shop) => shop.acquire('job').catch(() => {}),
  'retries and a cap': (shop) =>
    repeat(3, fail, shop.breaker('capped', { maxConcurrent: 5, retry: { backoff: 0 } })),
  workers: async (shop) => {
    const mail = shop.jobs('mail');
    const isOpen = await mail.add('x').catch(() => false);
    if (!isOpen) return;
    await new Promise((started) => mail.work(() => new Promise(started), { concurrency: 2 }));
    mail.work(() => {}, { limiter: shop.limiter('none', QUOTA), breaker: shop.breaker('smtp') });
  },
  'scheduled tasks': (shop) => (async () => shop.every('report', '1h', () => {}).ready())().catch(() => {}),
  subscriptions: (shop) => shop.subscribe('news', () => {}).catch(() => {}),
};

const SERVERS = {
  working: () => {},
  lost: ({ proxy, sider }) => (proxy.fail(), once(sider, 'disconnect')),
  'being checked after a pause': ({ clock }) => clock.stepWall(60_000),
};

test.for(Object.keys(SERVERS).flatMap((server) => Object.keys(FEATURES).map((feature) => [feature, server])))(
  'a client that uses %s, with a server that is %s, has no timer or socket once it is closed, even if it is used again',
  async ([feature, server]) => {
    const proxy = await proxyTo((await sandbox()).server.port);
    const clock = new ManualClock();
    const sider = clientOf(proxy.url, { clock });
    await FEATURES[feature](sider.scope('shop'));
    await sider.ping();
    await SERVERS[server]({ proxy, clock, sider });
    await sider.close();
    await FEATURES[feature](sider.scope('shop'));
    await expect.poll(() => [clock.timers, proxy.sockets.size]).toEqual([0, 0]);
  },
);

test('closing reports every failure of a storm', async () => {
  const { clients, shops, sider } = await fleet(1);
  const breaker = shops[0].breaker('payments', { minimumCalls: 1000 });
  await breaker.ready();
  await Promise.all(times(100, () => fail(breaker)));
  await clients[0].close();
  const shown = await sider.send('breaker show', 'shop', 'payments');
  expect(shown[shown.findIndex((item) => `${item}` === 'failures') + 1]).toBe(100);
});

test('a process lives for as long as its client is open or a wait is pending, and no longer', async () => {
  const { server } = await sandbox();
  const program = `
    const { createClient, createLimiters } = require('sider-client');
    const sider = createClient(process.argv[1], { timeout: '1h', heartbeat: '1h' });
    const paced = createLimiters().limiter('paced', { limit: 1, per: 20 });
    sider.ping().then(() => setTimeout(async () => {
      await sider.close();
      await paced.take('ada');
      console.log((await paced.wait('ada')).allowed);
      setImmediate(() => console.log(process.getActiveResourcesInfo().filter((kind) => /Timeout/.test(kind))));
    }, 20).unref());`;
  expect(await run(process.execPath, ['-e', program, server.url])).toEqual({
    code: 0,
    stdout: 'true\n[]\n',
    stderr: '',
  });
});
