import { AsyncLocalStorage } from 'node:async_hooks';
import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { expect, onTestFinished, test } from 'vitest';
import { createLimiters } from '../clients/typescript/src/index.js';
import { fail, hang, OPTIONS, repeat } from './support/breakers.js';
import { fleet } from './support/fleet.js';
import { MapStore } from './support/map-store.js';
import { run } from './support/processes.js';
import { proxyTo } from './support/proxy.js';
import { clientOf, sandbox } from './support/sandbox.js';

function contexts() {
  const storage = new AsyncLocalStorage();
  onTestFinished(() => storage.disable());
  const seen = {};
  const note = (name) => () => void (seen[name] = [...new Set([...(seen[name] ?? []), storage.getStore()])]);
  return { storage, seen, note, as: (caller, work) => storage.run(caller, work) };
}

test('no listener sees the caller that created the client, added the listener or caused the event', async () => {
  const { storage, seen, note, as } = contexts();
  const proxy = await proxyTo((await sandbox()).server.port);
  const sider = as('creator', () => clientOf(proxy.url));
  const shop = sider.scope('shop');
  const channels = ['sider:call', 'sider:breaker', 'sider:reconnect'];
  for (const name of channels) {
    const listener = note(name);
    subscribe(name, listener);
    onTestFinished(() => void unsubscribe(name, listener));
  }
  const events = ['connect', 'disconnect', 'reconnecting', 'close'];
  for (const event of events) sider.on(event, note(event));
  await as('subscriber', () => shop.subscribe('news', () => storage.enterWith('another listener')));
  await as('subscriber', () => shop.subscribe('news', note('message')));
  await as('publisher', () => Promise.all([shop.publish('news', 'a'), shop.publish('news', 'b')]));
  await as('caller', () => repeat(4, fail, shop.breaker('payments', OPTIONS).on('open', note('open'))));
  proxy.cut();
  await expect.poll(() => sider.stats.reconnects).toBe(1);
  await as('closer', () => sider.close());
  const names = [...channels, ...events, 'message', 'open'];
  expect(seen).toEqual(Object.fromEntries(names.map((name) => [name, [undefined]])));
});

test("a call's own functions and abort listeners see its own context, whoever sets them off", async () => {
  const { seen, note, as } = contexts();
  const { shops, clients, pass } = await fleet(1);
  const breaker = shops[0].breaker('payments', { timeout: '1s', fallback: note('fallback') });
  await as('first', () => breaker.ready());
  const call = as('caller', () => hang(breaker));
  call.signal.addEventListener('abort', note('timeout'));
  (await as('holder', () => shops[0].acquire('job'))).signal.addEventListener('abort', note('lost'));
  await as('other', () => pass('1s'));
  await as('closer', () => clients[0].close());
  expect(seen).toEqual({ timeout: ['caller'], fallback: ['caller'], lost: ['holder'] });
});

test('a store, which serves several callers at once, sees none of them', async () => {
  const { seen, note, as } = contexts();
  const store = Object.assign(new MapStore(), { before: note('store') });
  const api = createLimiters({ store, onError: note('error') }).limiter('api', { limit: 9, per: '1h' });
  await Promise.all(['a', 'b'].map((caller) => as(caller, () => api.take('ada'))));
  store.before = () => Promise.reject(new Error('down'));
  await as('c', () => api.take('ada'));
  await expect.poll(() => seen).toEqual({ store: [undefined], error: [undefined] });
});

test('a client that is created and used in one request does not keep that request alive', async () => {
  const { server } = await sandbox();
  const program = `
    const storage = new (require('node:async_hooks').AsyncLocalStorage)();
    const { createClient } = require('sider-client');
    let sider, request;
    const listener = () => console.log(storage.getStore());
    async function handle() {
      request = new WeakRef(storage.getStore());
      sider = createClient(process.argv[1], { timeout: '50s', patience: '50s' });
      const shop = sider.scope('shop');
      await shop.subscribe('news', listener);
      await shop.publish('news', 'a');
      for (let call = 0; call < 20; call++) {
        await shop.breaker('payments').run(() => {}, { timeout: '1h' });
        await shop.limiter('api', { limit: 1000, per: '1h', lease: true }).take('ada');
      }
      await shop.lock('job', () => {});
      await sider.ping();
    }
    (async () => {
      await new Promise((resolve) => setImmediate(() => storage.run({}, () => void handle().then(resolve))));
      for (let turn = 0; turn < 3; turn++) await new Promise(setImmediate).then(() => gc());
      console.log(request.deref());
      await sider.close();
    })();`;
  expect(await run(process.execPath, ['--expose-gc', '-e', program, server.url])).toEqual({
    code: 0,
    stdout: 'undefined\nundefined\n',
    stderr: '',
  });
});

test('a listener does not see the request in which the package was loaded', async () => {
  const { server } = await sandbox();
  const program = `
    const storage = new (require('node:async_hooks').AsyncLocalStorage)();
    storage.run('request', () => {
      const sider = require('sider-client').createClient(process.argv[1]);
      sider.on('connect', () => (console.log(storage.getStore()), sider.close()));
    });`;
  expect((await run(process.execPath, ['-e', program, server.url])).stdout).toBe('undefined\n');
});
